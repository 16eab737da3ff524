"""How fast people in a trace move, and whether pedestrians could. A misreading shows in the speeds."""

from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array

FASTEST, SLOWEST = 3.5, 0.25  # m/s
_FASTEST_WALK = 2.0  # m/s; from about here on, people run
_WINDOW = 1.0  # seconds: long enough to see through whole pixels and jitter
_QUEUE_SHARE, _GLITCH_SHARE = 0.05, 0.01


class Speeds(NamedTuple):
    fault: str
    """What is implausible, if anything."""
    legs: Array
    """From each sample to the next: the speed, or NaN where a leg does not count for the median."""
    running: float | None = None
    """The usual speed of those who move, if it is too high for a walk."""


def _over_windows(gaps: Array, points: Array, linked: Array) -> Array:
    """From each sample that has a successor, to the first a window later or the last of its visit."""
    clock = np.append(0, np.cumsum(np.where(linked, np.minimum(gaps, 2 * _WINDOW), 2 * _WINDOW)))
    elapsed = np.append(0, np.cumsum(gaps * linked))
    starts = np.flatnonzero(linked)
    lasts = np.flatnonzero(np.append(~linked, True))
    ends = np.minimum(np.searchsorted(clock, clock[starts] + _WINDOW), lasts[np.searchsorted(lasts, starts)])
    seconds = np.maximum(elapsed[ends] - elapsed[starts], gaps[starts])
    return np.linalg.norm(points[ends] - points[starts], axis=1) / seconds


def _by_distance(speeds: Array, seconds: Array, share: float) -> float:
    """The speed below which that share of all distance is covered. Standing counts for nothing in it."""
    order = np.argsort(speeds)
    covered = np.cumsum((speeds * seconds)[order])
    return float(speeds[order][min(int(np.searchsorted(covered, share * covered[-1])), len(order) - 1)])


def median_of(legs: Array) -> float:
    """Of the legs that count. If none does, everyone stands."""
    counted = legs[~np.isnan(legs)]
    return float(np.median(counted)) if len(counted) else 0.0


def judge(gaps: Array, points: Array, linked: Array, grain: float, waypoints: bool, vehicles: bool) -> Speeds:
    """`gaps` and `linked` are between samples. Positions are multiples of `grain` metres, unless it is 0."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)[linked]
    seconds = gaps[linked]
    windowed = steps / seconds if waypoints else _over_windows(gaps, points, linked)
    speeds = windowed if np.median(steps) < 2 * grain else steps / seconds
    legs = np.full(len(points), np.nan)
    legs[:-1][linked] = np.where(speeds > 0, speeds, np.nan) if waypoints else speeds
    median = median_of(legs)
    pace, brisk = (_by_distance(windowed, seconds, share) for share in (0.5, 0.75))
    # A few tracking faults can make up half the distance too, and so can a few cars among walkers.
    most_stand = np.median(windowed) < _QUEUE_SHARE * pace
    queue = most_stand and (windowed > FASTEST).mean() >= _GLITCH_SHARE
    spurts = np.quantile(np.where(steps < 2 * grain, speeds, steps / seconds), 0.9)  # a window blurs them
    if not median <= FASTEST or max(np.quantile(speeds, 0.9), spurts, brisk) < SLOWEST:
        return Speeds(f"the median speed would be {median:.3g} m/s", legs)
    if pace > FASTEST and (queue or waypoints or vehicles):
        return Speeds(f"those who move would go at {pace:.3g} m/s", legs)
    usual = pace if most_stand and (windowed > _FASTEST_WALK).mean() >= _GLITCH_SHARE else np.median(windowed)
    return Speeds("", legs, float(usual) if usual > _FASTEST_WALK else None)
