"""Ranks many candidates for one waveguide's channel column, on the paper's link and on any other.

With A = H̃⁻¹, Sherman-Morrison gives cost = tr A / score, where
score = (1 + hᴴAh) / (1 + hᴴ(A − A²/tr A)h). This orders candidates as the paper's ratio does. In this
form it stays accurate in float32 when the other waveguides do not span the users (N = K).
"""

from typing import Any, NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array, scratch_array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH, Lanes, padded
from pass_gym._physics.obstacles import boxes_of
from pass_gym._physics.zero_forcing import first_seat, value_of_costs
from pass_gym._settings.config import Config
from pass_gym._settings.params import EQUAL_SINR, Params, is_papers_link, search_params

# What searches need beyond the paper's link in an empty room. Kernels take None for it by default.


class AnyLinkScratch(NamedTuple):
    """One thread's working memory. Users are indexed by seat, and the last axis of lanes by candidate."""

    boxes: Array
    values: Array
    """Costs, and then rates."""
    traces: Array
    slot_scores: Array
    squares: Array
    users: Array
    amplitudes: Array
    """Entry [seat, n] is the amplitude from a waveguide whose antennas are in phase."""
    column: Array
    gains: Array
    sums: Array
    """Entry [i, j] is Σₙ amplitudes[i, n] · amplitudes[j, n] over those that stay.

    `peaks` has its largest term.
    """
    peaks: Array
    trials: Array
    """The candidates' x for each antenna, and in the last row their y."""
    repeats: Array


def needs_any_link(config: Config) -> bool:
    has_boxes = config.obstacles or config.clutter
    return bool(has_boxes or config.antenna_pitch) or not is_papers_link(search_params(config))


def any_link_scratch(config: Config, points: int = 0) -> AnyLinkScratch:
    """Make the working memory for grids of up to `points`."""
    users = config.num_users
    per_waveguide = config.antennas_per_waveguide
    slots = int(search_params(config)["slots"])
    return AnyLinkScratch(
        boxes=boxes_of(config),
        values=scratch_array((users, WIDTH), np.float32),
        traces=scratch_array((slots,)),
        slot_scores=scratch_array((slots, padded(points + 1) + WIDTH), np.float32),
        squares=scratch_array((users, WIDTH)),
        users=scratch_array((users, 2)),
        amplitudes=scratch_array((users, padded(config.num_waveguides)), np.float32),
        column=scratch_array((users, WIDTH), np.float32),
        gains=scratch_array((users, WIDTH), np.float32),
        sums=scratch_array((users, users), np.float32),
        peaks=scratch_array((users, users), np.float32),
        trials=scratch_array((per_waveguide + 1, WIDTH), np.float32),
        repeats=scratch_array((per_waveguide,), bool),
    )


FORM = np.dtype([(name, "f4") for name in ("above_real", "above_imag", "below_real", "below_imag")])
"""A coefficient of the quadratic forms above and below the score's fraction bar."""
_RIDGE = 1e-8  # of the mean channel gain: keeps H̃ invertible


@inner
def add_column(gram: Array, column: Array, sign: float) -> None:
    """gram ± hhᴴ, in the lower triangle."""
    for i in range(len(column)):
        value = complex(sign * column[i].real, sign * column[i].imag)
        for j in range(i + 1):
            gram[i, j] += value * column[j].conjugate()


@inner
def invert(gram: Array, inverse: Array, first: int, end: int) -> float:
    """Write the inverse of seats `first` to `end` of a Hermitian lower triangle, and return its trace.

    Goodnight's sweep operator, which keeps the result exactly Hermitian. Row K of `inverse` is scratch.
    """
    users = len(gram)
    ridge = 1e-30
    for i in range(first, end):
        ridge += gram[i, i].real * (_RIDGE / (end - first))
        for j in range(first, i + 1):
            inverse[i, j] = -gram[i, j]
    for i in range(first, end):
        inverse[i, i] -= ridge
    for pivot in range(first, end):
        scale = 1 / inverse[pivot, pivot].real
        for i in range(first, end):
            inverse[users, i] = inverse[i, pivot] if i >= pivot else inverse[pivot, i].conjugate()
        for i in range(first, end):
            value = complex(inverse[users, i].real * scale, inverse[users, i].imag * scale)
            for j in range(first, i + 1):
                inverse[i, j] -= value * inverse[users, j].conjugate()
            if i >= pivot:
                inverse[i, pivot] = value
        for j in range(first, pivot):
            inverse[pivot, j] = complex(inverse[users, j].real * scale, inverse[users, j].imag * -scale)
        inverse[pivot, pivot] = -scale
    trace = 0.0
    for i in range(first, end):
        inverse[i, i] = inverse[i, i].real
        trace += inverse[i, i].real
        for j in range(first, i):
            inverse[j, i] = inverse[i, j].conjugate()
    return trace


