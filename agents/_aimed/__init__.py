"""The agent that places the antennas itself: what it sees, its network, and how it learns."""
