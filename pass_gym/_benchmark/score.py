"""The overall score and its interval.

Rewards have the axes (runs, rooms, episodes), and the paper's best has (rooms, episodes).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pass_gym._base.arrays import Array
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS
from pass_gym._evaluation.results.statistics import mean_and_interval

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


def pooled(scores: Array) -> float:
    """The interquartile mean of all runs in all rooms together, as rliable's `aggregate_iqm`."""
    return float(interquartile_mean(scores.ravel()))


@functools.lru_cache(maxsize=128)  # the table, the plot and the files each ask for the summary
def _resampled(rewards: bytes, best: bytes, rooms: int, episodes: int) -> Array:
    """The overall score on rooms drawn with replacement, and in each on episodes drawn likewise.

    The draws are the same for every policy, so differences are paired.
    """
    own, theirs = (np.frombuffer(one).reshape(-1, rooms, episodes) for one in (rewards, best))
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(_RESAMPLES // _AT_ONCE):
        chosen = (
            rng.integers(rooms, size=(_AT_ONCE, rooms, 1)),
            rng.integers(episodes, size=(_AT_ONCE, rooms, episodes)),
        )
        scores.append(
            interquartile_mean(np.hstack([room_scores(run[chosen], theirs[0][chosen]) for run in own]))
        )
    return np.concatenate(scores)


def _kept_share(count: int) -> float:
    """Of so many values, in their interquartile mean."""
    return 1 - 2 * (count // 4) / count


def _shares(rewards: Array, best: Array) -> Array:
    """What each room adds to the error of the score or, if there is only one, each episode.

    A room's is its winsorised score, as in Yuen's interval for a trimmed mean. That interval divides by the
    share of the rooms that is kept. Several runs change that share, which is made up for here.
    """
    scores = room_scores(rewards, best)
    if len(best) == 1:
        return np.asarray((100 * rewards[:, 0] - scores * best).mean(axis=0) / best.mean())
    ordered = np.sort(scores, axis=None)
    cut = scores.size // 4
    winsorised = scores.clip(ordered[cut], ordered[-1 - cut]).mean(axis=0)
    return np.asarray(winsorised * _kept_share(len(best)) / _kept_share(scores.size))


def overall(rewards: Array, best: Array, less: Array | None = None) -> Estimate:
    """The score with its 95% interval or, with another policy's rewards as `less`, the difference to that.

    A bootstrap over few rooms is far too narrow, so a partial score gets a Student-t interval. As in
    `compare`, the Student-t half-width over training runs is added in quadrature.
    """
    terms = [(1, rewards)] if less is None else [(1, rewards), (-1, less)]
    value = sum(sign * pooled(room_scores(runs, best)) for sign, runs in terms)
    if best.size == 1:
        return Estimate(value, math.nan, math.nan)
    if len(best) < len(BENCHMARK_ROOMS):
        shares = np.sum([sign * _shares(runs, best) for sign, runs in terms], axis=0)
        kept = len(shares) - 2 * (len(best) // 4)
        below = above = stdtrit(kept - 1, 0.975) * math.sqrt(shares.var() * len(shares) / kept / (kept - 1))
    else:
        theirs = best.astype(float).tobytes()
        samples = [
            sign * _resampled(runs.astype(float).tobytes(), theirs, *best.shape) for sign, runs in terms
        ]
        low, high = np.quantile(np.sum(samples, axis=0), [0.025, 0.975])
        below, above = value - low, high - value
    over_runs = [
        mean_and_interval(interquartile_mean(room_scores(runs, best)))[1]
        for _, runs in terms
        if len(runs) > 1
    ]
    return Estimate(value, value - math.hypot(below, *over_runs), value + math.hypot(above, *over_runs))
