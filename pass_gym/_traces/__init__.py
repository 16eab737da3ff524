"""Recorded pedestrians, and the reading of their files."""
