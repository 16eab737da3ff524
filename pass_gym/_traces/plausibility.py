"""Settles the unit of a file's clock, and judges whether pedestrians could move as the file was read."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._traces.header import SECONDS
from pass_gym._traces.samples import Samples

# What the numbers in a file's clock column count, and whether a unit that nobody named can be trusted.

NAME_THE_UNIT = "Name the time's unit in the header or in columns= (--columns), as in time_ms or time_s."

_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800  # in seconds since 1970
_LATEST = 1e11  # seconds: over 3,000 years, which no clock has run
_SHORTEST_INTERVAL = 5e-4  # seconds between a person's samples
_WIDEST = 400.0  # metres


def _epoch_unit(samples: Samples) -> str | None:
    """The unit in which the times, counted from 1970, are of this century. At most one fits."""
    first, last = samples.ticks.min(), samples.ticks.max()
    for unit in "s", "ms", "us", "ns":
        if first * SECONDS[unit] >= _YEAR_2000 and last * SECONDS[unit] < _YEAR_2100:
            return unit
    return None


def is_assumed(samples: Samples) -> bool:
    """Whether nothing names the times' unit. Even what looks like a date may be a device's running time."""
    return not (samples.counts_frames or samples.waypoints or "time" in samples.units)


def seconds_per_tick(path: Path, samples: Samples, fps: float | None) -> tuple[float, str]:
    """Return the seconds in one tick of the file's clock, and that unit in words."""
    if samples.counts_frames:
        if not 1e-6 <= (fps := fps or samples.fps or 0) <= 1e9:
            raise InputError(
                f"{path} counts frames but does not give the frame rate. Give it with fps= (--fps)."
            )
        return 1 / fps, f"{fps:g} frames a second"
    unit = samples.units.get("time")
    mend = "If it counts frames or ticks, call it 'frame' in columns= and give fps=."
    if fps is not None:
        raise InputError(f"{path} has times, so fps= (--fps) does not apply. {mend}")
    if unit in (None, "utc") and (found := _epoch_unit(samples)):
        return SECONDS[found], f"time in {found} since 1970"
    if unit not in (*SECONDS, "utc", None):
        raise InputError(f"{path} gives time in the unknown unit {unit!r}. {mend}")
    unit = unit or "s"
    seconds = SECONDS.get(unit, 1.0)
    last = int(samples.ticks.argmax())
    if samples.ticks[last] * seconds > _LATEST and not samples.waypoints:
        raise InputError(
            f"{path}, line {samples.lines[last]}: the time {samples.ticks[last]:.15g} would be thousands of "
            f"years in {unit}, and the earliest is {samples.ticks.min():.15g}. {NAME_THE_UNIT} {mend}"
        )
    return seconds, f"time in {unit}"


def check_scale(path: Path, interval: float, extent: float) -> None:
    """Check a file that names no unit, since milliseconds and millimetres give the speeds of seconds and
    metres.
    """
    if extent > _WIDEST or interval < _SHORTEST_INTERVAL:
        raise InputError(
            f"{path} names no units. As it was read, its samples are {interval:.3g} s apart and its scene is "
            f"{extent:.4g} m across. Both may be wrong by one factor, as with milliseconds and millimetres. "
            f"{NAME_THE_UNIT} Give that of x and y with unit= (--unit)."
        )


# How fast people in a trace move, and whether pedestrians could. A misreading shows in the speeds.

FASTEST, SLOWEST = 3.5, 0.25  # m/s
_FASTEST_WALK = 2.0  # m/s; from about here on, people run
_WINDOW = 1.0  # seconds: long enough to see through whole pixels and jitter
_QUEUE_SHARE, _GLITCH_SHARE = 0.05, 0.01


class Speeds(NamedTuple):
    fault: str
    """What is implausible, if anything."""
    legs: Array
    """These are the speeds from each sample to the next, with NaN where a leg does not count for the median.
    """
    running: float | None = None
    """The usual speed of those who move, if it is too high for a walk."""


def _over_windows(gaps: Array, points: Array, linked: Array) -> Array:
    """Return the speeds from each sample that has a successor, to the first a window later or the last of its
    visit.
    """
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
    """Return the median speed of the legs that count. If none does, everyone stands."""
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
