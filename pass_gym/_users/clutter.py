"""Draws each episode's clutter: boxes that depend only on its key, and that no policy is told of."""

import functools
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, Struct
from pass_gym._base.checks import InputError
from pass_gym._base.compiled import inline, inner, kernel
from pass_gym._base.randomness import next_bits, uniform
from pass_gym._physics.obstacles import BOX, boxes_of
from pass_gym._settings.config import CLUTTER_GAP, CLUTTER_HEIGHTS, Config
from pass_gym._users.floor import NO_CLUTTER, floor_for
from pass_gym._users.routes import CLEARANCE, Clutter

_TRIES = 500  # places for one box. If none is free, the whole room is drawn again
_TRIAL_ROOMS = 16
_OWN_STREAM = np.uint64(0xC1077E2B0C5E5EED)  # keeps these draws apart from all others of the episode's key


class Rules(NamedTuple):
    """What everyone may know of a room's clutter. All are in metres."""

    size_x: float
    size_y: float
    shortest: float
    longest: float
    lowest: float
    highest: float


def rules_of(config: Config) -> Rules:
    heights = [share * config.height for share in CLUTTER_HEIGHTS]
    return Rules(config.size_x, config.size_y, *config.clutter_size, *heights)


@inline
def _is_apart(box: Struct, others: Array) -> bool:
    for i in range(len(others)):
        other = others[i]
        if max(other.x0 - box.x1, box.x0 - other.x1, other.y0 - box.y1, box.y0 - other.y1) < CLUTTER_GAP:
            return False
    return True


@inner
def _place(rules: Rules, stream: Array, boxes: Array, i: int) -> bool:
    """Draw the size of box i, and tell whether it found a place apart from those before it."""
    box = boxes[i]
    length = uniform(stream, rules.shortest, rules.longest)
    width = uniform(stream, rules.shortest, rules.longest)
    box.top = uniform(stream, rules.lowest, rules.highest)
    for _ in range(_TRIES):
        box.x0 = uniform(stream, CLUTTER_GAP, rules.size_x - CLUTTER_GAP - length)
        box.y0 = uniform(stream, CLUTTER_GAP, rules.size_y - CLUTTER_GAP - width)
        box.x1 = box.x0 + length
        box.y1 = box.y0 + width
        if _is_apart(box, boxes[:i]):
            return True
    return False


@kernel
def _draw(rules: Rules, first: int, streams: Array, boxes: Array, is_done: Array) -> None:
    """Try once, in each world that is not yet done, to place its boxes from the `first` on."""
    for w in range(len(boxes)):
        if not is_done[w]:
            stream = streams[w:]
            stream[0] = next_bits(stream)
            i = first
            while i < boxes.shape[1] and _place(rules, stream, boxes[w], i):
                i += 1
            is_done[w] = i == boxes.shape[1]


def _blank_boxes(config: Config, worlds: int) -> Array:
    boxes = np.zeros((worlds, len(config.obstacles) + config.clutter), BOX)
    boxes[:, : len(config.obstacles)] = boxes_of(config)
    return boxes


@functools.lru_cache(maxsize=32)
def _check_fit(config: Config) -> None:
    """Refuse clutter that most rooms have no place for. Drawing again and again would favour small boxes."""
    streams = np.arange(_TRIAL_ROOMS, dtype=np.uint64)
    is_done = np.zeros(_TRIAL_ROOMS, bool)
    _draw(rules_of(config), len(config.obstacles), streams, _blank_boxes(config, _TRIAL_ROOMS), is_done)
    if is_done.mean() < 0.5:
        shortest, longest = config.clutter_size
        raise InputError(
            f"clutter={config.clutter} boxes with sides of {shortest:g} to {longest:g} m do not fit in "
            f"{config.size_x:g} m by {config.size_y:g} m, if they keep {CLUTTER_GAP:g} m from each other, "
            "the walls and the obstacles. Lower clutter or clutter_size, or enlarge the region."
        )


def _corners(config: Config, boxes: Array) -> Array:
    """Return the places at which walks may turn: those of the obstacles, and four round each drawn box."""
    fixed = floor_for(config).corners
    drawn = boxes[:, len(config.obstacles) :]
    xs = drawn["x0"] - CLEARANCE, drawn["x1"] + CLEARANCE
    ys = drawn["y0"] - CLEARANCE, drawn["y1"] + CLEARANCE
    return np.concatenate([np.tile(fixed, (len(boxes), 1)), *(x + 1j * y for x in xs for y in ys)], axis=1)


def blank_clutter(config: Config, worlds: int) -> Clutter:
    """Make the arrays for so many worlds, and refuse clutter that does not fit."""
    if not config.clutter:
        return NO_CLUTTER
    _check_fit(config)
    boxes = _blank_boxes(config, worlds)
    return Clutter(boxes, _corners(config, boxes))


def drawn_clutter(config: Config, keys: Array) -> Clutter:
    """Draw the rooms of the episodes with these keys."""
    boxes = _blank_boxes(config, len(keys))
    streams = keys ^ _OWN_STREAM
    is_done = np.zeros(len(keys), bool)
    while not is_done.all():
        _draw(rules_of(config), len(config.obstacles), streams, boxes, is_done)
    return Clutter(boxes, _corners(config, boxes))


def clutter_entries(config: Config) -> int:
    """Return about how many numbers one world needs for its boxes, their corners, and its users' routes."""
    boxes = len(config.obstacles) + config.clutter if config.clutter else 0
    return boxes * (5 + 4 * (2 + config.num_users))
