"""The one layout of waveguides that serves a room's users best on average.

It maximises the mean of the phase-free estimate over draws of the users. The search starts from the quantiles
of the users' y, and then moves one waveguide at a time.
"""

import dataclasses
import functools

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._search.layouts import best_layouts, in_order
from pass_gym._settings.config import Config, FixedModel, slot_count
from pass_gym._users.draws import drawn_users
from pass_gym._users.own_models import advance_model, start_model

_STRETCHES = np.array([0, 0.25, 0.5, 0.7, 0.85, 1, 1.15])  # of the quantiles, about their middle
_STEPS = (0.4, 0.2, 0.1, 0.05)  # of each sweep, as shares of the mean distance between waveguides
_JUMPS = 12  # places across the room that each waveguide tries, if boxes cast shadows
_WORK = 4e8  # in the units of `_cost`. It fixes the number of draws, since a clock would not repeat
_MOST_DRAWS, _LEAST_DRAWS = 2048, 64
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


def typical_users(config: Config, count: int) -> Array:
    """Draws of where the users are in a block of an episode, (count, K, 2)."""
    if isinstance(config.mobility, str):  # the built-in models start in their steady state
        return np.array([drawn_users(config, key) for key in _keys(count)])
    blocks = np.concatenate([_track(config, key) for key in _keys(_EPISODES)])
    return blocks[np.linspace(0, len(blocks) - 1, count).astype(int)]


def mean_estimate(config: Config, users: Array, layout: Array) -> float:
    """Of one layout, (N,), over draws of the users, (D, K, 2)."""
    return float(best_layouts(config, users, np.tile(layout, (len(users), 1)), sweeps=2).values.mean())


def _cost(config: Config) -> float:
    """Of one estimate, roughly in nanoseconds."""
    users, antennas = config.num_users, config.antennas_per_waveguide
    pairs = users * users / slot_count(config)
    paths = users * antennas * (1 + len(config.obstacles))
    return config.num_waveguides * (300 + 20 * paths + pairs * (30 + config.num_waveguides))


def _best_of(config: Config, users: Array, layouts: Array) -> Array:
    """After each of the layouts, (C, N), has been made feasible. Of equal ones, the first."""
    return max(in_order(config, layouts), key=lambda layout: mean_estimate(config, users, layout))


def _from_quantiles(config: Config, users: Array) -> Array:
    shares = (np.arange(config.num_waveguides) + 0.5) / config.num_waveguides
    quantiles = np.quantile(users[..., Y], shares)
    middle = quantiles.mean()
    return middle + _STRETCHES[:, None] * (quantiles - middle)


def _sweep(config: Config, users: Array, layout: Array, places: Array) -> Array:
    """Each waveguide in turn tries its row of `places`."""
    for start, tried in zip(layout, places, strict=True):
        layouts = np.tile(layout, (1 + len(tried), 1))
        layouts[1:, np.abs(layout - start).argmin()] = tried  # an earlier one may have passed it
        layout = _best_of(config, users, layouts)
    return layout


def _search(config: Config) -> Array:
    count, size = config.num_waveguides, config.size_y
    free = dataclasses.replace(config, movable_waveguides=None, waveguide_speed=1)
    jumps = _JUMPS if config.obstacles else 0
    estimates = _WORK / _cost(config)
    draws = min(int(estimates / (count * (jumps + 3 * len(_STEPS)))), _MOST_DRAWS)
    users = typical_users(config, int(np.clip(estimates / len(_STRETCHES) / 4, 1, _MOST_DRAWS)))
    layout = _best_of(free, users, _from_quantiles(config, users))
    if draws < _LEAST_DRAWS:  # single waveguides would only be fitted to the luck of the draws
        return layout
    users = users[np.linspace(0, len(users) - 1, draws).astype(int)]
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
