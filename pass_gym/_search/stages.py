"""Describes a search as stages, and runs it. Callers check the input."""

import math
import threading
from typing import Any

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, owned
from pass_gym._physics.placement import Placement, nearest_feasible
from pass_gym._search import ascent
from pass_gym._search.any_link import AnyLinkScratch, any_link_scratch, needs_any_link
from pass_gym._search.limits import whole_length
from pass_gym._settings.config import Config
from pass_gym._settings.params import search_params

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
    spacing: float = 0.0,
) -> Array:
    """Up to `sweeps` passes over all waveguides and antennas, until one gains less than `tolerance`.

    Each tries `points` positions (0: waveguides stay) in a `window` round where it stood when the last
    stage with `recentre` began. `spaced` skips those too near a neighbour; `keep` adds the present position.
    Antennas that start on one spot share one window, which may not hold them all. With a `spacing`, a stage
    that is `spaced` and has `recentre` first pushes them that far apart, each into a window of its own.
    Without one, antennas on a pitch are always spaced, and their window is widened to hold them all.
    """
    row = (y_points, x_points, sweeps, spaced, keep, recentre, y_window, x_window, tolerance, spacing)
    return np.array([row], ascent.STAGE)


def _memory(config: Config, *sizes: Any) -> tuple[ascent.Workspace, AnyLinkScratch | None]:
    """Each thread keeps its last: making one is slow beside a short search."""
    if getattr(_THREAD, "key", None) != (config, sizes):
        link = any_link_scratch(config, sizes[-1]) if needs_any_link(config) else None
        _THREAD.memory = ascent.workspace(*sizes), link
        _THREAD.key = config, sizes
    return _THREAD.memory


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
    waveguides = start.waveguides.copy()
    antennas = start.antennas[None].repeat(len(users), axis=0)
    points = max(stages["x_points"].tolist() + stages["y_points"].tolist())
    space, link = _memory(config, antennas.shape, scatterers.shape, points)
    if x_limits is None:
        x_limits = whole_length(config)
    elif config.antenna_speed is not None:
        antennas.clip(x_limits[..., LOW], x_limits[..., HIGH], out=antennas)
    users, scatterers, y_limits, x_limits = owned(users, scatterers, y_limits, x_limits)
    problem = ascent.Problem(users, scatterers, waveguides, antennas, y_limits, x_limits)
    ascent.climb_from_python(search_params(config), stages.copy(), problem, space, link)
    order = waveguides.argsort(kind="stable")  # also the assignment with the shortest longest move
    free = (y_limits[:, HIGH] > y_limits[:, LOW])[order]
    return nearest_feasible(config, waveguides[order], antennas[0, order], free)
