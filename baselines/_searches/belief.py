"""Infers the clutter from the shadows so far, as sixteen rooms that could each be the true one.

Each measured shadow is a *ray* from a user to a row of antennas, with the number of boxes that it passed
through. Where users stood or walked there is no box, which gives rays along the floor. After each block, a
Metropolis search moves the boxes of each room until the room explains the rays. Where no ray has passed, the
boxes stay as random as the clutter itself, so the rooms disagree there.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inline, inner, kernel
from pass_gym._base.lanes import WIDTH, Lanes
from pass_gym._base.numbers import clip, least, most
from pass_gym._base.randomness import uniform
from pass_gym._envs.observation import MOST_SHADOW_DB, Scene
from pass_gym._settings.config import CLUTTER_GAP, Config, walks_on
from pass_gym._users.clutter import Rules, rules_of

ROOMS = WIDTH
X0, Y0, X1, Y1, TOP = range(5)
"""These are the rows of a box."""
START_X, START_Y, PER_X, PER_Y, PER_HEIGHT, PASSED = range(6)
"""These are the rows of a ray: its start, the inverses of its three extents, and the boxes that it passed."""
Box = tuple[float, float, float, float, float]

_MOST_RAYS = 2048  # after which the oldest are forgotten
_ON_THE_FLOOR = 1e-3  # metres: the height at which a user's track ends
_STRICTNESS = 4.0  # a room that explains one ray fewer is e^4 times less likely
_CROWDING = 1.0  # two boxes that stand too near count as so many unexplained rays
_RECENT = 0.5  # of the changes go to the newest rays, which tell most about the next block
_BORROWED = 0.3  # of them take a box from another room
_CELLS = 128  # along each side of a picture of the belief
_TRIES = 4  # for one unexplained ray, before the next is chosen


class Belief(NamedTuple):
    """What is remembered of W episodes. The first axis of each array is the world."""

    boxes: Array
    """They are indexed [world, box, X0 … TOP, room]."""
    rays: Array
    """They are indexed [world, START_X … PASSED, ray]."""
    crossings: Array
    """Entry [world, room, ray] is the number of that room's boxes which the ray passes through."""
    ray_counts: Array
    streams: Array
    blocks: Array
    """So many observations have been taken in."""
    users: Array
    """These and the `velocities` are those of the last observation."""
    velocities: Array


def no_boxes(worlds: int) -> Array:
    """Return the `boxes` of a belief that there is no clutter."""
    return np.empty((worlds, 0, 5, ROOMS), np.float32)


def blank_belief(config: Config, worlds: int) -> Belief:
    rays = _MOST_RAYS if config.clutter else WIDTH
    return Belief(
        boxes=np.zeros((worlds, config.clutter, 5, ROOMS), np.float32),
        rays=np.zeros((worlds, 6, rays), np.float32),
        crossings=np.zeros((worlds, ROOMS, rays), np.float32),
        ray_counts=np.zeros(worlds, np.uint64),
        streams=np.zeros((worlds, 1), np.uint64),
        blocks=np.zeros(worlds, np.int64),
        users=np.zeros((worlds, config.num_users, 2)),
        velocities=np.zeros((worlds, config.num_users, 2)),
    )


# Rays and boxes. Either may be sixteen at once, in lanes.


@inline
def stretch_inside(box: tuple[Lanes, ...], ray: tuple[Lanes, ...]) -> tuple[Lanes, Lanes]:
    """Return the shares of a ray at which it enters and leaves a box. It misses if it leaves first."""
    a = (box[X0] - ray[START_X]) * ray[PER_X]
    b = (box[X1] - ray[START_X]) * ray[PER_X]
    c = (box[Y0] - ray[START_Y]) * ray[PER_Y]
    d = (box[Y1] - ray[START_Y]) * ray[PER_Y]
    over_the_top = least(box[TOP] * ray[PER_HEIGHT], 1.0)
    return most(least(a, b), least(c, d)), least(least(most(a, b), most(c, d)), over_the_top)


