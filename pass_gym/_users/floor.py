"""Where the built-in users can be: the four distributions, and the map of a room that they walk."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, scratch_array
from pass_gym._base.checks import InputError
from pass_gym._base.compiled import inner, kernel_of
from pass_gym._base.numbers import clip, clip_point, distance
from pass_gym._base.randomness import uniform
from pass_gym._physics.obstacles import BOX, boxes_of
from pass_gym._settings.config import Config
from pass_gym._settings.fields import Box
from pass_gym._settings.params import HORIZONTAL, HOTSPOT, VERTICAL, Params, params
from pass_gym._users.routes import CLEARANCE, Clutter, Floor, free_point, sight_lines

# Where the four user distributions put people. Points are complex numbers x + jy.

SPOT_RADIUS = 0.5
"""This is the radius of a hotspot, and of the circle in which anyone who stays mills about."""
STRIP_HALF_WIDTH = 0.05
_TRIES = 100


@inner
def area(p: Params, margin: float) -> tuple[complex, complex]:
    """Opposite corners of the region less `margin`, or of the distribution's strip."""
    x = p.size_x / 2 - STRIP_HALF_WIDTH if p.distribution == VERTICAL else margin
    y = p.size_y / 2 - STRIP_HALF_WIDTH if p.distribution == HORIZONTAL else margin
    x, y = clip(x, 0.0, p.size_x / 2), clip(y, 0.0, p.size_y / 2)
    return complex(x, y), complex(p.size_x - x, p.size_y - y)


@inner
def centre_area(p: Params) -> tuple[complex, complex]:
    """Where the centre of a group can be: hotspots lie wholly inside the region."""
    return area(p, SPOT_RADIUS if p.distribution == HOTSPOT else 0.0)


@inner
def group_end(p: Params, first: int, users: int) -> int:
    """One past the last member of the group that starts at user `first`. Hotspots share users 1:2:3."""
    if p.distribution != HOTSPOT:
        return first + 1
    small, medium = (users + 3) // 6, (users + 1) // 2
    return small if first < small else medium if first < medium else users


@inner
def draw_centre(p: Params, stream: Array, taken: Array, own: int, floor: Floor | None) -> complex:
    """A fresh draw. A hotspot keeps clear of those in `taken`, but for entry `own`, if there is room."""
    low, high = centre_area(p)
    centre = 0j
    for _ in range(_TRIES):
        if floor is not None and len(floor.boxes):
            centre = free_point(floor, stream)
        else:
            centre = complex(uniform(stream, low.real, high.real), uniform(stream, low.imag, high.imag))
        clear = True
        if p.distribution == HOTSPOT:
            for other in range(len(taken)):
                if other != own and distance(taken[other], centre) < 2 * SPOT_RADIUS:
                    clear = False
        if clear:
            break
    return centre


@inner
def draw_offset(p: Params, stream: Array, centre: complex) -> complex:
    """An offset from `centre`, uniform over the part of its spot that lies in the distribution's area."""
    low, high = area(p, 0.0)
    corner = complex(SPOT_RADIUS, SPOT_RADIUS)
    low = clip_point(low - centre, -corner, 0j)
    high = clip_point(high - centre, 0j, corner)
    while True:
        x = uniform(stream, low.real, high.real)
        y = uniform(stream, low.imag, high.imag)
        if x * x + y * y <= SPOT_RADIUS**2:
            return complex(x, y)


centre_area_from_python = kernel_of(centre_area)


# Maps a room for the built-in users, and refuses one that they cannot walk.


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
    """Return the boxes with their clearance, as [box, LOW | HIGH, X | Y]."""
    return np.reshape(obstacles, (-1, 5))[:, :4].reshape(-1, 2, 2) + np.array([[-CLEARANCE], [CLEARANCE]])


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


NO_CLUTTER = Clutter(np.empty((0, 0), BOX), np.empty((0, 0), complex))
_NO_MEMORY = np.empty(0), np.empty(0, bool), NO_CLUTTER


@functools.lru_cache(maxsize=8)
def _floor(config: Config) -> Floor:
    if not (config.obstacles or config.clutter) or not isinstance(config.mobility, str):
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
            *_NO_MEMORY,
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
    return Floor(boxes_of(config), *ways, cells, areas / areas[-1], *_NO_MEMORY)


def floor_for(config: Config, clutter: Clutter = NO_CLUTTER) -> Floor:
    """Make one thread's floor. It has no boxes if the users are not ours to move."""
    floor = _floor(config)
    corners = (max(len(floor.corners), clutter.corners.shape[1]),)
    return floor._replace(
        to_goal=scratch_array(corners), is_settled=scratch_array(corners, bool), clutter=clutter
    )
