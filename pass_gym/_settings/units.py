"""Loops over the numbers of a task's entries, which run in every step."""

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.compiled import direct, kernel

RANGE = np.dtype([(name, "f8") for name in ("low", "high", "centre", "half_span")] + [("integer", "?")])
"""Of one number. −1 … 1 stands for `centre` ± `half_span`."""
_SINGLE_ERROR = 2.0**-22
"""What a few float32 operations can do to a number from −1 to 1."""
_DOUBLE_ERROR = 2.0**-50


@direct
@kernel
def to_units(rows: Array, ranges: Array) -> None:
    """From −1 … 1, in place. What differs from a whole number only by rounding becomes that number."""
    for w in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            scaled = rows[w, i]
            span = ranges[i]
            value = span.centre + scaled * span.half_span
            whole = np.floor(value + 0.5)
            error = _DOUBLE_ERROR * (abs(span.centre) + span.half_span)
            if np.float32(scaled) == scaled:  # it may have been through an action or an observation
                error += _SINGLE_ERROR * span.half_span
            if span.integer or abs(value - whole) <= error:
                value = whole
            rows[w, i] = min(max(value, span.low), span.high)


@direct
@kernel
def first_outside(rows: Array, ranges: Array, watched: Array) -> int:
    """Of the watched numbers, the first that is out of range in some row, or −1. The rows end with them."""
    first = rows.shape[1] - len(ranges)
    for i in range(len(ranges)):
        if not watched[i]:
            continue
        slack = _SINGLE_ERROR * ranges[i].half_span
        for w in range(rows.shape[0]):
            if not ranges[i].low - slack <= rows[w, first + i] <= ranges[i].high + slack:
                return i
    return -1