@inline
def _crosses(box: tuple[Lanes, ...], ray: tuple[Lanes, ...]) -> Lanes:
    enter, leave = stretch_inside(box, ray)
    return lanes.where_less(most(enter, 0.0), leave, 1.0, 0.0)


@inline
def in_all_rooms(boxes: Array, j: int) -> tuple[Lanes, ...]:
    return (
        lanes.load(boxes, (j, X0, 0)),
        lanes.load(boxes, (j, Y0, 0)),
        lanes.load(boxes, (j, X1, 0)),
        lanes.load(boxes, (j, Y1, 0)),
        lanes.load(boxes, (j, TOP, 0)),
    )


@inline
def _rays_from(rays: Array, i: int) -> tuple[Lanes, ...]:
    return (
        lanes.load(rays, (START_X, i)),
        lanes.load(rays, (START_Y, i)),
        lanes.load(rays, (PER_X, i)),
        lanes.load(rays, (PER_Y, i)),
        lanes.load(rays, (PER_HEIGHT, i)),
    )


@inline
def _box(boxes: Array, j: int, room: int) -> Box:
    box = boxes[j, :, room]
    return (
        np.float64(box[X0]),
        np.float64(box[Y0]),
        np.float64(box[X1]),
        np.float64(box[Y1]),
        np.float64(box[TOP]),
    )


@inline
def _set_box(boxes: Array, j: int, room: int, box: Box) -> None:
    for field in range(5):
        boxes[j, field, room] = box[field]


@inline
def _inverse(extent: float) -> float:
    return 1 / extent if abs(extent) > 1e-4 else 1e4


# The search in one room of one world.


class _Room(NamedTuple):
    """One of a world's sixteen rooms, and the rays that it should explain."""

    boxes: Array
    lane: int
    rays: Array
    crossings: Array
    ray_count: int
    newest: int
    most_passed: float
    """A ray that passed more boxes than this looks like one that passed so many."""


@inline
def _fitted(rules: Rules, x: float, y: float, length: float, width: float, top: float) -> Box:
    """Return the box round that centre, or the nearest one that the rules allow."""
    length = clip(length, rules.shortest, rules.longest)
    width = clip(width, rules.shortest, rules.longest)
    x0 = clip(x - length / 2, CLUTTER_GAP, rules.size_x - CLUTTER_GAP - length)
    y0 = clip(y - width / 2, CLUTTER_GAP, rules.size_y - CLUTTER_GAP - width)
    return x0, y0, x0 + length, y0 + width, clip(top, rules.lowest, rules.highest)


@inner
def _box_over(rules: Rules, stream: Array, x: float, y: float) -> Box:
    """Draw a box that covers this point."""
    length = uniform(stream, rules.shortest, rules.longest)
    width = uniform(stream, rules.shortest, rules.longest)
    centre_x = x + uniform(stream, -0.5, 0.5) * length
    centre_y = y + uniform(stream, -0.5, 0.5) * width
    return _fitted(rules, centre_x, centre_y, length, width, uniform(stream, rules.lowest, rules.highest))


@inner
def _any_box(rules: Rules, stream: Array) -> Box:
    length = uniform(stream, rules.shortest, rules.longest)
    width = uniform(stream, rules.shortest, rules.longest)
    x0 = uniform(stream, CLUTTER_GAP, rules.size_x - CLUTTER_GAP - length)
    y0 = uniform(stream, CLUTTER_GAP, rules.size_y - CLUTTER_GAP - width)
    return x0, y0, x0 + length, y0 + width, uniform(stream, rules.lowest, rules.highest)


@inner
def _nudged(rules: Rules, stream: Array, box: Box) -> Box:
    """Move one side of a box, or the whole box along one axis, or draw its height again."""
    step = rules.longest / 2 * uniform(stream, -1.0, 1.0) * uniform(stream, 0.0, 1.0)
    x = (box[X0] + box[X1]) / 2
    y = (box[Y0] + box[Y1]) / 2
    length = float(box[X1] - box[X0])
    width = float(box[Y1] - box[Y0])
    growth = step * (int(uniform(stream, 0.0, 3.0)) - 1)  # 0 shifts the box, and otherwise one side stays
    shift = step / 2 if growth else step
    kind = uniform(stream, 0.0, 1.0)
    if kind < 0.45:
        return _fitted(rules, x + shift, y, length + growth, width, box[TOP])
    if kind < 0.9:
        return _fitted(rules, x, y + shift, length, width + growth, box[TOP])
    return _fitted(rules, x, y, length, width, uniform(stream, rules.lowest, rules.highest))


