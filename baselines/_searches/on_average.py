"""The one layout of waveguides that serves a room's users best on average.

It maximises the mean of the phase-free estimate over draws of the users. The search starts from the quantiles
of the users' y, and then moves one waveguide at a time.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._search.layouts import best_layouts, best_within, in_order
from pass_gym._settings.config import Config, FixedModel, slot_count
from pass_gym.baselines._searches.typical import for_fitting, some, typical_users

_STRETCHES = (0, 0.4, 0.7, 0.82, 0.92, 1, 1.08)  # of a start, about its middle
_STEPS = (0.3, 0.15, 0.07)  # of each sweep, as shares of the mean distance between waveguides
_JUMPS = 12  # places across the room that each waveguide tries, if boxes cast shadows
_WORK = 1e9  # in the units of `estimate_cost`. It fixes the number of draws, as a clock would not repeat
_LEAST_DRAWS = 32
_FOLLOWED_DRAWS = 256
_DOUBT = 1.5  # standard errors, which are taken off a move's mean gain


class Habits(NamedTuple):
    """What a room's users do on average, as far as it matters to the waveguides."""

    layout: tuple[float, ...]
    """Each waveguide's y, whether or not it has a motor."""
    following_gain: float
    """The share of the estimate that this layout loses against the best one for each block."""
    following_speed: float
    """In m/s: how fast the quickest waveguide must go on average, to keep up with the users."""


def _estimates(config: Config, users: Array, layouts: Array) -> Array:
    """Of each of the layouts, (C, N), for each draw of the users, (D, K, 2). Its shape is (C, D)."""
    tiled = (np.tile(layout, (len(users), 1)) for layout in layouts)
    return np.array([best_layouts(config, users, one, sweeps=2).values for one in tiled])


def estimate_cost(config: Config) -> float:
    """Of one estimate, roughly in nanoseconds."""
    users, antennas = config.num_users, config.antennas_per_waveguide
    pairs = users * users / slot_count(config)
    paths = users * antennas * (1 + len(config.obstacles))
    return config.num_waveguides * (1000 + 50 * paths + pairs * (30 + config.num_waveguides))


def _starts(config: Config, users: Array) -> Array:
    """The quantiles of the users' y, and even steps over the same span, each at several stretches."""
    count = config.num_waveguides
    quantiles = np.quantile(users[..., Y], (np.arange(count) + 0.5) / count)
    rows = quantiles, np.linspace(quantiles[0], quantiles[-1], count)
    starts = [row.mean() + stretch * (row - row.mean()) for row in rows for stretch in _STRETCHES]
    return in_order(config, np.array(starts))


def _sweep(config: Config, users: Array, layout: Array, places: Array) -> Array:
    """Each waveguide in turn tries its row of `places`. It moves only for a gain that is hardly luck."""
    (present,) = _estimates(config, users, layout[None])
    for start, tried in zip(layout, places, strict=True):
        layouts = np.tile(layout, (len(tried), 1))
        layouts[:, np.abs(layout - start).argmin()] = tried  # an earlier one may have passed it
        layouts = in_order(config, layouts)
        values = _estimates(config, users, layouts)
        gains = values - present
        sure_gains = gains.mean(axis=1) - _DOUBT * gains.std(axis=1) / math.sqrt(len(users))
        if sure_gains.max() > 0:
            best = sure_gains.argmax()
            layout, present = layouts[best], values[best]
    return layout


def _search(config: Config, users: Array) -> Array:
    count, size = config.num_waveguides, config.size_y
    affordable = _WORK / estimate_cost(config)

    starts = _starts(config, users)
    values = _estimates(config, some(users, affordable / 2 / len(starts)), starts)
    layout = starts[values.mean(axis=1).argmax()]

    jumps = _JUMPS if config.obstacles else 0
    users = some(users, affordable / (count * (jumps + 2 * len(_STEPS))))
    if len(users) < _LEAST_DRAWS:
        return layout
    if jumps:
        across = (np.arange(jumps) + 0.5) / jumps * size
        layout = _sweep(config, users, layout, np.tile(across, (count, 1)))
    for step in _STEPS:
        layout = _sweep(config, users, layout, layout[:, None] + np.array([-step, step]) * size / count)
    return layout


def _following_gain(config: Config, users: Array, layout: Array) -> float:
    users = some(users, min(_FOLLOWED_DRAWS, _WORK / estimate_cost(config) / 8))
    fixed = np.tile(layout, (len(users), 1))
    following = best_within(config, users, fixed, math.inf)
    fixed_value = best_layouts(config, users, fixed, sweeps=2).values.mean()
    following_value = best_layouts(config, users, following, sweeps=2).values.mean()
    return float(1 - fixed_value / following_value) if following_value > 0 else 0.0


def _habits(config: Config) -> Habits:
    typical = typical_users(config)
    free = dataclasses.replace(config, movable_waveguides=None, waveguide_speed=1)
    layout = _search(free, typical.users)
    # Where two users cross, their waveguides swap roles. So it is the sorted positions that are followed.
    shifts = np.sort(typical.next_users[..., Y]) - np.sort(typical.users[..., Y])
    speed = np.abs(shifts).max(axis=1).mean() / config.block_duration
    return Habits(tuple(layout.tolist()), _following_gain(free, typical.users, layout), float(speed))


_kept_habits = functools.lru_cache(maxsize=64)(_habits)


def habits_of(config: Config) -> Habits:
    """They are the same in every process."""
    config = for_fitting(config)
    if isinstance(config.mobility, str | FixedModel):
        return _kept_habits(config)
    return _habits(config)  # the user's model may have changed since the last call