@inner
def prepare(gram: Array, inverse: Array, forms: Array, first: int, end: int) -> float:
    """Write the coefficients of the score's two quadratic forms, and return tr A."""
    trace = invert(gram, inverse, first, end)
    scale = 1 / trace
    for i in range(first, end):
        for j in range(first, i + 1):
            square = 0j
            for k in range(first, end):
                square += inverse[i, k] * inverse[k, j]
            entry = inverse[i, j]
            weight = 1.0 if i == j else 2.0
            forms[i, j].above_real = weight * entry.real
            forms[i, j].above_imag = -weight * entry.imag
            forms[i, j].below_real = weight * (entry.real - square.real * scale)
            forms[i, j].below_imag = -weight * (entry.imag - square.imag * scale)
    return trace


@inner
def score(
    forms: Array,
    base: Array,
    candidates: Array,
    count: int,
    column: Array,
    scores: Array,
    first: int,
    end: int,
) -> None:
    """`scores[q]` for the columns `base + candidates[:, :, q]`; `column` is scratch."""
    if end - first == 1:  # the second form vanishes
        x = lanes.cast(base[first].real, scores)
        y = lanes.cast(base[first].imag, scores)
        form = forms[first, first].above_real
        for q in range(0, count, WIDTH):
            a = lanes.load(candidates, (REAL, first, q)) + x
            b = lanes.load(candidates, (IMAG, first, q)) + y
            lanes.store(scores, (q,), (a * a + b * b) * form + 1.0)
        return
    for q in range(0, count, WIDTH):
        above = below = lanes.cast(1.0, scores)
        for i in range(first, end):
            a = lanes.load(candidates, (REAL, i, q)) + base[i].real
            b = lanes.load(candidates, (IMAG, i, q)) + base[i].imag
            lanes.store(column, (i, REAL, 0), a)
            lanes.store(column, (i, IMAG, 0), b)
            power = a * a + b * b
            above += power * forms[i, i].above_real
            below += power * forms[i, i].below_real
            for j in range(first, i):
                c = lanes.load(column, (j, REAL, 0))
                d = lanes.load(column, (j, IMAG, 0))
                real, imag = a * c + b * d, a * d - b * c
                above += real * forms[i, j].above_real + imag * forms[i, j].above_imag
                below += real * forms[i, j].below_real + imag * forms[i, j].below_imag
        lanes.store(scores, (q,), above / below)


@inline
def best(scores: Array, count: int) -> int:
    """The first of the highest positive `scores[:count]`, or −1."""
    lanes.store(scores, (count,), 0.0)
    top = where = lanes.cast(0.0, scores)
    index = lanes.cast(lanes.count_from(0) * -1.0, scores)
    for q in range(0, count, WIDTH):
        values = lanes.load(scores, (q,))
        where = lanes.where_less(top, values, index, where)
        top = lanes.where_less(top, values, values, top)
        index -= WIDTH
    highest = lanes.largest(top)
    return int(-lanes.largest(lanes.where_less(top, highest, -1e30, where))) if highest > 0 else -1


# Values many candidates for one waveguide's channel column on any zero-forcing link.


@inner
def prepare_slots(p: Params, gram: Array, inverse: Array, forms: Array, link: AnyLinkScratch) -> None:
    for slot in range(p.slots):
        first = first_seat(p, len(gram), slot)
        end = first_seat(p, len(gram), slot + 1)
        link.traces[slot] = prepare(gram, inverse, forms, first, end)


@inner
def present_value(p: Params, gram: Array, inverse: Array, link: AnyLinkScratch) -> float:
    for slot in range(p.slots):
        invert(gram, inverse, first_seat(p, len(gram), slot), first_seat(p, len(gram), slot + 1))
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
            score(forms, base, candidates, count, column, link.slot_scores[slot], first, end)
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
