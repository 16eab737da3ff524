"""A phase-free estimate of the rate, and the layout that maximises it.

The estimate is the line-of-sight tight bound with all antennas of waveguide n at one spot,
`spots[n] = (x, y)`. A search over the phases comes within a few tenths of it.
"""

import math

from pass_gym._core.compile import Array, Params, direct, inline, inner, kernel
from pass_gym._core.motors import clip
from pass_gym._core.rate import rate_for_cost

_JUMP_SWEEPS, _SLIDE_SWEEPS = 6, 3
_FLOOR = 1e-100  # keeps a user whom nothing reaches from dividing by zero


@inline
def _power(p: Params, x: float) -> float:
    """L antennas in phase, less the loss on the way from the feed."""
    return (math.exp(-2 * p.decay_per_m * x) if p.decay_per_m else 1.0) / p.antenna_share**2


@inline
def _square_distance(p: Params, users: Array, k: int, x: float, y: float) -> float:
    return (x - users[k, 0]) ** 2 + (y - users[k, 1]) ** 2 + p.height**2


@inline
def _add(p: Params, users: Array, x: float, y: float, sign: float, gains: Array) -> None:
    power = sign * _power(p, x)
    for k in range(len(users)):
        gains[k] = max(gains[k] + power / _square_distance(p, users, k, x, y), _FLOOR)


@inline
def _cost_with(p: Params, users: Array, x: float, y: float, gains: Array) -> float:
    power, cost = _power(p, x), 0.0
    for k in range(len(users)):
        square = _square_distance(p, users, k, x, y)
        cost += square / (gains[k] * square + power)
    return cost


@inner
def _jump(p: Params, users: Array, limits: Array, spot: Array, gains: Array) -> bool:
    """Send one spot as near as it can get to the user where it helps most, or to the feed."""
    _add(p, users, spot[0], spot[1], -1.0, gains)
    least, moved = _cost_with(p, users, spot[0], spot[1], gains), False
    for j in range(len(users) * (2 if p.decay_per_m else 1)):
        x = clip(users[j, 0], 0.0, p.size_x) if j < len(users) else 0.0
        y = clip(users[j if j < len(users) else j - len(users), 1], limits[0], limits[1])
        cost = _cost_with(p, users, x, y, gains)
        if cost < least:
            least, moved, spot[0], spot[1] = cost, True, x, y
    _add(p, users, spot[0], spot[1], 1.0, gains)
    return moved


@inner
def _slide(p: Params, users: Array, limits: Array, spot: Array, gains: Array) -> None:
    """One fixed-point step toward where the cost's gradient at this spot is zero."""
    x = y = total = 0.0
    for k in range(len(users)):
        square = _square_distance(p, users, k, spot[0], spot[1])
        weight = 1 / (square * gains[k]) ** 2
        x, y = x + weight * (users[k, 0] - p.decay_per_m * square), y + weight * users[k, 1]
        total += weight
    _add(p, users, spot[0], spot[1], -1.0, gains)
    spot[0], spot[1] = clip(x / total, 0.0, p.size_x), clip(y / total, limits[0], limits[1])
    _add(p, users, spot[0], spot[1], 1.0, gains)


@direct
@kernel
def plan(
    p: Params, users: Array, waveguides: Array, limits: Array, spots: Array, gains: Array, rates: Array
) -> None:
    """For each world w, the best `spots[w]` with y inside `limits[w]`, the users' `gains[w]` and `rates[w]`.

    Spacing and order are ignored.
    """
    for w in range(len(users)):
        people, spot, gain = users[w], spots[w], gains[w]
        for k in range(len(people)):
            gain[k] = _FLOOR
        for n in range(len(spot)):
            y, nearest = waveguides[w, n], 0
            for k in range(len(people)):
                if abs(people[k, 1] - y) < abs(people[nearest, 1] - y):
                    nearest = k
            spot[n, 0], spot[n, 1] = clip(people[nearest, 0], 0.0, p.size_x), y
            _add(p, people, spot[n, 0], y, 1.0, gain)
        for _ in range(_JUMP_SWEEPS):
            moved = False
            for n in range(len(spot)):
                moved |= _jump(p, people, limits[w, n], spot[n], gain)
            if not moved:
                break
        for _ in range(_SLIDE_SWEEPS):
            for n in range(len(spot)):
                _slide(p, people, limits[w, n], spot[n], gain)
        cost = 0.0
        for k in range(len(people)):
            cost += 1 / gain[k]
        rates[w] = rate_for_cost(p, cost)
