"""Fails unless the comparisons in two folders have the same reward in every episode."""

import sys

import numpy as np

import pass_gym

here, there = ([row["reward"] for row in pass_gym.load_comparison(folder).rows] for folder in sys.argv[1:])
np.testing.assert_allclose(there, here, rtol=1e-9, equal_nan=False)
print(
    f"{len(here)} rewards differ from this machine's by at most {np.abs(np.subtract(there, here)).max():.1e}."
)
