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


def interval_over_runs(by_episode: ArrayLike, *groups: ArrayLike) -> float:
    """The 95% half-width for a mean over episodes and training runs, or for a difference of two such means.

    `by_episode` is that quantity in each episode, and each group holds the mean of each of its runs. The
    half-widths add in quadrature (Banerjee's interval). It errs on the wide side: a run's luck in an episode
    counts in both.
    """
    runs = [mean_and_interval(means)[1] for means in groups if np.size(means) > 1]
    return math.hypot(mean_and_interval(by_episode)[1], *runs)
