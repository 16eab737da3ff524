"""Model-predictive control for any task. Start reading at `decision.py`.

In all of its files, the axes of an array are the world, the candidate, and then those of one candidate. The
worlds share their random numbers, so each is decided as it would be alone.
"""
