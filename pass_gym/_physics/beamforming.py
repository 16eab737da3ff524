"""Iterations that choose the beams and powers of one slot, on the working memory of `precoders`.

Powers are in units of σ² / β. Each function leaves the beams pointed, and the powers in `b.shares`.
"""

import math

from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inner
from pass_gym._base.numbers import as_flag, as_variable
from pass_gym._physics.precoders import MAX_ROUNDS, Beams, balance, point, sinr_of, solve

_MOST_EXCESS = (
    1e10  # rates that need this many times the power of users who do not interfere are out of reach
)
_WMMSE_ROUNDS = 500


@inner
def scale(values: Array, users: int, total: float) -> None:
    """So that they sum to `total`."""
    now = 1e-300
    for k in range(users):
        now += values[k]
    for k in range(users):
        values[k] *= total / now


@inner
def balance_uplink(b: Beams, users: int, rank: int) -> None:
    """The powers up to 1 that give the best smallest SINR with MMSE combining. One user is at the limit."""
    sinr = 0.0
    limited = as_variable(0)
    for k in range(users):
        b.shares[k] = 1.0
    for _ in range(MAX_ROUNDS):
        point(b, users, rank, 1.0)
        before = sinr
        for _ in range(users):
            sinr = balance(b, users, 1.0, as_flag(True), limited)
            assumed = limited
            for k in range(users):
                limited = k if b.shares[k] > b.shares[limited] * (1 + 1e-9) else limited
            if limited == assumed:
                break
        most = b.shares[limited]
        for k in range(users):
            b.shares[k] = min(b.shares[k] / most, 1.0)
        if not sinr > before * (1 + 1e-10):
            break


@inner
def _reach(b: Beams, users: int, sinrs: Array, uplink: bool) -> float:
    """Put in `trial` the powers that give these SINRs with these beams. Returns their sum, or infinity."""
    for i in range(users):
        b.trial[i] = sinrs[i] / b.gains[i, i] if sinrs[i] else 0.0
        for j in range(users):
            heard = b.gains[j, i] if uplink else b.gains[i, j]
            b.system[i, j] = 1.0 if i == j else -heard * b.trial[i]
    solve(b.system, b.trial, users)
    total = 0.0
    for i in range(users):
        total += b.trial[i] if b.trial[i] > 0 or b.trial[i] == sinrs[i] == 0 else math.inf
    return total


@inner
def least_power(b: Beams, users: int, rank: int, sinrs: Array, weights: Array) -> None:
    """By duality, the `weights` are the least powers that reach the SINRs in the uplink.

    Balancing at a rising total finds beams that can reach them. From there, beams and powers improve in turn.
    """
    power = 1e-300
    least = math.inf
    level = 0.0
    point(b, users, rank, 0.0)
    for k in range(users):
        b.shares[k] = sinrs[k] / b.gains[k, k] + 1e-300 if sinrs[k] else 1e-300
        power += b.shares[k]
    ceiling = power * _MOST_EXCESS
    rounds = MAX_ROUNDS if ceiling < math.inf else 0
    for _ in range(rounds):
        point(b, users, rank, 1.0)
        total = _reach(b, users, sinrs, as_flag(True))
        if total < math.inf:
            if not total < least * (1 - 1e-12):
                break
            least = total
            for k in range(users):
                b.shares[k] = b.trial[k]
            continue
        for k in range(users):
            b.gains[k, k] = b.gains[k, k] / sinrs[k] if sinrs[k] else 1e100
        power = min(30 * power, ceiling)
        before = level
        level = balance(b, users, power, as_flag(True), as_variable(-1))
        if least < math.inf or (power == ceiling and not level > before * (1 + 1e-9)):
            break
        scale(b.shares, users, power)
    point(b, users, rank, 1.0 if least < math.inf else 0.0)
    reached = _reach(b, users, sinrs, as_flag(False)) + least < math.inf
    for k in range(users):
        weights[k] = b.shares[k] if reached else 0.0
        b.shares[k] = b.trial[k] if reached else math.inf


@inner
def _wmmse_from(
    b: Beams, users: int, rank: int, power: float, priorities: Array, q: Array, p: Array
) -> float:
    """Improve the weights q and the powers p in place, and return the weighted sum rate in nats.

    The multiplier of the power limit has a closed form if the beams are scaled to that limit afterwards.
    """
    value = -1.0
    for turn in range(_WMMSE_ROUNDS + 1):
        for k in range(users):
            b.shares[k] = q[k]
        point(b, users, rank, 1.0)
        for k in range(users):
            b.shares[k] = p[k] * b.norms[k] if turn else p[k]
        scale(b.shares, users, power)
        before = value
        value = 0.0
        for k in range(users):
            p[k] = b.shares[k]
            b.trial[k] = sinr_of(b, users, k, 1.0, as_flag(False))
            value += priorities[k] * math.log1p(b.trial[k])
        if turn == _WMMSE_ROUNDS or not value > before * (1 + 1e-7) or value == 0:
            break
        for k in range(users):
            sinr = b.trial[k]
            signal = b.gains[k, k] * p[k] + 1e-300
            q[k] = priorities[k] * sinr / signal * sinr / (1 + sinr)  # MSE weight × squared receiver
            p[k] = priorities[k] * (1 + sinr) * q[k]
        scale(q, users, power)
        scale(p, users, 1.0)
    return value


@inner
def wmmse(b: Beams, users: int, rank: int, power: float, priorities: Array, q: Array, p: Array) -> None:
    """It rarely turns a user off by itself, so it runs again without the weakest for as long as that pays.

    It overwrites `priorities`, and leaves the weights in q.
    """
    best = -1.0
    best_q = b.coupling[0]
    best_p = b.system[0]
    for _ in range(users):
        for k in range(users):
            q[k] = p[k] = priorities[k] + 1e-200
        scale(q, users, power)
        value = _wmmse_from(b, users, rank, power, priorities, q, p)
        if value < best * (1 - 1e-3):
            break
        weakest = 0
        least = math.inf
        for k in range(users):
            if value > best:
                best_q[k], best_p[k] = q[k], p[k]
            earned = priorities[k] * math.log1p(b.trial[k])
            if priorities[k] > 0 and earned < least:
                weakest = k
                least = earned
        best = max(best, value)
        priorities[weakest] = 0.0
    for k in range(users):
        b.shares[k] = q[k] = best_q[k]
    point(b, users, rank, 1.0)
    for k in range(users):
        b.shares[k] = best_p[k]
