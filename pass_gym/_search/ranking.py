"""Ranks many candidates for one waveguide's channel column h by the zero-forcing cost tr((H̃ + hhᴴ)⁻¹).

With A = H̃⁻¹, Sherman-Morrison gives cost = tr A / score, where
score = (1 + hᴴAh) / (1 + hᴴ(A − A²/tr A)h). This orders candidates as the paper's ratio does. In this
form it stays accurate in float32 when the other waveguides do not span the users (N = K).
"""

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH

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
