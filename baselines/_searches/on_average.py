"""The one layout of waveguides that serves a room's users best on average.

It maximises the mean of the phase-free estimate over draws of the users. The search starts from the quantiles
of the users' y, and then moves one waveguide at a time.
"""

import dataclasses
import functools
import math

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._search.layouts import best_layouts, in_order
from pass_gym._settings.config import Config, FixedModel, slot_count
from pass_gym._users.draws import drawn_users
from pass_gym._users.own_models import advance_model, start_model

_STRETCHES = (0, 0.4, 0.7, 0.82, 0.92, 1, 1.08)  # of a start, about its middle
_STEPS = (0.3, 0.15, 0.07)  # of each sweep, as shares of the mean distance between waveguides
_JUMPS = 12  # places across the room that each waveguide tries, if boxes cast shadows
_WORK = 1e9  # in the units of `_cost`. It fixes the number of draws, since a clock would not repeat
_DRAWS, _LEAST_DRAWS = 1024, 32
_DOUBT = 1.5  # standard errors, which are taken off a move's mean gain
_EPISODES = 32  # that are played of a trace, or of the user's mobility model


def _keys(count: int) -> list[int]:
    """States of random streams. No seed of an episode gives this sequence, because of its spawn key."""
    return np.random.SeedSequence(0, spawn_key=(1, 1)).generate_state(count, np.uint64).tolist()


def _track(config: Config, key: int) -> list[Array]:
    """The users in each block of an episode of a mobility model that is written in Python."""
    running, (users, _) = start_model(config, key, None)
    track = [users]
    while len(track) < EPISODE_STEPS:
        track.append(advance_model(config, running, track[-1])[0])
    return track


def typical_users(config: Config) -> Array:
    """Draws of where the users are in a block of an episode, (D, K, 2)."""
    if isinstance(config.mobility, str):  # the built-in models start in their steady state
        return np.array([drawn_users(config, key) for key in _keys(_DRAWS)])
    blocks = np.concatenate([_track(config, key) for key in _keys(_EPISODES)])
    return _some(blocks, _DRAWS)


def _estimates(config: Config, users: Array, layouts: Array) -> Array:
    """Of each of the layouts, (C, N), for each draw of the users, (D, K, 2). Its shape is (C, D)."""
    tiled = (np.tile(layout, (len(users), 1)) for layout in layouts)
    return np.array([best_layouts(config, users, one, sweeps=2).values for one in tiled])


def _cost(config: Config) -> float:
    """Of one estimate, roughly in nanoseconds."""
    users, antennas = config.num_users, config.antennas_per_waveguide
    pairs = users * users / slot_count(config)
    paths = users * antennas * (1 + len(config.obstacles))
    return config.num_waveguides * (1000 + 50 * paths + pairs * (30 + config.num_waveguides))


def _some(users: Array, count: float) -> Array:
    """At most so many of the draws, from all over the list."""
    return users[:: math.ceil(len(users) / max(count, 1))]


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


def _search(config: Config) -> Array:
    count, size = config.num_waveguides, config.size_y
    users = typical_users(config)
    free = dataclasses.replace(config, movable_waveguides=None, waveguide_speed=1)
    affordable = _WORK / _cost(config)

    starts = _starts(free, users)
    values = _estimates(free, _some(users, affordable / 2 / len(starts)), starts)
    layout = starts[values.mean(axis=1).argmax()]

    jumps = _JUMPS if config.obstacles else 0
    users = _some(users, affordable / (count * (jumps + 2 * len(_STEPS))))
    if len(users) < _LEAST_DRAWS:
        return layout
    if jumps:
        across = (np.arange(jumps) + 0.5) / jumps * size
        layout = _sweep(free, users, layout, np.tile(across, (count, 1)))
    for step in _STEPS:
        layout = _sweep(free, users, layout, layout[:, None] + np.array([-step, step]) * size / count)
    return layout


def _positions(config: Config) -> tuple[float, ...]:
    return tuple(_search(config).tolist())


_kept_positions = functools.lru_cache(maxsize=64)(_positions)


def best_on_average(config: Config) -> tuple[float, ...]:
    """Each waveguide's y, whether or not it has a motor. It is the same in every process."""
    if isinstance(config.mobility, str | FixedModel):
        return _kept_positions(config)
    return _positions(config)  # the user's model may have changed since the last call
