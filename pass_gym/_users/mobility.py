"""How users move: the four built-in mobility models, and the calls to one that is written in Python."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.checks import InputError, finite_array
from pass_gym._base.compiled import inline, inner, kernel
from pass_gym._base.numbers import as_variable, clip_point, distance
from pass_gym._base.randomness import complex_normal, in_disc, uniform
from pass_gym._physics.placement import checked_inside
from pass_gym._physics.scatterers import draw_scatterers
from pass_gym._settings.config import Config, FixedModel, MobilityModel
from pass_gym._settings.params import (
    GAUSS_MARKOV,
    HORIZONTAL,
    HOTSPOT,
    RANDOM_WAYPOINT,
    RELOCATING,
    STATIC,
    VERTICAL,
    Params,
    params,
)
from pass_gym._users.floor import SPOT_RADIUS, centre_area, draw_centre, draw_offset, floor_for, group_end
from pass_gym._users.routes import (
    NEXT,
    STRAIGHT,
    TURNS,
    Floor,
    follow,
    in_world,
    plan_route,
    rebound,
    short_of_boxes,
)

# The four built-in mobility models.
#
# Users move in groups of consecutive indices: a hotspot, or a lone user. A group's state is stored at the
# index of its first member; a user stands at the group's centre plus an offset of their own.

GAUSS_MARKOV_MEMORY = 30.0
"""Seconds in which a Gauss-Markov velocity's correlation falls to 1/e."""
_MAX_LEGS = 1000  # per block; by then a group has long forgotten where it was
_MAX_CYCLES = 100_000  # reached only where boxes leave next to no room to walk

CENTRE, GOAL, VELOCITY, OFFSET = range(4)
STAY_LEFT, RESTED = range(2)
_NOWHERE = complex(math.inf, math.inf)


class Crowd(NamedTuple):
    """The users of a batch of worlds."""

    users: Array
    velocities: Array
    rest_times: Array
    group_ends: Array
    points: Array
    """Complex, indexed [world, CENTRE | GOAL | VELOCITY | OFFSET, user]."""
    clocks: Array
    """Seconds, indexed [world, STAY_LEFT | RESTED, user]."""
    routes: Array
    """Among boxes, indexed [world, user, NEXT | LAST | TURNS]."""


def empty_crowd(worlds: int, users: int, corners: int = 0) -> Crowd:
    """Make a crowd. Among clutter, its routes need room for each of a world's `corners`."""
    return Crowd(
        users=np.zeros((worlds, users, 2)),
        velocities=np.zeros((worlds, users, 2)),
        rest_times=np.zeros((worlds, users)),
        group_ends=np.zeros((worlds, users), np.int64),
        points=np.zeros((worlds, 4, users), complex),
        clocks=np.zeros((worlds, 2, users)),
        routes=np.zeros((worlds, users, TURNS + corners), np.int64),
    )


@inner
def _draw_stay(p: Params, stream: Array) -> float:
    return uniform(stream, 0.5, 1.5) * p.dwell_time if p.mobility == RELOCATING else 0.0


@inner
def _draw_velocity(p: Params, stream: Array) -> complex:
    """Gaussian with mean speed `user_speed`; along the strip, where there is one."""
    normal = complex_normal(stream)
    if p.distribution == HORIZONTAL:
        return complex(normal.real * math.sqrt(math.pi) * p.user_speed, 0.0)
    if p.distribution == VERTICAL:
        return complex(0.0, normal.real * math.sqrt(math.pi) * p.user_speed)
    return normal * (2 / math.sqrt(math.pi) * p.user_speed)


@inline
def _member(p: Params, centre: complex, offset: complex, floor: Floor | None) -> complex:
    """Where a group's member stands: inside the region, and on the centre's side of any box."""
    position = clip_point(centre + offset, 0j, complex(p.size_x, p.size_y))
    if floor is not None and len(floor.boxes):
        return short_of_boxes(floor, centre, position)
    return position


