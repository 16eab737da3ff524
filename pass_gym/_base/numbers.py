"""Arithmetic for compiled code. Points are complex numbers x + jy."""

import math

from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inline, inner, kernel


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
