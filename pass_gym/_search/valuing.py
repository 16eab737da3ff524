"""Values many candidates for one waveguide's channel column on any zero-forcing link."""

from typing import Any

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH, Lanes
from pass_gym._physics.slots import first_seat
from pass_gym._physics.zero_forcing import value_of_costs
from pass_gym._search import ranking
from pass_gym._search.any_link import AnyLinkScratch
from pass_gym._settings.params import EQUAL_SINR, Params


@inner
def prepare_slots(p: Params, gram: Array, inverse: Array, forms: Array, link: AnyLinkScratch) -> None:
    for slot in range(p.slots):
        first = first_seat(p, len(gram), slot)
        end = first_seat(p, len(gram), slot + 1)
        link.traces[slot] = ranking.prepare(gram, inverse, forms, first, end)


@inner
def present_value(p: Params, gram: Array, inverse: Array, link: AnyLinkScratch) -> float:
    for slot in range(p.slots):
        ranking.invert(gram, inverse, first_seat(p, len(gram), slot), first_seat(p, len(gram), slot + 1))
    for seat in range(len(gram)):
        lanes.store(link.values, (seat, 0), inverse[seat, seat].real)
    return lanes.largest(value_of_costs(p, link.values))


@inline
def _entry(base: Array, candidates: Array, seat: int, q: int, like: Array) -> tuple[Lanes, Lanes]:
    real = lanes.cast(lanes.load(candidates, (REAL, seat, q)), like) + base[seat].real
    return real, lanes.cast(lanes.load(candidates, (IMAG, seat, q)), like) + base[seat].imag


@inline
def _own_costs(
    inverse: Array, base: Array, candidates: Array, q: int, first: int, end: int, link: AnyLinkScratch
) -> None:
    """Aₖₖ − |(Ah)ₖ|² / (1 + hᴴAh), by Sherman-Morrison. It needs float64 when A is near singular."""
    below = lanes.cast(1.0, link.squares)
    for i in range(first, end):
        real = imag = lanes.cast(0.0, link.squares)
        for j in range(first, end):
            a, b = _entry(base, candidates, j, q, link.squares)
            real += a * inverse[i, j].real - b * inverse[i, j].imag
            imag += b * inverse[i, j].real + a * inverse[i, j].imag
        a, b = _entry(base, candidates, i, q, link.squares)
        below += a * real + b * imag
        lanes.store(link.squares, (i, 0), real * real + imag * imag)
    for i in range(first, end):
        own = inverse[i, i].real
        cost = own / below if end - first == 1 else own - lanes.load(link.squares, (i, 0)) / below
        lanes.store(link.values, (i, 0), cost)


@inner
def value_candidates(p: Params, w: Any, count: int, scores: Array, link: AnyLinkScratch) -> None:
    """`scores[q]` is the objective with the column `base + candidates[:, :, q]` of the `Workspace` w."""
    inverse = w.inverse
    forms = w.forms
    base = w.base
    candidates = w.candidates
    column = w.column
    users = len(base)
    if p.power == EQUAL_SINR:
        for slot in range(p.slots):
            first = first_seat(p, users, slot)
            end = first_seat(p, users, slot + 1)
            ranking.score(forms, base, candidates, count, column, link.slot_scores[slot], first, end)
    for q in range(0, count, WIDTH):
        end = 0
        for slot in range(p.slots):
            first = end
            end = first_seat(p, users, slot + 1)
            if p.power == EQUAL_SINR:  # only the sum of a slot's costs counts
                cost = link.traces[slot] / (end - first) / lanes.load(link.slot_scores, (slot, q))
                for seat in range(first, end):
                    lanes.store(link.values, (seat, 0), cost)
            else:
                _own_costs(inverse, base, candidates, q, first, end, link)
        lanes.store(scores, (q,), value_of_costs(p, link.values))
