"""The Numba decorators, and the names of the types that compiled code passes around."""

import functools
import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
Params = Any
"""A NumPy record of dtype `params.PARAMS`, whose fields compiled code reads as attributes."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so reference counting (_nrt) is off: its atomic counters would make
# threads that share an array wait for each other. Callers pass scratch arrays in.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CACHE_LINE = 256


@functools.cache
def _digest(folder: Path) -> str:
    """A hash of all the compiled source that a function in `folder` can call."""
    sources = [path.read_bytes() for path in sorted({*folder.glob("*.py"), *_core_files()})]
    compiled = [source for source in sources if b"_core.compile import" in source or b"numba" in source]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def _core_files() -> list[Path]:
    return list(Path(__file__).parent.glob("*.py"))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    Numba's cache watches only the function's own file. It names its files after `__qualname__`, so a
    digest there makes a change in any called function recompile this one.
    """
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


def direct(function: Function) -> Function:
    """Call a kernel without Numba's type dispatch, which takes longer than a step does.

    Every call must have the argument types of the first.
    """
    compiled: Any = function
    entries: list[Any] = []

    def call(*args: Any) -> Any:
        if not entries:
            entries.append(compiled.compile(tuple(map(numba.typeof, args))))
        return entries[0](*args)

    return cast(Function, call)


def scratch_array(shape: tuple[int, ...], dtype: npt.DTypeLike = float) -> Array:
    """Zeros on cache lines of their own: threads that write to one line slow each other down."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 3 * _CACHE_LINE, np.uint8)
    start = _CACHE_LINE + -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Like `inner`, for a short function in a hot loop."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