@inner
def _enter_cycle(
    p: Params, stream: Array, points: Array, clocks: Array, g: int, route: Array, floor: Floor | None
) -> None:
    """Put group g at a uniform instant of an endless sequence of walks and stays.

    An instant falls more often in a long cycle, so cycles are accepted in proportion to their length.
    """
    low, high = centre_area(p)
    longest = distance(low, high) / p.user_speed + (1.5 * p.dwell_time if p.mobility == RELOCATING else 0.0)
    if floor is not None and len(floor.boxes):
        longest += (floor.longest + 2 * distance(0j, complex(p.size_x, p.size_y))) / p.user_speed
    for _ in range(_MAX_CYCLES):
        origin = draw_centre(p, stream, points[GOAL], g, floor)
        goal = draw_centre(p, stream, points[GOAL], g, floor)
        walk = distance(origin, goal) / p.user_speed
        stay = _draw_stay(p, stream)
        instant = uniform(stream, 0.0, longest)
        if floor is not None and len(floor.boxes):
            walk = plan_route(floor, origin, goal, route) / p.user_speed
        if instant <= walk + stay < math.inf:
            break
    instant = min(instant, walk + stay)
    share = instant / walk
    if floor is not None and len(floor.boxes):
        origin, metres = follow(floor, origin, instant * p.user_speed, route)
        share = metres / distance(origin, goal)
    points[GOAL, g] = goal
    points[CENTRE, g] = origin + (goal - origin) * share if instant < walk else goal
    clocks[RESTED, g] = max(instant - walk, 0.0)
    clocks[STAY_LEFT, g] = stay - clocks[RESTED, g]


@inner
def _walk(
    p: Params,
    stream: Array,
    points: Array,
    clocks: Array,
    g: int,
    lone: bool,
    route: Array,
    floor: Floor | None,
) -> None:
    """One block of walking to goals and staying there."""
    left = p.block_duration
    for _ in range(_MAX_LEGS):
        if floor is not None and len(floor.boxes):
            points[CENTRE, g], metres = follow(floor, points[CENTRE, g], left * p.user_speed, route)
            if route[NEXT] != STRAIGHT:
                return
            left = metres / p.user_speed
        walk = distance(points[CENTRE, g], points[GOAL, g]) / p.user_speed
        if walk > left:
            points[CENTRE, g] += (points[GOAL, g] - points[CENTRE, g]) * (left / walk)
            return
        points[CENTRE, g] = points[GOAL, g]
        stay = min(left - walk, clocks[STAY_LEFT, g])
        clocks[RESTED, g] += stay
        clocks[STAY_LEFT, g] -= stay
        left -= walk + stay
        if clocks[STAY_LEFT, g] > 0:
            return
        if lone:  # sets off from where they stand, and so never leaves a strip
            if floor is not None and len(floor.boxes):
                points[CENTRE, g] = _member(p, points[CENTRE, g], points[OFFSET, g], floor)
            else:
                points[CENTRE, g] += points[OFFSET, g]
            points[OFFSET, g] = 0j
        points[GOAL, g] = draw_centre(p, stream, points[GOAL], g, floor)
        clocks[STAY_LEFT, g] = _draw_stay(p, stream)
        clocks[RESTED, g] = 0.0
        if (
            floor is not None
            and len(floor.boxes)
            and plan_route(floor, points[CENTRE, g], points[GOAL, g], route) == math.inf
        ):
            points[GOAL, g] = points[CENTRE, g]  # someone who was put in a closed gap


@inner
def _bounce(position: float, speed: float, seconds: float, low: float, high: float) -> tuple[float, float]:
    """Position and signed speed after moving along one axis between two mirrors."""
    low, high = min(low, position), max(high, position)
    if speed == 0 or high == low:
        return position, 0.0
    phase = (position + speed * seconds - low) % (2 * (high - low))
    return (low + phase, speed) if phase <= high - low else (2 * high - low - phase, -speed)


@inner
def _drift(p: Params, stream: Array, points: Array, g: int, floor: Floor | None) -> None:
    """One Gauss-Markov block."""
    low, high = centre_area(p)
    centre, velocity = points[CENTRE, g], points[VELOCITY, g]
    x, along_x = _bounce(centre.real, velocity.real, p.block_duration, low.real, high.real)
    y, along_y = _bounce(centre.imag, velocity.imag, p.block_duration, low.imag, high.imag)
    if floor is not None and len(floor.boxes):
        centre, velocity = rebound(floor, centre, velocity, p.block_duration, low, high)
        x = centre.real
        y = centre.imag
        along_x = velocity.real
        along_y = velocity.imag
    memory = math.exp(-p.block_duration / GAUSS_MARKOV_MEMORY)
    points[CENTRE, g] = complex(x, y)
    points[VELOCITY, g] = complex(along_x, along_y) * memory + _draw_velocity(p, stream) * math.sqrt(
        1 - memory * memory
    )


