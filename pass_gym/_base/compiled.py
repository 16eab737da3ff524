"""The Numba decorators."""

import contextlib
import multiprocessing
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from pass_gym._base.checks import SetupError
from pass_gym._base.kernel_cache import ForgivingCache, digest
from pass_gym._base.linking import ForCallers

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so reference counting (_nrt) is off: its atomic counters would make
# threads that share an array wait for each other. Callers pass scratch arrays in.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": ForCallers}


class _Notice(event.Listener):
    """Says once why nothing seems to happen, if a person is watching. Worker processes keep quiet."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if self.said or not str(compilation.data["dispatcher"].py_func.__module__).startswith("pass_gym."):
            return
        self.said = True
        watched = "ipykernel" in sys.modules or (sys.__stderr__ is not None and sys.__stderr__.isatty())
        if watched and multiprocessing.parent_process() is None:
            print("pass-gym is compiling, which can take a minute. Later runs use a cache.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _needs_jit(*args: Any) -> Any:
    raise SetupError(
        "pass-gym cannot run with NUMBA_DISABLE_JIT set: its kernels use vector instructions that exist only "
        "in compiled code. Unset NUMBA_DISABLE_JIT."
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    Numba's cache watches only the function's own file. It names its files after `__qualname__`, so a
    digest there makes a change in any called function recompile this one.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, _needs_jit)
    function.__qualname__ += "_" + digest(Path(function.__code__.co_filename))
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        compiled._cache = ForgivingCache(function)
    return cast(Function, compiled)


def direct(function: Function) -> Function:
    """Call a kernel without Numba's type dispatch, which takes longer than a step does.

    Which arguments are None must follow from the last two. Every array must have the dtype and rank that it
    had in the first call, and be one that this package made or copied: C-ordered, aligned and writable.
    """
    compiled: Any = function
    entries: dict[tuple[type, ...], Any] = {}

    def call(*args: Any) -> Any:
        kinds = type(args[-1]), type(args[-2])
        if kinds not in entries:
            entries[kinds] = compiled.compile(tuple(map(numba.typeof, args)))
        return entries[kinds](*args)

    return function if function is _needs_jit else cast(Function, call)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inline(function: Function) -> Function:
    """Like `inner`, for a short function in a hot loop."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def kernel_of(function: Function) -> Function:
    """An `inner` function for Python to call."""
    source: Any = getattr(function, "py_func", function)
    return cast(Function, kernel(types.FunctionType(source.__code__, source.__globals__)))
