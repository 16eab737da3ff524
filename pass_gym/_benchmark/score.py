"""The overall score and its interval.

Rewards have the axes (runs, rooms, episodes), and the paper's best has (rooms, episodes).
"""

import math
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._evaluation.statistics import mean_and_interval

_RESAMPLES, _AT_ONCE = 4000, 100


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def room_scores(rewards: Array, best: Array) -> Array:
    return 100 * rewards.mean(axis=-1) / best.mean(axis=-1)


def interquartile_mean(scores: Array) -> Array:
    """Over the last axis, without its lowest and its highest quarter, each rounded down."""
    cut = scores.shape[-1] // 4
    return np.sort(scores)[..., cut : scores.shape[-1] - cut].mean(axis=-1)


def _resampled(rewards: Array, best: Array) -> Array:
    """The overall score on rooms drawn with replacement, and in each on episodes drawn likewise.

    The draws are the same for every policy, so differences are paired.
    """
    (rooms, episodes), rng, scores = best.shape, np.random.default_rng(0), []
    for _ in range(_RESAMPLES // _AT_ONCE):
        chosen = (
            rng.integers(rooms, size=(_AT_ONCE, rooms, 1)),
            rng.integers(episodes, size=(_AT_ONCE, *best.shape)),
        )
        scores.append(interquartile_mean(room_scores(rewards[chosen], best[chosen])))
    return np.concatenate(scores)


def overall(rewards: Array, best: Array, less: Array | None = None) -> Estimate:
    """The score with its 95% interval or, with another policy's rewards as `less`, the difference to that.

    As in `compare`, the Student-t half-width over training runs is added in quadrature.
    """
    value, samples, over_runs = 0.0, np.zeros(_RESAMPLES), []
    for sign, runs in [(1, rewards)] if less is None else [(1, rewards), (-1, less)]:
        value += sign * float(interquartile_mean(room_scores(runs.mean(axis=0), best)))
        samples += sign * _resampled(runs.mean(axis=0), best)
        if len(runs) > 1:
            over_runs.append(mean_and_interval(interquartile_mean(room_scores(runs, best)))[1])
    if best.size == 1:
        return Estimate(value, math.nan, math.nan)
    low, high = np.quantile(samples, [0.025, 0.975])
    return Estimate(
        value, value - math.hypot(value - low, *over_runs), value + math.hypot(high - value, *over_runs)
    )