@inner
def _publish(p: Params, crowd: Crowd, w: int, g: int, floor: Floor | None) -> None:
    """Write the positions, velocities and rest times of group g's members."""
    points = crowd.points[w]
    velocity, ahead = points[VELOCITY, g], points[GOAL, g]
    if floor is not None and len(floor.boxes) and crowd.routes[w, g, NEXT] != STRAIGHT:
        ahead = floor.corners[crowd.routes[w, g, NEXT]]
    if p.mobility != GAUSS_MARKOV and ahead != points[CENTRE, g]:
        way = max(distance(ahead, points[CENTRE, g]), 1e-300)
        velocity = (ahead - points[CENTRE, g]) * (p.user_speed / way)
    for k in range(g, crowd.group_ends[w, g]):
        position = _member(p, points[CENTRE, g], points[OFFSET, k], floor)
        crowd.users[w, k, X] = position.real
        crowd.users[w, k, Y] = position.imag
        crowd.velocities[w, k, X] = velocity.real
        crowd.velocities[w, k, Y] = velocity.imag
        crowd.rest_times[w, k] = crowd.clocks[w, RESTED, g]


@inner
def _gather(crowd: Crowd, w: int, g: int, end: int, floor: Floor | None) -> int:
    """Centre group g on its members' given positions and return its end. Scattered members go alone."""
    users, points = crowd.users[w], crowd.points[w]
    centre = 0j
    for k in range(g, end):
        points[OFFSET, k] = complex(users[k, X], users[k, Y])
        centre += points[OFFSET, k] * (1 / (end - g))
    for k in range(g, end):
        apart = distance(points[OFFSET, k], centre) > 2 * SPOT_RADIUS
        if floor is not None and len(floor.boxes):
            apart |= short_of_boxes(floor, centre, points[OFFSET, k]) != points[OFFSET, k]
        if apart:
            centre = points[OFFSET, g]
            end = g + 1
            break
    for k in range(g, end):
        points[OFFSET, k] -= centre
    points[CENTRE, g] = points[GOAL, g] = centre
    return end


@inline
def start_users(p: Params, stream: Array, crowd: Crowd, w: int, given: bool, floor: Floor | None) -> None:
    """Start world w in the steady state or, if `given`, from the positions already in `crowd.users`."""
    _start_users(p, stream, crowd, w, given, in_world(floor, w))


@inner
def _start_users(p: Params, stream: Array, crowd: Crowd, w: int, given: bool, floor: Floor | None) -> None:
    points = crowd.points[w]
    clocks = crowd.clocks[w]
    count = crowd.users.shape[1]
    cycles = p.user_speed > 0 and p.mobility in (RELOCATING, RANDOM_WAYPOINT)
    for k in range(count):
        points[GOAL, k] = _NOWHERE
        points[VELOCITY, k] = 0j
        points[OFFSET, k] = 0j
        clocks[STAY_LEFT, k] = clocks[RESTED, k] = 0.0
        crowd.routes[w, k, NEXT] = STRAIGHT
    g = as_variable(0)
    while g < count:
        end = group_end(p, g, count)
        if given:
            end = _gather(crowd, w, g, end, floor)
            clocks[STAY_LEFT, g] = _draw_stay(p, stream)
        else:
            if cycles:
                _enter_cycle(p, stream, points, clocks, g, crowd.routes[w, g], floor)
            else:
                points[CENTRE, g] = points[GOAL, g] = draw_centre(p, stream, points[GOAL], g, floor)
            if p.distribution == HOTSPOT or clocks[RESTED, g] > 0:
                for k in range(g, end):
                    points[OFFSET, k] = draw_offset(p, stream, points[CENTRE, g])
        if p.mobility == GAUSS_MARKOV:
            points[VELOCITY, g] = _draw_velocity(p, stream)
        crowd.group_ends[w, g] = end
        _publish(p, crowd, w, g, floor)
        g = end


@inline
def advance_users(p: Params, stream: Array, crowd: Crowd, w: int, floor: Floor | None) -> None:
    """Move world w's users on by one block."""
    _move_users(p, stream, crowd, w, in_world(floor, w))


@inner
def _move_users(p: Params, stream: Array, crowd: Crowd, w: int, floor: Floor | None) -> None:
    points = crowd.points[w]
    clocks = crowd.clocks[w]
    count = crowd.users.shape[1]
    if p.mobility == STATIC or p.user_speed == 0:
        for k in range(count):
            crowd.rest_times[w, k] += p.block_duration
        return
    g = as_variable(0)
    while g < count:
        end = crowd.group_ends[w, g]
        if p.mobility == GAUSS_MARKOV:
            _drift(p, stream, points, g, floor)
        else:
            _walk(p, stream, points, clocks, g, end == g + 1, crowd.routes[w, g], floor)
        stroll = p.user_speed * min(clocks[RESTED, g], p.block_duration)
        if stroll > 0:
            for k in range(g, end):
                step = draw_offset(p, stream, points[CENTRE, g]) - points[OFFSET, k]
                points[OFFSET, k] += step * min(stroll / distance(step, 0j), 1.0)
        _publish(p, crowd, w, g, floor)
        g = end


