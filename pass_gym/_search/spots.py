"""The layout with the best tight bound, for the paper's link in an empty room.

All antennas of waveguide n are at one spot, `spots[n] = (x, y)`. A search over the phases comes within a few
tenths of that bound. The AutoAntenna env's rewards and some stored weights depend on every detail here;
`estimate` is the general form.
"""

from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, owned
from pass_gym._base.compiled import direct, inline, inner, kernel
from pass_gym._base.numbers import clip
from pass_gym._physics.channel import gathered_power, square_distance
from pass_gym._physics.placement import Placement
from pass_gym._physics.zero_forcing import rate_for_cost
from pass_gym._search.limits import pinned
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params, params

_JUMP_SWEEPS, _SLIDE_SWEEPS = 6, 3
_FLOOR = 1e-100  # keeps a user whom nothing reaches from dividing by zero


@inline
def _square_distance(p: Params, users: Array, k: int, x: float, y: float) -> float:
    return square_distance(x - users[k, X], y - users[k, Y], p.height**2)


@inline
def _add(p: Params, users: Array, x: float, y: float, sign: float, gains: Array) -> None:
    power = sign * gathered_power(p, x)
    for k in range(len(users)):
        gains[k] = max(gains[k] + power / _square_distance(p, users, k, x, y), _FLOOR)


@inline
def _cost_with(p: Params, users: Array, x: float, y: float, gains: Array) -> float:
    power = gathered_power(p, x)
    cost = 0.0
    for k in range(len(users)):
        square = _square_distance(p, users, k, x, y)
        cost += square / (gains[k] * square + power)
    return cost


@inner
def _jump(p: Params, users: Array, limits: Array, spot: Array, gains: Array) -> bool:
    """Send one spot as near as it can get to the user where it helps most, or to the feed."""
    _add(p, users, spot[X], spot[Y], -1.0, gains)
    least = _cost_with(p, users, spot[X], spot[Y], gains)
    moved = False
    candidates = len(users)
    if p.decay_per_m:  # for each user, the feed is a candidate too
        candidates *= 2
    for j in range(candidates):
        x = clip(users[j, X], 0.0, p.size_x) if j < len(users) else 0.0
        y = clip(users[j if j < len(users) else j - len(users), Y], limits[LOW], limits[HIGH])
        cost = _cost_with(p, users, x, y, gains)
        if cost < least:
            least = cost
            moved = True
            spot[X] = x
            spot[Y] = y
    _add(p, users, spot[X], spot[Y], 1.0, gains)
    return moved


@inner
def _slide(p: Params, users: Array, limits: Array, spot: Array, gains: Array) -> None:
    """One fixed-point step toward where the cost's gradient at this spot is zero."""
    x = y = total = 0.0
    for k in range(len(users)):
        square = _square_distance(p, users, k, spot[X], spot[Y])
        weight = 1 / (square * gains[k]) ** 2
        x = x + weight * (users[k, X] - p.decay_per_m * square)
        y = y + weight * users[k, Y]
        total += weight
    _add(p, users, spot[X], spot[Y], -1.0, gains)
    spot[X] = clip(x / total, 0.0, p.size_x)
    spot[Y] = clip(y / total, limits[LOW], limits[HIGH])
    _add(p, users, spot[X], spot[Y], 1.0, gains)


@inline
def x_of_nearest(users: Array, y: float) -> float:
    """Return the x of the user nearest to a waveguide at y. Both estimates start its antennas there."""
    nearest = 0
    for k in range(len(users)):
        if abs(users[k, Y] - y) < abs(users[nearest, Y] - y):
            nearest = k
    return users[nearest, X]


@inner
def best_spots(
    p: Params, users: Array, waveguides: Array, limits: Array, spots: Array, gains: Array
) -> float:
    """Write the best `spots` with y inside `limits`, and the users' `gains`; return the rate.

    Spacing and order are ignored.
    """
    for k in range(len(users)):
        gains[k] = _FLOOR
    for n in range(len(spots)):
        spots[n, X] = clip(x_of_nearest(users, waveguides[n]), 0.0, p.size_x)
        spots[n, Y] = waveguides[n]
        _add(p, users, spots[n, X], spots[n, Y], 1.0, gains)
    for _ in range(_JUMP_SWEEPS):
        moved = False
        for n in range(len(spots)):
            moved |= _jump(p, users, limits[n], spots[n], gains)
        if not moved:
            break
    for _ in range(_SLIDE_SWEEPS):
        for n in range(len(spots)):
            _slide(p, users, limits[n], spots[n], gains)
    cost = 0.0
    for k in range(len(users)):
        cost += 1 / gains[k]
    return rate_for_cost(p, cost)


class Plan(NamedTuple):
    """What `best_spots` finds, for a batch of worlds."""

    spots: Array
    gains: Array
    rates: Array


@direct
@kernel
def _plan(p: Params, users: Array, waveguides: Array, limits: Array, out: Plan) -> None:
    for w in range(len(users)):
        out.rates[w] = best_spots(p, users[w], waveguides[w], limits[w], out.spots[w], out.gains[w])


def plan(config: Config, users: Array, waveguides: Array, limits: Array | None = None) -> Plan:
    """The best phase-free layout for users (W, K, 2) from waveguides (W, N), which stay without `limits`."""
    result = Plan(np.empty((*waveguides.shape, 2)), np.empty(users.shape[:2]), np.empty(len(users)))
    users, waveguides, limits = owned(users, waveguides, pinned(waveguides) if limits is None else limits)
    _plan(params(config), users, waveguides, limits, result)
    return result


def at_spots(config: Config, spots: Array) -> Placement:
    """A start for `ascend` with all antennas of each waveguide at its spot."""
    return Placement(spots[:, Y], spots[:, X, None].repeat(config.antennas_per_waveguide, axis=1))
