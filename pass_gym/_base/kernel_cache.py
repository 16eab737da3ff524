"""Numba's cache on disk, made to notice every change and to survive damaged files."""

import ast
import contextlib
import functools
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import llvmlite.binding as llvm
from numba.core import codegen, config
from numba.core.caching import CompileResultCacheImpl, FunctionCache

from pass_gym._base.files import try_writing

_PACKAGE = Path(__file__).parents[1]
_BESIDE = ("agents", "baselines")  # in a clone, these lie beside the package's folder
_IMPORT = re.compile(r"^ *((?:from|import) (?:\\\r?\n|\([^)]*\)|.)*)", re.MULTILINE)


def _place(name: str) -> Path | None:
    """Of one of our modules or packages, without the suffix."""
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

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that save different signatures at one moment can take the same file's name.
        return found if found is not None and tuple(found.signature.args) == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(sig, data)
