"""What a network sees, the networks, and the policies that act with them."""
