"""Time slots, objectives and zero forcing, for sixteen cases at once."""

import math
from typing import NamedTuple

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array, scratch_array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH, Lanes
from pass_gym._base.numbers import capacity, least, most
from pass_gym._settings.params import EQUAL_POWER, EQUAL_SINR, MAX_MIN, Params

# Time slots and objectives, for sixteen cases at once.
#
# User k is in slot k mod S. Compiled code seats the users slot by slot, so that each slot is a run of seats.
# `rates` has a row of lanes for each seat.


@inline
def first_seat(p: Params, users: int, slot: int) -> int:
    """Slot S begins where the last one ends."""
    return slot * (users // p.slots) + min(slot, users % p.slots)


@inline
def seat_of(p: Params, users: int, k: int) -> int:
    return first_seat(p, users, k % p.slots) + k // p.slots


@inline
def _smallest(rates: Array, first: int, end: int) -> Lanes:
    smallest = lanes.load(rates, (first, 0))
    for seat in range(first + 1, end):
        smallest = least(smallest, lanes.load(rates, (seat, 0)))
    return smallest


@inner
def share_time(p: Params, rates: Array) -> None:
    """Go from the rates within each slot to those over the block.

    With max-min power the slots' lengths are inverse to their smallest rates; else they are equal.
    """
    if p.slots == 1:
        return
    users = len(rates)
    total = lanes.cast(0.0, rates)
    for slot in range(p.slots):
        first = first_seat(p, users, slot)
        end = first_seat(p, users, slot + 1)
        length = 1.0 / _smallest(rates, first, end) if p.power == EQUAL_SINR else lanes.cast(1.0, rates)
        total += length
        for seat in range(first, end):
            lanes.store(rates, (seat, 0), lanes.load(rates, (seat, 0)) * length)
    scale = 1.0 / total
    for seat in range(users):  # a slot whose rate is 0 takes all the time, and gives 0 × ∞
        lanes.store(rates, (seat, 0), most(lanes.load(rates, (seat, 0)) * scale, 0.0))


@inner
def objective(p: Params, rates: Array) -> Lanes:
    if p.objective == MAX_MIN:
        return _smallest(rates, 0, len(rates))
    total = lanes.cast(0.0, rates)
    for seat in range(len(rates)):
        total += lanes.load(rates, (seat, 0))
    return total


# Zero forcing and its power allocations. A user's *cost* is the power that gives them unit gain.

_DEPENDENT = 1e-26  # of a row's squared norm: what rounding leaves of a row that the earlier ones span


class Factors(NamedTuple):
    """What `factorise` finds, by seat."""

    triangle: Array
    """On and below the diagonal, it has the mix of rows that makes each orthogonal row.

    Above it, `triangle[k, j]` is how much of orthogonal row k is in row j.
    """
    norms: Array
    """Squared, of the orthogonal rows."""
    costs: Array


def empty_factors(users: int) -> Factors:
    return Factors(scratch_array((users, users), complex), scratch_array((users,)), scratch_array((users,)))


@inner
def rate_for_cost(p: Params, cost: float) -> float:
    """log₂(1 + Γ), where Γ = P / (σ²·cost) and `cost` is the power that gives every user unit gain."""
    return math.log1p(p.snr_at_one_metre / cost) / math.log(2.0) if cost < math.inf else 0.0


@inline
def _dot(channel: Array, i: int, j: int) -> complex:
    """Σₙ conj(row i) · row j."""
    real = imag = lanes.cast(0.0, channel)
    for n in range(0, channel.shape[2], WIDTH):
        a = lanes.load(channel, (REAL, i, n))
        b = lanes.load(channel, (IMAG, i, n))
        c = lanes.load(channel, (REAL, j, n))
        d = lanes.load(channel, (IMAG, j, n))
        real += a * c + b * d
        imag += a * d - b * c
    return complex(lanes.total(real), lanes.total(imag))


@inner
def factorise(channel: Array, first: int, end: int, factors: Factors) -> float:
    """The costs diag((HᴴH)⁻¹) of seats `first` to `end`, and their sum. Overwrites `channel`.

    Gram-Schmidt makes the rows of T @ Hᴴ orthogonal, with squared norms dₖ; cost i is then Σₖ |Tₖᵢ|² / dₖ.
    Forming HᴴH would square the condition number. Users who cannot be told apart cost infinitely much.
    """
    triangle, norms, costs = factors
    for k in range(first, end):
        norms[k] = costs[k] = 0.0  # until row k's turn, `norms[k]` sums what the earlier rows take from it
    for k in range(first, end):
        norm = _dot(channel, k, k).real
        spanned = not norm > _DEPENDENT * norms[k] + 1e-300
        scale = 0.0 if spanned else 1 / norm
        norms[k] = 0.0 if spanned else norm
        triangle[k, k] = 1.0
        for i in range(first, k + 1):
            weight = triangle[k, i].real ** 2 + triangle[k, i].imag ** 2
            costs[i] += math.inf if spanned and weight > 1e-16 else weight * scale
        for j in range(k + 1, end):
            overlap = _dot(channel, k, j) * scale
            for n in range(0, channel.shape[2], WIDTH):
                a = lanes.load(channel, (REAL, k, n))
                b = lanes.load(channel, (IMAG, k, n))
                real = lanes.load(channel, (REAL, j, n)) - a * overlap.real + b * overlap.imag
                imag = lanes.load(channel, (IMAG, j, n)) - b * overlap.real - a * overlap.imag
                lanes.store(channel, (REAL, j, n), real)
                lanes.store(channel, (IMAG, j, n), imag)
            norms[j] += (overlap.real**2 + overlap.imag**2) * norm
            triangle[j, k] = 0.0
            triangle[k, j] = overlap
            for i in range(first, k + 1):
                triangle[j, i] -= overlap * triangle[k, i]
    total = 0.0
    for k in range(first, end):
        total += costs[k]
    return total


@inner
def aligned_costs(channel: Array, costs: Array) -> float:
    """The costs if users did not interfere, and their sum."""
    total = 0.0
    for k in range(len(costs)):
        costs[k] = 1 / _dot(channel, k, k).real
        total += costs[k]
    return total


@inline
def fill_water(p: Params, first: int, end: int, values: Array) -> None:
    """The level is measured from the lowest cost, so that a little power is not lost to rounding."""
    lowest = level = lanes.cast(math.inf, values)
    for seat in range(first, end):
        lowest = least(lanes.load(values, (seat, 0)), lowest)
    for _ in range(first, end):
        volume = lanes.cast(p.snr_at_one_metre, values)
        wet = lanes.cast(0.0, values)
        for seat in range(first, end):
            floor = lanes.load(values, (seat, 0)) - lowest
            volume += lanes.where_less(floor, level, floor, 0.0)
            wet += lanes.where_less(floor, level, 1.0, 0.0)
        level = volume / wet
    for seat in range(first, end):
        cost = lanes.load(values, (seat, 0))
        lanes.store(values, (seat, 0), capacity((level - (cost - lowest)) / cost))


@inner
def allocate(p: Params, values: Array) -> None:
    """Turn each seat's row of sixteen costs into its rates within its slot."""
    for slot in range(p.slots):
        first = first_seat(p, len(values), slot)
        end = first_seat(p, len(values), slot + 1)
        if p.power == EQUAL_SINR:
            total = lanes.cast(0.0, values)
            for seat in range(first, end):
                total += lanes.load(values, (seat, 0))
            rate = capacity(p.snr_at_one_metre / total)
            for seat in range(first, end):
                lanes.store(values, (seat, 0), rate)
        elif p.power == EQUAL_POWER:
            for seat in range(first, end):
                sinr = p.snr_at_one_metre / (end - first) / lanes.load(values, (seat, 0))
                lanes.store(values, (seat, 0), capacity(sinr))
        else:
            fill_water(p, first, end, values)


@inner
def value_of_costs(p: Params, values: Array) -> Lanes:
    """The objective for each seat's row of costs, which become the users' rates."""
    allocate(p, values)
    share_time(p, values)
    return objective(p, values)
