"""The precoders whose users interfere, and max-min power for them.

All three have the unit beams wₖ ∝ (I + Σⱼ qⱼ·hⱼᴴhⱼ)⁻¹ hₖᴴ, with q in units of σ². MRT has q = 0, and RZF
q = P / (σ²·m) for m users. The optimal q are the powers that balance the dual uplink (Schubert and Boche).
The channel is taken in the orthonormal basis of its own rows, so the work does not grow with N.
"""

import math
from typing import NamedTuple

from pass_gym._base import lanes
from pass_gym._base.arrays import Array, scratch_array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.numbers import as_flag, as_variable, capacity
from pass_gym._physics.zero_forcing import Factors
from pass_gym._settings.params import EQUAL_SINR, MRT, OPTIMAL, Params

MAX_ROUNDS = 100


class Beams(NamedTuple):
    """Working memory for one slot."""

    rows: Array
    root: Array
    beams: Array
    """Row j is beam j in that basis, before it is divided by the root of `norms[j]`."""
    gains: Array
    """Entry [i, j] is the power that user i receives of beam j."""
    coupling: Array
    system: Array
    shares: Array
    """These are the users' shares of the total power."""
    trial: Array
    norms: Array


def empty_beams(users: int) -> Beams:
    shapes = *[((users, users), complex)] * 3, *[((users, users), float)] * 3, *[((users,), float)] * 3
    return Beams(*(scratch_array(*shape) for shape in shapes))


@inner
def point(b: Beams, users: int, rank: int, power: float) -> None:
    """The `gains` of the beams for q = `power` · `shares`, by a Cholesky factor."""
    rows, root = b.rows, b.root
    for i in range(rank):
        for j in range(i + 1):
            entry = complex(1.0 if i == j else 0.0, 0.0)
            for k in range(users):
                entry += power * b.shares[k] * rows[k, i].conjugate() * rows[k, j]
            for k in range(j):
                entry -= root[i, k] * root[j, k].conjugate()
            root[i, j] = 1 / math.sqrt(max(entry.real, 1.0)) if i == j else entry * root[j, j].real
    for j in range(users):
        beam = b.beams[j]
        norm = 1e-300
        for i in range(rank):
            beam[i] = rows[j, i].conjugate()
            for k in range(i):
                beam[i] -= root[i, k] * beam[k]
            beam[i] *= root[i, i].real  # the diagonal holds reciprocals
        for i in range(rank - 1, -1, -1):
            for k in range(i + 1, rank):
                beam[i] -= root[k, i].conjugate() * beam[k]
            beam[i] *= root[i, i].real
            norm += beam[i].real ** 2 + beam[i].imag ** 2
        b.norms[j] = norm
        for k in range(users):
            received = 0j
            for i in range(rank):
                received += rows[k, i] * beam[i]
            b.gains[k, j] = (received.real**2 + received.imag**2) / norm


@inner
def solve(system: Array, x: Array, size: int) -> None:
    """Solve the system in place, without pivoting, which an M-matrix does not need."""
    for k in range(size):
        for i in range(k + 1, size):
            factor = system[i, k] / system[k, k]
            x[i] -= factor * x[k]
            for j in range(k + 1, size):
                system[i, j] -= factor * system[k, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            x[i] -= system[i, j] * x[j]
        x[i] /= system[i, i]


@inner
def balance(b: Beams, users: int, power: float, uplink: bool, limited: int) -> float:
    """Set the `shares` that give all users one SINR, and return it.

    `power` is that of all users together or, if `limited` is not negative, that of this user.
    The shares are the Perron vector of the coupling matrix. Noda's iteration finds it in a few rounds, where
    plain multiplication stalls for two users who mostly hear each other.
    """
    coupling = b.coupling
    shares = b.shares
    trial = b.trial
    high = math.inf
    for i in range(users):
        for j in range(users):
            heard = 0.0 if i == j else b.gains[j, i] if uplink else b.gains[i, j]
            coupling[i, j] = (heard + (1 / power if limited < 0 or j == limited else 0.0)) / b.gains[i, i]
    for turn in range(2 * MAX_ROUNDS):
        low = math.inf
        high = 0.0
        total = 0.0
        for i in range(users):
            trial[i] = 0.0
            for j in range(users):
                trial[i] += coupling[i, j] * shares[j]
            low = min(low, trial[i] / shares[i])
            high = max(high, trial[i] / shares[i])
        if not high - low > 1e-11 * high:
            break
        if turn % 2:
            for i in range(users):
                for j in range(users):
                    b.system[i, j] = (1 + 1e-12 if i == j else 0.0) - coupling[i, j] / high
            solve(b.system, trial, users)
        for i in range(users):
            total += trial[i] if trial[i] > 0 else math.nan
        if not total < math.inf:
            break
        for i in range(users):
            shares[i] = trial[i] / total
    return 1 / high


@inner
def in_basis(factors: Factors, first: int, end: int, b: Beams) -> int:
    """Set the `rows` of seats `first` to `end`, whose channel has been factorised. Returns their rank."""
    rank = as_variable(0)
    for k in range(first, end):
        b.shares[k - first] = 1 / (end - first)
        if factors.norms[k] > 0:
            length = math.sqrt(factors.norms[k])
            for j in range(first, end):
                b.rows[j - first, rank] = factors.triangle[k, j] * length if j >= k else 0j
            rank += 1
    return rank


@inner
def optimise(b: Beams, users: int, rank: int, power: float) -> None:
    """Go from beams that have been pointed, to the `shares` and the beams of the best max-min SINR."""
    sinr = 0.0
    for _ in range(MAX_ROUNDS):
        before = sinr
        sinr = balance(b, users, power, as_flag(True), as_variable(-1))
        if not sinr > before * (1 + 1e-10):
            break
        point(b, users, rank, power)


@inline
def sinr_of(b: Beams, users: int, i: int, power: float, uplink: bool) -> float:
    """Return the SINR of user i, when each user has `power` · `shares`."""
    noise = 1 / power
    for j in range(users):
        noise += 0.0 if i == j else (b.gains[j, i] if uplink else b.gains[i, j]) * b.shares[j]
    return b.gains[i, i] * b.shares[i] / noise


@inner
def precode(p: Params, factors: Factors, first: int, end: int, b: Beams, rates: Array) -> None:
    """Write the rates within the slot of seats `first` to `end`, whose channel has been factorised."""
    users = end - first
    rank = in_basis(factors, first, end, b)
    power = p.snr_at_one_metre
    point(b, users, rank, 0.0 if p.precoder == MRT else power)
    if p.precoder == OPTIMAL:
        optimise(b, users, rank, power)
    sinr = balance(b, users, power, as_flag(False), as_variable(-1)) if p.power == EQUAL_SINR else 0.0
    for i in range(users):
        own = sinr if p.power == EQUAL_SINR else sinr_of(b, users, i, power, as_flag(False))
        lanes.store(rates, (first + i, 0), capacity(lanes.cast(own, rates)))


# Iterations that choose the beams and powers of one slot, on the working memory of `precoders`.
#
# Powers are in units of σ² / β. Each function leaves the beams pointed, and the powers in `b.shares`.

_MOST_EXCESS = (
    1e10  # rates that need this many times the power of users who do not interfere are out of reach
)
_WMMSE_ROUNDS = 500


@inner
def scale(values: Array, users: int, total: float) -> None:
    """Scale the values so that they sum to `total`."""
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
