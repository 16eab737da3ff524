"""Frames of an episode, and the look of all plots."""
