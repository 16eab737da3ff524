"""The Numba decorators, and their cache."""

import functools
import hashlib
import re
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from pass_gym._base.checks import SetupError

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so reference counting (_nrt) is off: its atomic counters would make
# threads that share an array wait for each other. Callers pass scratch arrays in.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (pass_gym[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@functools.cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A file's content, and the files of this package that it imports."""
    content, modules = path.read_bytes(), []
    for module, names in _IMPORT.findall(content.decode()):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    paths = (_PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py") for module in modules)
    return content, [path for path in paths if path.is_file()]


@functools.cache
def _digest(path: Path) -> str:
    """A hash of a file and of all that it imports from this package, directly or not."""
    found = [path] if path.is_file() else []
    for one in found:
        found += [other for other in dict.fromkeys(_source(one)[1]) if other not in found]
    return hashlib.sha256(b"".join(_source(one)[0] for one in found)).hexdigest()[:12]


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
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(**_OPTIONS)(function))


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
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Like `inner`, for a short function in a hot loop."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def kernel_of(function: Function) -> Function:
    """An `inner` function for Python to call."""
    source: Any = getattr(function, "py_func", function)
    return cast(Function, kernel(types.FunctionType(source.__code__, source.__globals__)))
