"""How a wave weakens: inside the waveguide, and in free space."""

import math
from typing import Any

from pass_gym._base import lanes
from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inline
from pass_gym._base.lanes import Lanes
from pass_gym._physics.obstacles import transmission
from pass_gym._settings.params import Params


@inline
def square_distance(dx: Any, dy: Any, square_drop: float) -> Any:
    """In free space the power falls with its inverse. For numbers or lanes."""
    return dx * dx + dy * dy + square_drop


@inline
def _nepers(p: Params, x: Any) -> Any:
    """The logarithm of the amplitude that is left `x` metres from the feed."""
    return x * -p.decay_per_m


@inline
def radiated_share(p: Params, x: Lanes, like: Array) -> Lanes:
    """ρ: the amplitude that antennas at `x` radiate, 1/√L less the loss on the way from the feed."""
    if p.decay_per_m == 0:
        return lanes.cast(p.antenna_share, like)
    return lanes.cast(p.antenna_share * lanes.exp(_nepers(p, x)), like)


@inline
def after_flight(p: Params, amplitude: Lanes, length: Lanes) -> Lanes:
    """What is left of an amplitude after so many metres of free space, in units of √β."""
    return amplitude / length


@inline
def gathered_power(p: Params, x: float) -> float:
    """(L·ρ)²: of all of a waveguide's antennas at `x`, in phase."""
    return (math.exp(2 * _nepers(p, x)) if p.decay_per_m else 1.0) / p.antenna_share**2


@inline
def sight_amplitude(p: Params, boxes: Array, user_x: float, user_y: float, x: Lanes, y: Lanes) -> Lanes:
    """The modulus of the line of sight from antennas at (x, y) to a user."""
    dx = x - user_x
    dy = y - user_y
    length = lanes.sqrt(square_distance(dx, dy, p.height**2))
    amplitude = after_flight(p, radiated_share(p, x, x), length)
    if len(boxes):
        amplitude *= transmission(p.through_box, boxes, user_x, user_y, 0.0, dx, dy, p.height)
    return amplitude
