"""Typed access to the compiled search and to the phase-free estimate. Callers check the input."""

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from pass_gym._config import Config, movable_mask
from pass_gym._core import estimate, search
from pass_gym._core.compile import Array
from pass_gym._core.params import params
from pass_gym._placement import Placement, nearest_feasible

_THREAD = threading.local()


def stage(
    *,
    x_points: int,
    x_window: float = math.inf,
    y_points: int = 0,
    y_window: float = math.inf,
    sweeps: int = 1,
    tolerance: float = 0.0,
    spaced: bool = True,
    keep: bool = False,
    recentre: bool = True,
) -> Array:
    """Up to `sweeps` passes over all waveguides and antennas, until one gains less than `tolerance`.

    Each tries `points` positions (0: waveguides stay) in a `window` round where it stood when the last
    stage with `recentre` began. `spaced` skips those too near a neighbour; `keep` adds the present position.
    """
    row = (y_points, x_points, sweeps, spaced, keep, recentre, y_window, x_window, tolerance)
    return np.array([row], search.STAGE)


@functools.lru_cache(maxsize=32)
def _whole_length(config: Config) -> Array:
    return np.tile([0.0, config.size_x], (config.num_waveguides, config.antennas_per_waveguide, 1))


def antenna_limits(config: Config, antennas: Array, seconds: float) -> Array:
    """The lowest and highest x that each antenna can reach in `seconds`, (N, L, 2)."""
    if config.antenna_speed is None:
        return _whole_length(config)
    reach = config.antenna_speed * seconds
    return np.clip(antennas[..., None] + [-reach, reach], 0, config.size_x)


def waveguide_limits(config: Config, waveguides: Array, radius: float | Array = math.inf) -> Array:
    """The lowest and highest y of each waveguide, (..., N, 2): within `radius`, and not past a fixed one."""
    low, high = np.maximum(waveguides - radius, 0), np.minimum(waveguides + radius, config.size_y)
    movable, gap = movable_mask(config), config.min_waveguide_gap
    if not movable.all():
        below = np.maximum.accumulate(np.where(movable, 0, waveguides + gap), axis=-1)
        above = np.minimum.accumulate(np.where(movable, math.inf, waveguides - gap)[..., ::-1], axis=-1)
        low = np.where(movable, np.maximum(low, below), waveguides)
        high = np.where(movable, np.minimum(high, above[..., ::-1]), waveguides)
    return np.stack([low, high], axis=-1)


def pinned(waveguides: Array) -> Array:
    """Limits that hold the waveguides where they are."""
    return waveguides[..., None].repeat(2, axis=-1)


def _as_compiled(*arrays: Array) -> list[Array]:
    """The kernels here are called without a check of their arguments' types."""
    return [np.ascontiguousarray(array, float) for array in arrays]


def _workspace(*sizes: Any) -> search.Workspace:
    """Each thread keeps its last one: making one is slow beside a short search."""
    if getattr(_THREAD, "sizes", None) != sizes:
        _THREAD.space, _THREAD.sizes = search.workspace(*sizes), sizes
    return _THREAD.space


def ascend(
    config: Config,
    stages: Array,
    users: Array,
    scatterers: Array,
    start: Placement,
    y_limits: Array,
    x_limits: Array | None = None,
) -> Placement:
    """Run the stages from `start`, and return a feasible placement.

    `users` (K, 2) and packed `scatterers` may have a first axis of channel realisations. The waveguides
    then serve all of them, and the antennas returned are those of the first.
    """
    if users.ndim == 2:
        users, scatterers = users[None], scatterers[None]
    waveguides, antennas = start.waveguides.copy(), start.antennas[None].repeat(len(users), axis=0)
    points = max(stages["x_points"].tolist() + stages["y_points"].tolist())
    space = _workspace(antennas.shape, scatterers.shape, points)
    if x_limits is None:
        x_limits = _whole_length(config)
    elif config.antenna_speed is not None:
        antennas.clip(x_limits[..., 0], x_limits[..., 1], out=antennas)
    users, scatterers, y_limits, x_limits = _as_compiled(users, scatterers, y_limits, x_limits)
    search.ascend(params(config), stages, users, scatterers, waveguides, antennas, y_limits, x_limits, space)
    order = waveguides.argsort(kind="stable")  # also the assignment with the shortest longest move
    free = (y_limits[:, 1] > y_limits[:, 0])[order]
    return nearest_feasible(config, waveguides[order], antennas[0, order], free)


class Plan(NamedTuple):
    """For a batch of worlds: see `_core.estimate`."""

    spots: Array
    gains: Array
    rates: Array


def plan(config: Config, users: Array, waveguides: Array, limits: Array | None = None) -> Plan:
    """The best phase-free layout for users (W, K, 2) from waveguides (W, N), which stay without `limits`."""
    result = Plan(np.empty((*waveguides.shape, 2)), np.empty(users.shape[:2]), np.empty(len(users)))
    users, waveguides, limits = _as_compiled(
        users, waveguides, pinned(waveguides) if limits is None else limits
    )
    estimate.plan(params(config), users, waveguides, limits, *result)
    return result


def at_spots(config: Config, spots: Array) -> Placement:
    """A start for `ascend` with all antennas of each waveguide at its spot."""
    return Placement(spots[:, 1], spots[:, :1].repeat(config.antennas_per_waveguide, axis=1))