@inline
def _gap(one: Box, other: Box) -> float:
    return max(other[X0] - one[X1], one[X0] - other[X1], other[Y0] - one[Y1], one[Y0] - other[Y1])


@inline
def _neighbours(room: _Room, j: int, box: Box) -> int:
    """Count the boxes other than j that are nearer to this one than the clutter's can be."""
    count = 0
    for i in range(len(room.boxes)):
        count += (_gap(_box(room.boxes, i, room.lane), box) < CLUTTER_GAP) & (i != j)
    return count


@inline
def _nearest(boxes: Array, room: int, x: float, y: float) -> int:
    nearest = 0
    shortest = math.inf
    for i in range(len(boxes)):
        box = _box(boxes, i, room)
        gap = max(box[X0] - x, x - box[X1], box[Y0] - y, y - box[Y1])
        if gap < shortest:
            nearest = i
            shortest = gap
    return nearest


@inline
def _misfit(room: _Room, crossings: Lanes, passed: Lanes) -> Lanes:
    excess = least(crossings, room.most_passed) - passed
    return most(excess, excess * -1.0)


@inner
def _try(room: _Room, stream: Array, j: int, new: Box) -> bool:
    """Put the new box in the place of box j, if Metropolis' rule accepts that."""
    old = _box(room.boxes, j, room.lane)
    worse = lanes.cast(0.0, room.rays)
    for i in range(0, room.ray_count, WIDTH):
        rays = _rays_from(room.rays, i)
        passed = lanes.load(room.rays, (PASSED, i))
        before = lanes.load(room.crossings, (i,))
        after = before + _crosses(new, rays) - _crosses(old, rays)
        worse += _misfit(room, after, passed) - _misfit(room, before, passed)
    cost = lanes.total(worse) + _CROWDING * (_neighbours(room, j, new) - _neighbours(room, j, old))
    if cost > 0 and uniform(stream, 0.0, 1.0) > math.exp(-_STRICTNESS * cost):
        return False
    for i in range(0, room.ray_count, WIDTH):
        rays = _rays_from(room.rays, i)
        change = _crosses(new, rays) - _crosses(old, rays)
        lanes.store(room.crossings, (i,), lanes.load(room.crossings, (i,)) + change)
    _set_box(room.boxes, j, room.lane, new)
    return True


@inline
def _lacking(room: _Room, i: int) -> float:
    """Return how many boxes the room lacks on ray i. It is negative if the room has too many there."""
    return room.rays[PASSED, i] - min(room.crossings[i], room.most_passed)


