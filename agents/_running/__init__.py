"""Carries out a run or a study over seeds: its rooms, checkpoints, learning curve and folder."""
