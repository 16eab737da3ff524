"""The types that compiled code passes around, and the names of their common indices."""

import math
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Struct = Any
"""One entry of a structured array, whose fields compiled code reads as attributes."""

X, Y, Z = range(3)
LOW, HIGH = range(2)
REAL, IMAG = range(2)
_CACHE_LINE = 256


def scratch_array(shape: tuple[int, ...], dtype: npt.DTypeLike = float) -> Array:
    """Zeros on cache lines of their own: threads that write to one line slow each other down."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 3 * _CACHE_LINE, np.uint8)
    start = _CACHE_LINE + -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def owned(*arrays: Array) -> list[Array]:
    """Fresh float64 copies, which are fit for a kernel that does not check its arguments."""
    return [np.array(array, float, order="C") for array in arrays]
