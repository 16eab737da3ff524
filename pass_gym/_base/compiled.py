"""How Numba compiles our kernels: the decorators, and their cache on disk."""

import ast
import contextlib
import functools
import hashlib
import multiprocessing
import re
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import codegen, config, event
from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult

from pass_gym._base.checks import SetupError
from pass_gym._base.files import try_writing
from pass_gym._base.terminal import alert

# Numba's cache on disk, made to notice every change and to survive damaged files.

_PACKAGE = Path(__file__).parents[1]
_BESIDE = ("agents", "baselines")  # in a clone, these lie beside the package's folder
_IMPORT = re.compile(r"^ *((?:from|import) (?:\\\r?\n|\([^)]*\)|.)*)", re.MULTILINE)


def _place(name: str) -> Path | None:
    """Return the path of one of our modules or packages, without the suffix."""
    top, *parts = name.split(".")
    if top != "pass_gym":
        return None
    beside = parts and parts[0] in _BESIDE and not (_PACKAGE / parts[0]).is_dir()
    return (_PACKAGE.parent if beside else _PACKAGE).joinpath(*parts)


def _files(place: Path) -> list[Path]:
    """Whoever holds a package can reach every module in it."""
    return sorted(place.rglob("*.py")) if place.is_dir() else [place.with_suffix(".py")]


def _imported(path: Path, text: str) -> Iterator[Path]:
    """Only the import statements are parsed: whole files would slow down every start."""
    for statement in _IMPORT.findall(text):
        try:
            node = ast.parse(statement).body[0]
        except SyntaxError:  # a line of a docstring
            continue
        if isinstance(node, ast.Import):
            for place in filter(None, (_place(alias.name) for alias in node.names)):
                yield from _files(place)
        elif isinstance(node, ast.ImportFrom):
            name = node.module or ""
            source = path.parents[node.level - 1].joinpath(*name.split(".")) if node.level else _place(name)
            if source is not None and source.is_dir():
                yield source / "__init__.py"
                for alias in node.names:
                    yield from _files(source if alias.name == "*" else source / alias.name)
            elif source is not None:
                yield source.with_suffix(".py")


@functools.cache
def _source(path: Path) -> tuple[bytes, list[Path]]:
    """A file's content, and the files of this package that it imports."""
    content = path.read_bytes()
    return content, [one for one in dict.fromkeys(_imported(path, content.decode())) if one.is_file()]


@functools.cache
def digest(path: Path) -> str:
    """A hash of a file and of all that it imports from this package, directly or not."""
    found = [path] if path.is_file() else []
    for one in found:
        found += [other for other in _source(one)[1] if other not in found]
    return hashlib.sha256(b"".join(_source(one)[0] for one in found)).hexdigest()[:12]


@functools.cache
def processor() -> str:
    """A hash of the kind of CPU that Numba compiles for."""
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), codegen.get_host_cpu_features()
    return hashlib.sha256(repr((host, config.CPU_NAME, config.CPU_FEATURES)).encode()).hexdigest()[:8]


class _QuickToRefuse:
    """Numba tries a folder with `tempfile`: see `try_writing`."""

    def ensure_cache_path(self: Any) -> None:
        try_writing(Path(self.get_cache_path()))


class _Files(CompileResultCacheImpl):
    _locator_classes: ClassVar[list[type]] = [
        type(locator.__name__, (_QuickToRefuse, locator), {})
        for locator in CompileResultCacheImpl._locator_classes
    ]

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """Numba numbers the files of all CPUs in one series, so two that save at once can take one name."""
        return super().get_filename_base(f"{fullname}_{processor()}", abiflags)


class ForgivingCache(FunctionCache):
    """What cannot be read is compiled again, and what cannot be written is used all the same."""

    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: BaseContext) -> CompileResult | None:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that save different signatures at one moment can take the same file's name.
        return found if found is not None and tuple(found.signature.args) == tuple(sig) else None

    def save_overload(self, sig: object, data: CompileResult) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(sig, data)


# Compiles a function only as far as its callers need it.
#
# Numba optimises every function and makes machine code of it, and then does both again inside each caller. A
# function that Python never calls needs neither. Leaving them to the kernel nearly halves the time that a
# search takes to compile, and the kernel runs as fast.


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class ForCallers(Compiler):
    """A `pipeline_class` for `numba.njit`."""

    def compile_extra(self, func: types.FunctionType) -> CompileResult:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _Unfinished(context.codegen(), func.__qualname__)
        result = super().compile_extra(func)
        key = list[
            Any
        ]().clear  # Numba finds a function by its entry point, which must be a built-in of its own
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


# The Numba decorators.

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so reference counting (_nrt) is off: its atomic counters would make
# threads that share an array wait for each other. Callers pass scratch arrays in.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": ForCallers}


class _Notice(event.Listener):
    """Says once why nothing seems to happen. Our workers tell their caller, and other children keep quiet."""

    given = False
    tell_caller: Callable[[], None] | None = None

    def give(self) -> None:
        if self.given:
            return
        self.given = True
        if self.tell_caller is not None:
            self.tell_caller()
        elif sys.stderr is not None and multiprocessing.parent_process() is None:
            alert("pass-gym is compiling, which can take a minute. Later runs use a cache.")

    def on_start(self, compilation: event.Event) -> None:
        if str(compilation.data["dispatcher"].py_func.__module__).startswith("pass_gym."):
            self.give()

    def on_end(self, compilation: event.Event) -> None:
        pass


COMPILING_NOTICE = _Notice()
event.register("numba:compile", COMPILING_NOTICE)


def _needs_jit(*args: object) -> Any:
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

    def call(*args: object) -> Any:
        kinds = type(args[-1]), type(args[-2])
        if kinds not in entries:
            entries[kinds] = compiled.compile(tuple(map(numba.typeof, args)))
        return entries[kinds](*args)

    return function if function is _needs_jit else cast(Function, call)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inline(function: Function) -> Function:
    """Compile a short function in a hot loop, as `inner` does, into each of its callers."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def kernel_of(function: Function) -> Function:
    """An `inner` function for Python to call."""
    source: Any = getattr(function, "py_func", function)
    return cast(Function, kernel(types.FunctionType(source.__code__, source.__globals__)))
