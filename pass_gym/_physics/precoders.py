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
    """[i, j]: the power that user i receives of beam j."""
    coupling: Array
    system: Array
    shares: Array
    """Of the total power."""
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
    """In place, without pivoting, which an M-matrix does not need."""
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
    """From beams that have been pointed, to the `shares` and the beams of the best max-min SINR."""
    sinr = 0.0
    for _ in range(MAX_ROUNDS):
        before = sinr
        sinr = balance(b, users, power, as_flag(True), as_variable(-1))
        if not sinr > before * (1 + 1e-10):
            break
        point(b, users, rank, power)


@inline
def sinr_of(b: Beams, users: int, i: int, power: float, uplink: bool) -> float:
    """Of user i, when each user has `power` · `shares`."""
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
