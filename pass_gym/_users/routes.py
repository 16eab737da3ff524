"""Walking among boxes. Points are complex numbers x + jy.

A shortest way round boxes turns only at their corners, so the ways between all corners are worked out once.
That would take too long for clutter, which is new in each episode. There each walk's way is searched for.
"""

import math
from typing import NamedTuple

from pass_gym._base.arrays import HIGH, LOW, Array, Struct
from pass_gym._base.compiled import inline, inner, kernel
from pass_gym._base.numbers import distance
from pass_gym._base.randomness import uniform

CLEARANCE = 0.25
"""Metres that a group's centre keeps from the boxes. A gap of less than twice this is closed."""
_ELBOW_ROOM = 0.05  # the same for the members of a group
NEXT, LAST, TURNS = range(3)
"""A route is the corner that a group walks to now, or STRAIGHT, and the last corner before its goal.

Among clutter it is longer: entry TURNS + i is the corner after i, or STRAIGHT, and LAST is not used.
"""
STRAIGHT = -1


class Clutter(NamedTuple):
    """Each world's own room. Without clutter, these arrays have no worlds."""

    boxes: Array
    """The obstacles come first, and then the clutter."""
    corners: Array


class Floor(NamedTuple):
    """One thread's map of a room. Kernels take None for it by default."""

    boxes: Array
    corners: Array
    lengths: Array
    """Entry [i, j] is the length of the shortest way between two corners."""
    turns: Array
    """Entry [j, i] is the corner after i on the way to j."""
    longest: float
    cells: Array
    """These rectangles tile where a group's centre may be drawn. Their corners are [cell, LOW | HIGH]."""
    areas: Array
    """These are the cells' cumulative shares of the area, so they end in 1."""
    to_goal: Array
    """This and `is_settled` are working memory, with an entry for each corner."""
    is_settled: Array
    clutter: Clutter


@inline
def in_world(floor: Floor | None, w: int) -> Floor | None:
    """Return the floor with the boxes and corners of world w."""
    if floor is not None and len(floor.clutter.boxes):
        return Floor(
            floor.clutter.boxes[w],
            floor.clutter.corners[w],
            floor.lengths,
            floor.turns,
            2 * floor.longest,  # clutter makes the ways longer
            floor.cells,
            floor.areas,
            floor.to_goal,
            floor.is_settled,
            floor.clutter,
        )
    return floor


@inline
def _stretch(start: float, step: float, low: float, high: float) -> tuple[float, float]:
    """The shares of a step between which one coordinate is between `low` and `high`."""
    if step == 0:
        return (-math.inf, math.inf) if low < start < high else (math.inf, -math.inf)
    a, b = (low - start) / step, (high - start) / step
    return min(a, b), max(a, b)


@inline
def _gap(box: Struct, point: complex) -> float:
    return max(box.x0 - point.real, point.real - box.x1, box.y0 - point.imag, point.imag - box.y1, 0.0)


@inner
def _first_hit(boxes: Array, start: complex, step: complex, clearance: float) -> tuple[float, bool]:
    """The share of a step that keeps the clearance, and whether it ends on a face across x.

    Someone who starts nearer to a box than that only gets no nearer.
    """
    share = 1.0
    across_x = False
    end = start + step
    left = min(start.real, end.real) - clearance
    right = max(start.real, end.real) + clearance
    front = min(start.imag, end.imag) - clearance
    back = max(start.imag, end.imag) + clearance
    for i in range(len(boxes)):
        box = boxes[i]
        if (box.x0 < right) & (box.x1 > left) & (box.y0 < back) & (box.y1 > front):
            margin = 0.999 * min(clearance, _gap(box, start))
            enter_x, leave_x = _stretch(start.real, step.real, box.x0 - margin, box.x1 + margin)
            enter_y, leave_y = _stretch(start.imag, step.imag, box.y0 - margin, box.y1 + margin)
            enter = max(enter_x, enter_y, 0.0)
            if enter < min(leave_x, leave_y, share):
                share = enter
                across_x = enter_x > enter_y
    return share, across_x


@inline
def is_clear(boxes: Array, start: complex, end: complex) -> bool:
    return _first_hit(boxes, start, end - start, CLEARANCE)[0] == 1


@kernel
def sight_lines(boxes: Array, corners: Array, lengths: Array) -> None:
    """The distances between corners that see each other, below the diagonal."""
    for i in range(len(corners)):
        for j in range(i):
            if is_clear(boxes, corners[i], corners[j]):
                lengths[i, j] = distance(corners[i], corners[j])


@inner
def short_of_boxes(floor: Floor, centre: complex, point: complex) -> complex:
    """Return the point that is as far from a group's centre toward `point` as a member can go."""
    share = _first_hit(floor.boxes, centre, point - centre, _ELBOW_ROOM)[0]
    return point if share == 1 else centre + (point - centre) * (0.99 * share)


@inner
def free_point(floor: Floor, stream: Array) -> complex:
    """Draw a point uniformly from the cells, where it keeps the clearance from any clutter."""
    while True:
        point = _point_in_cells(floor, stream)
        nearest = math.inf
        if len(floor.clutter.boxes):
            for i in range(len(floor.boxes)):
                nearest = min(nearest, _gap(floor.boxes[i], point))
        if nearest > CLEARANCE - 1e-9:
            return point


