"""Where users are, and how they move."""
