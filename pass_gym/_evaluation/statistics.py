"""Means with confidence intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


def mean_and_interval(samples: ArrayLike) -> tuple[float, float]:
    """The mean, and the half-width of its 95% Student-t interval (NaN for one sample)."""
    values = np.asarray(samples, float)
    if len(values) < 2:
        return float(values.mean()), math.nan
    error = values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error)
