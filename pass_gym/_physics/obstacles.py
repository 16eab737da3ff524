"""Boxes on the floor, and what they take from a wave that passes through them."""

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.checks import InputError
from pass_gym._base.compiled import inline, inner, kernel
from pass_gym._base.lanes import WIDTH, Lanes, padded
from pass_gym._base.numbers import least, most
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config

BOX = np.dtype([(name, "f8") for name in ("x0", "y0", "x1", "y1", "top")])
_GRAZING = 1e-9  # metres: a leg that only touches a box does not pass through it


def boxes_of(config: Config) -> Array:
    return np.array(list(config.obstacles), BOX)


NO_BOXES = np.empty((0, 0), BOX)
"""It stands for the boxes of each world, (W, B), where the worlds have only those of the config."""


def as_rows(boxes: Array) -> Array:
    """Return a copy of the boxes with a last axis (x0, y0, x1, y1, height)."""
    return np.stack([boxes[name] for name in BOX.names or ()], axis=-1)


def check_outside_clutter(boxes: Array, users: Array) -> None:
    """Check that none of the users, (K, 2), stands in one of the boxes of any world, (W, B)."""
    corners = as_rows(boxes)[..., None, :4]
    is_between = (users > corners[..., :2]) & (users < corners[..., 2:])
    is_inside = np.any(is_between.all(axis=-1), axis=(0, 1))
    if is_inside.any():
        k = int(is_inside.argmax())
        raise InputError(
            f"users: user {k} at ({users[k, X]:g}, {users[k, Y]:g}) is inside a box of this episode's "
            "clutter. Put them elsewhere, such as within 1 m of a wall, or choose another seed."
        )


def check_outside_boxes(config: Config, users: Array) -> None:
    for index, (x0, y0, x1, y1, _) in enumerate(config.obstacles):
        if (inside := ((users > (x0, y0)) & (users < (x1, y1))).all(axis=1)).any():
            k = int(inside.argmax())
            raise InputError(
                f"users: user {k} at ({users[k, X]:g}, {users[k, Y]:g}) is inside the box obstacles[{index}] "
                f"= {config.obstacles[index]}. Put them outside it."
            )


@inline
def _per_metre(step: Lanes) -> Lanes:
    return 1.0 / lanes.where_less(step * step, 1e-30, 1e-15, step)


@inner
def transmission(
    through: float, boxes: Array, x: float, y: float, z: float, dx: Lanes, dy: Lanes, dz: float
) -> Lanes:
    """The amplitude left on the straight legs from (x, y, z) to (x + dx, y + dy, z + dz).

    Each box that a leg passes through multiplies it by `through`. It does so if the stretches of the leg
    between the box's three pairs of faces overlap.
    """
    left = min(-lanes.largest(dx * -1.0), 0.0)
    right = max(lanes.largest(dx), 0.0)
    front = min(-lanes.largest(dy * -1.0), 0.0)
    back = max(lanes.largest(dy), 0.0)
    per_x = _per_metre(dx)
    per_y = _per_metre(dy)
    per_z = 1 / dz if dz else 1e15
    amplitude = lanes.cast(1.0, dx)
    for i in range(len(boxes)):
        box = boxes[i]
        floor = -z * per_z
        top = (box.top - _GRAZING - z) * per_z
        first, last = max(min(floor, top), 0.0), min(max(floor, top), 1.0)
        x0, x1 = box.x0 + _GRAZING - x, box.x1 - _GRAZING - x
        y0, y1 = box.y0 + _GRAZING - y, box.y1 - _GRAZING - y
        if x0 < right * last and x1 > left * last and y0 < back * last and y1 > front * last:
            a = per_x * x0
            b = per_x * x1
            c = per_y * y0
            d = per_y * y1
            enter = most(most(least(a, b), least(c, d)), first)
            leave = least(least(most(a, b), most(c, d)), last)
            amplitude = lanes.where_less(enter, leave, amplitude * through, amplitude)
    return amplitude


@kernel
def _find_shadows(boxes: Array, height: float, users: Array, antennas: Array, out: Array) -> None:
    for k in range(len(users)):
        x, y = users[k, X], users[k, Y]
        for i in range(0, antennas.shape[1], WIDTH):
            dx = lanes.load(antennas, (X, i)) - x
            dy = lanes.load(antennas, (Y, i)) - y
            out[k] &= lanes.largest(transmission(0.0, boxes, x, y, 0.0, dx, dy, height)) == 0


def in_shadow(config: Config, placement: Placement, users: Array) -> Array:
    """Which users have no clear line of sight to any antenna."""
    shadowed = np.full(len(users), bool(config.obstacles))
    if config.obstacles:
        points = placement.antennas.ravel(), placement.waveguides.repeat(config.antennas_per_waveguide)
        antennas = np.array([np.resize(axis, padded(len(axis))) for axis in points])
        _find_shadows(boxes_of(config), config.height, users, antennas, shadowed)
    return shadowed