# Users and channels drawn without an env.


@kernel
def _draw_users(p: Params, stream: Array, crowd: Crowd, floor: Floor | None) -> None:
    """Start the users of every world in `crowd`, with no waveguides or observation."""
    for w in range(len(crowd.users)):
        start_users(p, stream, crowd, w, False, floor)


@kernel
def _advance_users(p: Params, stream: Array, crowd: Crowd, floor: Floor | None) -> None:
    for w in range(len(crowd.users)):
        advance_users(p, stream, crowd, w, floor)


@kernel
def draw_channels(p: Params, stream: Array, users: Array, scatterers: Array) -> None:
    """Add a location error to every `users[t, k]`, and draw `scatterers[t]`, for studies without an env."""
    for t in range(len(users)):
        draw_scatterers(stream, scatterers[t])
        for k in range(users.shape[1]):
            error = in_disc(stream) * p.location_error
            users[t, k, X] += error.real
            users[t, k, Y] += error.imag


def _start(config: Config, key: int) -> tuple[Params, Array, Crowd, Floor | None]:
    """The arguments of the kernels above, for one world that has just started."""
    floor = floor_for(config) if config.obstacles else None
    arguments = params(config), np.array([key], np.uint64), empty_crowd(1, config.num_users), floor
    _draw_users(*arguments)
    return arguments


def drawn_users(config: Config, key: int) -> Array:
    """Where an episode might start, (K, 2). `key` is the state of the random stream."""
    _, _, crowd, _ = _start(config, key)
    return crowd.users[0]


def drawn_step(config: Config, key: int) -> tuple[Array, Array]:
    """`drawn_users`, and where a built-in mobility model takes them in one block. Nobody mills about."""
    p, stream, crowd, floor = _start(config, key)
    first = crowd.users[0].copy()
    _advance_users(p, stream, crowd, floor)
    has_stayed = crowd.rest_times[0] >= config.block_duration
    return first, np.where(has_stayed[:, None], first, crowd.users[0])


# Calls a mobility model written in Python, and checks what it returns.

Motion = tuple[Array, Array]
"""Positions and velocities, each (K, 2)."""
Running = tuple[MobilityModel, np.random.Generator]
"""An episode's own copy of the model, and its random numbers."""


def _checked_motion(config: Config, motion: object) -> Motion:
    if not isinstance(motion, tuple | list) or len(motion) != 2:
        raise InputError(
            "A mobility model must return a pair: (positions, velocities), each of shape (K, 2)."
        )
    users = checked_inside(config, motion[0], "The mobility model's positions")
    return users, finite_array("The mobility model's velocities", motion[1], users.shape, "as positions")


def start_model(config: Config, key: int, given: Array | None) -> tuple[Running, Motion]:
    model: Any = copy.deepcopy(config.mobility)
    rng = np.random.default_rng(key)
    users = drawn_users(config, key) if given is None else given.copy()
    positions, velocities = _checked_motion(config, model.reset(config, users, rng))
    if given is not None and not np.array_equal(positions, given):
        raise InputError("This mobility model chooses where users start; leave out the reset option 'users'.")
    return (model, rng), (positions, velocities)


def advance_model(config: Config, running: Running, users: Array) -> Motion:
    model, rng = running
    return _checked_motion(config, model.step(config, users.copy(), rng))


def walk_ends(config: Config, running: Running, now: Motion, following: Motion) -> Array:
    """Where the users' walk within this block ends. One who jumps stands still until the block is over.

    A trace knows whom it has replaced. In a user's model, it is a jump to go over twice as far as the
    velocity before, the velocity after, or `user_speed` explain.
    """
    model, _ = running
    if isinstance(model, FixedModel):
        jumps = model.jumped()
    else:
        speeds = np.linalg.norm([now[1], following[1]], axis=2).max(axis=0, initial=config.user_speed)
        jumps = np.linalg.norm(following[0] - now[0], axis=1) > 2 * speeds * config.block_duration
    return np.where(jumps[:, None], now[0], following[0])
