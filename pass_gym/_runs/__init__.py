"""What training leaves on disk, as far as it can be read without torch, and its learning curves."""
