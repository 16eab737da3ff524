"""Playing policies on identical episodes, and reporting the results."""