@inline
def _point_in_cells(floor: Floor, stream: Array) -> complex:
    low = 0
    high = len(floor.areas) - 1
    chosen = uniform(stream, 0.0, 1.0)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if floor.areas[middle] <= chosen else (low, middle)
    a, b = floor.cells[low, LOW], floor.cells[low, HIGH]
    return complex(uniform(stream, a.real, b.real), uniform(stream, a.imag, b.imag))


@inline
def _go_on_by_sight(floor: Floor, goal: complex, i: int, route: Array) -> None:
    """Give corner i the shortest way through the goal or a settled corner that it really sees."""
    corner = floor.corners[i]
    floor.to_goal[i] = distance(goal, corner) if is_clear(floor.boxes, goal, corner) else math.inf
    route[TURNS + i] = STRAIGHT
    for j in range(len(floor.corners)):
        if floor.is_settled[j]:
            length = floor.to_goal[j] + distance(floor.corners[j], corner)
            if length < floor.to_goal[i] and is_clear(floor.boxes, floor.corners[j], corner):
                floor.to_goal[i] = length
                route[TURNS + i] = j


@inline
def _settle_next(floor: Floor, start: complex, goal: complex, route: Array) -> int:
    """Settle the corner that promises the shortest way and return it, or STRAIGHT if none is left."""
    while True:
        best = STRAIGHT
        shortest = math.inf
        for i in range(len(floor.corners)):
            at_least = floor.to_goal[i] + distance(floor.corners[i], start)
            if at_least < shortest and not floor.is_settled[i]:
                best = i
                shortest = at_least
        if best == STRAIGHT:
            return best
        promised = floor.to_goal[best]
        _go_on_by_sight(floor, goal, best, route)
        if floor.to_goal[best] <= promised + 1e-9:
            floor.is_settled[best] = True
            return best


@inner
def _search_route(floor: Floor, start: complex, goal: complex, route: Array) -> float:
    """Do the work of `plan_route` by A* search, which goes from the goal back to the start.

    Looking for boxes in the way is slow. So a corner is taken to see the others until its own turn comes.
    """
    corners = floor.corners
    for i in range(len(corners)):
        floor.to_goal[i] = distance(goal, corners[i])
        floor.is_settled[i] = False
    while True:
        best = _settle_next(floor, start, goal, route)
        if best == STRAIGHT:
            return math.inf
        length = floor.to_goal[best]
        if is_clear(floor.boxes, start, corners[best]):
            route[NEXT] = best
            return length + distance(start, corners[best])
        for i in range(len(corners)):
            if not floor.is_settled[i]:
                floor.to_goal[i] = min(floor.to_goal[i], length + distance(corners[best], corners[i]))


@inner
def plan_route(floor: Floor, start: complex, goal: complex, route: Array) -> float:
    """Write the shortest route and return its length, which is infinite if there is none."""
    route[NEXT] = STRAIGHT
    corners = floor.corners
    shortest = math.inf
    if is_clear(floor.boxes, start, goal):
        return distance(start, goal)
    if len(route) > TURNS:
        return _search_route(floor, start, goal, route)
    for j in range(len(corners)):
        floor.to_goal[j] = -1.0  # not looked at yet
    for i in range(len(corners)):
        there = distance(start, corners[i])
        if there + distance(corners[i], goal) < shortest and is_clear(floor.boxes, start, corners[i]):
            for j in range(len(corners)):
                if floor.to_goal[j] < 0:
                    floor.to_goal[j] = (
                        distance(goal, corners[j]) if is_clear(floor.boxes, goal, corners[j]) else math.inf
                    )
                if there + floor.lengths[i, j] + floor.to_goal[j] < shortest:
                    shortest = there + floor.lengths[i, j] + floor.to_goal[j]
                    route[NEXT] = i
                    route[LAST] = j
    return shortest


@inner
def follow(floor: Floor, centre: complex, metres: float, route: Array) -> tuple[complex, float]:
    """Walk from corner to corner until the way on is straight. Returns the place and the metres left."""
    while route[NEXT] != STRAIGHT:
        corner = floor.corners[route[NEXT]]
        way = distance(centre, corner)
        if way > metres:
            return centre + (corner - centre) * (metres / way), 0.0
        centre = corner
        metres = metres - way
        if len(route) > TURNS:
            route[NEXT] = route[TURNS + route[NEXT]]
        else:
            route[NEXT] = STRAIGHT if route[NEXT] == route[LAST] else floor.turns[route[LAST], route[NEXT]]
    return centre, metres


@inner
def rebound(
    floor: Floor, centre: complex, velocity: complex, seconds: float, low: complex, high: complex
) -> tuple[complex, complex]:
    """Position and velocity after drifting between mirrors: the boxes, and the edges `low` and `high`."""
    velocity = complex(velocity.real * (high.real > low.real), velocity.imag * (high.imag > low.imag))
    for _ in range(1000):
        step = velocity * seconds
        share, across_x = _first_hit(floor.boxes, centre, step, CLEARANCE)
        edge_x = ((high.real if step.real > 0 else low.real) - centre.real) / step.real if step.real else 1.0
        edge_y = ((high.imag if step.imag > 0 else low.imag) - centre.imag) / step.imag if step.imag else 1.0
        if min(edge_x, edge_y) < share:
            share = max(min(edge_x, edge_y), 0.0)
            across_x = edge_x < edge_y
        if share == 1:
            return centre + step, velocity
        centre = centre + step * (share * (1 - 1e-9))
        seconds = seconds * (1 - share)
        velocity = -velocity.conjugate() if across_x else velocity.conjugate()
    return centre, velocity
