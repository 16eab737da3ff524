"""Random rooms, the frozen benchmark rooms, and the score over them."""
