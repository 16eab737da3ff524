"""Maps a room for the built-in users, and refuses one that they cannot walk."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, scratch_array
from pass_gym._base.checks import InputError
from pass_gym._physics.obstacles import BOX, boxes_of
from pass_gym._settings.config import Config
from pass_gym._settings.fields import Box
from pass_gym._settings.params import params
from pass_gym._users.distributions import centre_area_from_python
from pass_gym._users.routes import CLEARANCE, Floor, sight_lines


def _tiles(grown: Array, low: complex, high: complex) -> tuple[Array, Array, Array]:
    """A rectangle cut along all edges of the boxes: the cuts in x and in y, and which tiles are free."""
    cuts = []
    covered = []
    for axis, ends in (X, (low.real, high.real)), (Y, (low.imag, high.imag)):
        edges = np.unique(np.clip(np.append(grown[:, :, axis], ends), *ends))
        cuts.append(edges if len(edges) > 1 else edges.repeat(2))
        middles = (cuts[-1][:-1] + cuts[-1][1:])[:, None] / 2
        covered.append((grown[:, LOW, axis] < middles) & (middles < grown[:, HIGH, axis]))
    return cuts[X], cuts[Y], covered[X].astype(np.float32) @ covered[Y].T == 0


def _grown(obstacles: Sequence[Sequence[float]]) -> Array:
    """[box, LOW | HIGH, X | Y], with the clearance."""
    return np.array(obstacles)[:, :4].reshape(-1, 2, 2) + np.array([[-CLEARANCE], [CLEARANCE]])


@functools.lru_cache(maxsize=4)
def _ways(obstacles: tuple[Box, ...], size: complex) -> tuple[Array, Array, Array, float]:
    from scipy import ndimage
    from scipy.sparse import csgraph

    grown = _grown(obstacles)
    xs, ys, free = _tiles(grown, 0j, size)
    parts, count = ndimage.label(free)
    if count > 1:
        i, j = np.argwhere(parts == 1 + np.bincount(parts.ravel())[1:].argmin())[0]
        raise InputError(
            "The obstacles cut the region in two or more parts: users cannot walk from "
            f"({xs[i : i + 2].mean():g}, {ys[j : j + 2].mean():g}) to everywhere else. Leave a gap of more "
            f"than {2 * CLEARANCE:g} m, or fill that part."
        )
    corners = np.unique(grown[:, :, None, X] + 1j * grown[:, None, :, Y])
    points = np.column_stack([corners.real, corners.imag])
    buried: Any = ((points[:, None] > grown[:, LOW] + 1e-9) & (points[:, None] < grown[:, HIGH] - 1e-9)).all(
        axis=2
    )
    corners = corners[~buried.any(axis=1) & ((points >= 0) & (points <= (size.real, size.imag))).all(axis=1)]
    lengths = np.zeros((len(corners),) * 2)
    if not len(corners):
        return corners, lengths, lengths.astype(np.int32), 0.0
    sight_lines(np.array(list(obstacles), BOX), corners, lengths)
    lengths, turns = csgraph.shortest_path(lengths, directed=False, return_predecessors=True)
    longest = float(lengths[np.isfinite(lengths)].max())
    return corners, np.ascontiguousarray(lengths), np.ascontiguousarray(turns, np.int32), longest


@functools.lru_cache(maxsize=8)
def _floor(config: Config) -> Floor:
    if not config.obstacles or not isinstance(config.mobility, str):
        points = np.empty((0, 2), complex)
        square = np.empty((0, 0))
        return Floor(
            np.empty(0, BOX),
            points.ravel(),
            square,
            square.astype(np.int32),
            0.0,
            points,
            np.empty(0),
            np.empty(0),
        )
    xs, ys, free = _tiles(_grown(config.obstacles), *centre_area_from_python(params(config)))
    if not free.any():
        raise InputError(
            f"The obstacles leave no room for {config.user_distribution} users, who keep {CLEARANCE:g} m "
            "from every box. Remove or shrink some, or choose another user_distribution."
        )
    i, j = np.nonzero(free)
    cells = np.column_stack([xs[i] + 1j * ys[j], xs[i + 1] + 1j * ys[j + 1]])
    areas = np.cumsum(np.maximum(np.diff(xs)[i], 1e-12) * np.maximum(np.diff(ys)[j], 1e-12))
    ways = _ways(config.obstacles, complex(config.size_x, config.size_y))
    return Floor(boxes_of(config), *ways, cells, areas / areas[-1], np.empty(0))


def floor_for(config: Config) -> Floor:
    """It has no boxes if the users are not ours to move."""
    floor = _floor(config)
    return floor._replace(to_goal=scratch_array(floor.corners.shape))