@inner
def _unexplained_ray(room: _Room, stream: Array) -> int:
    """Return a ray that the room does not explain, or −1. It looks back from the newest, or from any."""
    groups = -(-room.ray_count // WIDTH)
    is_recent = uniform(stream, 0.0, 1.0) < _RECENT
    first = room.newest // WIDTH if is_recent else int(uniform(stream, 0.0, groups))
    offset = int(uniform(stream, 0.0, WIDTH))
    for group in range(first + groups, first, -1):
        at = group % groups * WIDTH
        misfit = _misfit(room, lanes.load(room.crossings, (at,)), lanes.load(room.rays, (PASSED, at)))
        if lanes.largest(misfit) > 0:
            for lane in range(offset, offset + WIDTH):
                if _lacking(room, at + lane % WIDTH):
                    return at + lane % WIDTH
    return -1


@inner
def _in_the_way(room: _Room, stream: Array, i: int) -> int:
    """Return one of the room's boxes that ray i passes through."""
    rays = room.rays
    x = lanes.cast(rays[START_X, i], rays)
    y = lanes.cast(rays[START_Y, i], rays)
    ray = x, y, rays[PER_X, i], rays[PER_Y, i], lanes.cast(rays[PER_HEIGHT, i], rays)
    count = len(room.boxes)
    first = int(uniform(stream, 0.0, count))
    for j in range(first, first + count):
        if lanes.largest(_crosses(_box(room.boxes, j % count, room.lane), ray)):
            return j % count
    return first


@inner
def _mend(rules: Rules, room: _Room, stream: Array, i: int) -> None:
    """Try one change that may explain ray i."""
    rays = room.rays
    boxes = room.boxes
    is_lacking = _lacking(room, i) > 0
    if is_lacking:
        share = uniform(stream, 0.0, min(rules.highest * rays[PER_HEIGHT, i], 1.0))
        x = rays[START_X, i] + share / rays[PER_X, i]
        y = rays[START_Y, i] + share / rays[PER_Y, i]
        j = _nearest(boxes, room.lane, x, y)
    else:
        j = _in_the_way(room, stream, i)
        x = (boxes[j, X0, room.lane] + boxes[j, X1, room.lane]) / 2
        y = (boxes[j, Y0, room.lane] + boxes[j, Y1, room.lane]) / 2

    kind = uniform(stream, 0.0, 1.0)
    any_index = int(uniform(stream, 0.0, len(boxes)))
    if kind < _BORROWED:
        other = int(uniform(stream, 0.0, ROOMS))
        borrowed = _box(boxes, _nearest(boxes, other, x, y), other)
        _try(
            room,
            stream,
            j if _gap(borrowed, _box(boxes, j, room.lane)) < CLUTTER_GAP else any_index,
            borrowed,
        )
    elif kind < (1 + _BORROWED) / 2:
        _try(room, stream, j, _nudged(rules, stream, _box(boxes, j, room.lane)))
    elif is_lacking:
        _try(room, stream, any_index, _box_over(rules, stream, x, y))
    else:
        _try(room, stream, j, _any_box(rules, stream))


@inner
def _search(rules: Rules, room: _Room, stream: Array, changes: int) -> None:
    """Try so many changes. They go to unexplained rays, and what is left over keeps the room random."""
    left = changes
    while left > changes // 4:
        i = _unexplained_ray(room, stream)
        if i < 0:
            break
        for _ in range(_TRIES):
            if _lacking(room, i):
                _mend(rules, room, stream, i)
                left -= 1
    for _ in range(left):
        j = int(uniform(stream, 0.0, len(room.boxes)))
        if uniform(stream, 0.0, 1.0) < 0.3:
            _try(room, stream, j, _any_box(rules, stream))
        else:
            _try(room, stream, j, _nudged(rules, stream, _box(room.boxes, j, room.lane)))


@inner
def _remember(belief: Belief, w: int, ray: Array, most_passed: float, crossings: Array) -> None:
    """Keep a ray, (x, y, dx, dy, height, passed), unless all rooms explain it. Then it would add little."""
    boxes = belief.boxes[w]
    row = ray[0], ray[1], _inverse(ray[2]), _inverse(ray[3]), 1 / ray[4], ray[5]
    count = lanes.cast(0.0, boxes)
    for j in range(len(boxes)):
        count += _crosses(in_all_rooms(boxes, j), row)
    excess = least(count, most_passed) - row[PASSED]
    if lanes.largest(excess * excess) == 0:
        return
    i = int(belief.ray_counts[w] % np.uint64(belief.rays.shape[2]))
    belief.ray_counts[w] += np.uint64(1)
    for field in range(6):
        belief.rays[w, field, i] = row[field]
    lanes.store(crossings, (0,), count)
    for room in range(ROOMS):
        belief.crossings[w, room, i] = crossings[room]


@kernel
def _take_in(
    rules: Rules, belief: Belief, rays: Array, most_passed: float, changes: int, memory: Array
) -> None:
    """Add each world's `rays` to its belief, but for those whose last entry is negative."""
    for w in range(len(rays)):
        boxes = belief.boxes[w]
        stream = belief.streams[w]
        if belief.blocks[w] == 0:
            for j in range(len(boxes)):
                for index in range(ROOMS):
                    _set_box(boxes, j, index, _any_box(rules, stream))
        for i in range(rays.shape[1]):
            if rays[w, i, PASSED] >= 0:
                _remember(belief, w, rays[w, i], most_passed, memory)
        count = int(min(belief.ray_counts[w], np.uint64(belief.rays.shape[2])))
        newest = int((belief.ray_counts[w] - np.uint64(1)) % np.uint64(belief.rays.shape[2]))
        for index in range(ROOMS):
            room = _Room(boxes, index, belief.rays[w], belief.crossings[w, index], count, newest, most_passed)
            _search(rules, room, stream, changes)


# From observations to rays.


def _rays(starts: Array, ends: Array, height: float, passed: Array) -> Array:
    """Return each world's rays as rows (x, y, dx, dy, height, passed)."""
    rows = np.empty((*passed.shape, 6))
    rows[..., :2] = starts
    rows[..., 2:4] = ends - starts
    rows[..., 4] = height
    rows[..., 5] = passed
    return rows.reshape(len(rows), -1, 6)


def _most_passed(config: Config) -> float:
    """Return the number of boxes from which on all shadows look alike."""
    return float(math.ceil(MOST_SHADOW_DB / max(config.obstacle_loss_db, 1.0)))


def _shadow_rays(config: Config, belief: Belief, seen: Scene) -> Array:
    """Return the rays of the last block. Those that tell nothing sure have passed −1 boxes."""
    assert seen.shadows is not None
    antennas = seen.placement.antennas
    rows = np.stack([antennas.mean(axis=2), seen.placement.waveguides], axis=2)
    served = (belief.users + seen.users) / 2 if walks_on(config) else belief.users
    boxes = seen.shadows / max(config.obstacle_loss_db, 1e-9)
    is_clipped = seen.shadows > MOST_SHADOW_DB - 1e-3
    passed = np.where(is_clipped, _most_passed(config), np.minimum(boxes.round(), _most_passed(config)))
    is_sure = (belief.blocks > 0)[:, None, None] & (config.obstacle_loss_db > 0)
    return _rays(served[:, :, None], rows[:, None], config.height, np.where(is_sure, passed, -1))


def _track_rays(config: Config, belief: Belief, seen: Scene) -> Array:
    """Return a ray along the floor for each user: their way if it was straight, or else their place."""
    has_kept_course = np.abs(seen.velocities - belief.velocities).max(axis=2) < 1e-3
    way = np.abs(seen.users - belief.users - seen.velocities * config.block_duration).max(axis=2)
    is_straight = has_kept_course & (way < 1e-2) & (belief.blocks > 0)[:, None]
    ends = np.where(is_straight[..., None], belief.users, seen.users)
    error = config.location_error + config.position_delay * config.user_speed
    passed = np.full(is_straight.shape, 0 if error < config.clutter_size[0] / 4 else -1)
    return _rays(seen.users, ends, _ON_THE_FLOOR, passed)


def take_in(config: Config, belief: Belief, seen: Scene, changes: int) -> None:
    """Update the belief with the next observation, by trying so many changes in each of its rooms."""
    if config.clutter:
        rays = np.concatenate([_shadow_rays(config, belief, seen), _track_rays(config, belief, seen)], axis=1)
        memory = np.empty(ROOMS, np.float32)
        _take_in(rules_of(config), belief, rays, _most_passed(config), changes, memory)
    belief.blocks[...] += 1
    belief.users[...] = seen.users
    belief.velocities[...] = seen.velocities


def chances_of_a_box(config: Config, boxes: Array) -> Array:
    """Return the share of one world's rooms that have a box, on a grid over the floor, as [y, x]."""
    shares = (np.arange(_CELLS) + 0.5) / _CELLS
    x = shares * config.size_x
    y = shares * config.size_y
    by_room = boxes.transpose(1, 2, 0)  # (X0 … TOP, room, box)
    along = (by_room[X0, :, :, None] < x) & (x < by_room[X1, :, :, None])
    across = (by_room[Y0, :, None] < y[:, None]) & (y[:, None] < by_room[Y1, :, None])
    return (across.astype(np.float32) @ along > 0).mean(axis=0, dtype=np.float32)
