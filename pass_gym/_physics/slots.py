"""Time slots and objectives, for sixteen cases at once.

User k is in slot k mod S. Compiled code seats the users slot by slot, so that each slot is a run of seats.
`rates` has a row of lanes for each seat.
"""

from pass_gym._base import lanes
from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import Lanes
from pass_gym._base.numbers import least, most
from pass_gym._settings.params import EQUAL_SINR, MAX_MIN, Params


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
    """From the rates within each slot to those over the block.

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
