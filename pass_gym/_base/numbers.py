"""Arithmetic for compiled code. Points are complex numbers x + jy."""

import math

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import Array
from pass_gym._base.compiled import direct, inline, inner, kernel
from pass_gym._base.lanes import Lanes


@inline
def as_variable(constant: int) -> int:
    """Pass a constant as an ordinary argument.

    Numba would compile the called function once more, for this very constant.
    """
    return np.int64(constant)  # type: ignore[return-value]


@inline
def as_flag(constant: bool) -> bool:
    """Pass True or False as an ordinary argument, for the same reason as `as_variable`."""
    return np.bool_(constant)  # type: ignore[return-value]


@inline
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inner
def sort(values: Array) -> None:
    for i in range(1, len(values)):
        value = values[i]
        for j in range(i):  # no branch on the data, which for random actions cannot be predicted
            values[j], value = min(values[j], value), max(values[j], value)
        values[i] = value


@inline
def distance(a: complex, b: complex) -> float:
    return math.sqrt((a.real - b.real) ** 2 + (a.imag - b.imag) ** 2)


@inline
def clip_point(point: complex, low: complex, high: complex) -> complex:
    return complex(clip(point.real, low.real, high.real), clip(point.imag, low.imag, high.imag))


@kernel
def has_nan(values: Array) -> bool:
    found = False
    for i in range(values.size):
        found |= values.flat[i] != values.flat[i]
    return found


@direct
@kernel
def all_finite(values: Array, size: int) -> bool:
    finite = True
    for i in range(size):
        finite &= abs(values.flat[i]) < math.inf
    return finite


@inline
def least(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller value in each lane, or b if a is NaN."""
    return lanes.where_less(a, b, a, b)


@inline
def most(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger value in each lane, or b if a is NaN."""
    return lanes.where_less(b, a, a, b)


@inline
def capacity(sinr: Lanes) -> Lanes:
    """log₂(1 + sinr) in every lane, to 1e-13 in float64, and 0 where `sinr` is negative or NaN.

    LLVM's own logarithm takes the lanes one at a time. This sums the series of 2·artanh.
    """
    sinr = most(sinr, 0.0)
    mantissa, exponent = lanes.split(sinr + 1.0)
    excess = lanes.where_less(sinr, 0.4, sinr, mantissa - 1.0)
    z = excess / (excess + 2.0)
    square = z * z
    series = lanes.cast(1 / 15, sinr)
    for odd in range(13, 0, -2):
        series = series * square + 1 / odd
    return exponent + z * series * (2 / math.log(2.0))
