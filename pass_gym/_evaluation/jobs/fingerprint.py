"""Identifies a policy or a setting by its content: its code, and all the values that the code can reach."""

import contextlib
import copyreg
import dis
import functools
import hashlib
import os
import sys
import threading
import types
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

import numpy as np
from numba.extending import is_jitted

from pass_gym._evaluation.jobs.sources import file_digest, file_of, is_library
from pass_gym._settings.config import Config

_LOCKS = type(threading.Lock()), type(threading.RLock())
_WRITTEN_IN_C = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE
_CODE = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable"),
    *("co_argcount", "co_kwonlyargcount", "co_flags"),
)
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__slotnames__", "_abc_impl", "__doc__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__dataclass_fields__"),
}
_DYNAMIC = {"eval", "exec", "globals", "__import__"}
_READERS = {
    *("open", "load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "read_text", "read_bytes", "read_csv"),
    *("environ", "getenv", "import_module"),
}
_MAKERS = "__init__", "__post_init__", "load", "save", "from_"
"""Methods whose names begin so do their reading before the play, and the object then holds what they read."""


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from (one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _is_found_by_name(value: Any, module: str) -> bool:
    found: Any = sys.modules.get(module)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


class Fingerprint:
    """It is the same in every process. Installed code counts by its name, and the user's own by what it does.

    Attributes:
        digest: Of all that could be read.
        doubts: What could not. With any, equal digests prove nothing.
        libraries: The installed packages that were met.
        modules: The user's own modules that were met.
        imports: Those of them that a function imports when it is called.
    """

    def __init__(self, value: Any, met: dict[int, tuple[int, Any]] | None = None) -> None:
        self.doubts: list[str] = []
        self.libraries, self.modules, self.imports = set[str](), set[str](), set[str]()
        self._hash, self._met = hashlib.sha256(), dict(met or {})
        self._add(value)
        self.digest = self._hash.hexdigest()
        self._met.clear()

    def _write(self, kind: str, content: bytes = b"") -> None:
        self._hash.update(f"{kind} {len(content)} ".encode() + content)

    def _add(self, value: Any) -> None:
        kind = type(value)
        if kind is str:
            self._write("str", value.encode(errors="surrogatepass"))
            if os.path.isfile(value):
                with contextlib.suppress(OSError):
                    self._write(file_digest(value))
        elif kind in (bytes, bytearray):
            self._write(kind.__name__, bytes(value))
        elif value is None or value is ... or kind in (bool, int, float, complex):
            self._write(hex(value) if kind is int else repr(value))
        elif kind is tuple:
            self._write(f"tuple of {len(value)}")
            for part in value:
                self._add(part)
        elif id(value) in self._met:
            self._write(f"as number {self._met[id(value)][0]}")
        else:
            self._met[id(value)] = len(self._met), value  # held, so that no other object gets its id
            try:
                self._add(self._parts(value))
            except Exception:  # each kind of object refuses to be read in its own way
                self.doubts.append(f"it holds a {kind.__qualname__}, whose content cannot be read")

    def _parts(self, value: Any) -> tuple[Any, ...]:
        kind, torch = type(value), sys.modules.get("torch")
        if kind is list:
            return "list", *value
        if kind in (dict, types.MappingProxyType):
            return "dict", *value.items()
        if isinstance(value, set | frozenset):  # their order differs from process to process
            return kind, *sorted(value, key=lambda member: Fingerprint(member, self._met).digest)
        if kind in (np.ndarray, np.memmap):
            return (
                "array",
                str(value.dtype),
                value.shape,
                value.tolist() if value.dtype.hasobject else value.tobytes(),
            )
        if torch and isinstance(value, torch.Tensor):
            flat = value.detach().cpu().contiguous().flatten()
            return kind, value.dtype, tuple(value.shape), flat.view(torch.uint8).numpy()
        if kind is types.CodeType:
            return tuple(getattr(value, name) for name in _CODE)
        if kind is types.FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            if self._is_library(value.__name__):
                return "module", value.__name__
            return "module", *(item for item in vars(value).items() if not item[0].startswith("__"))
        return kind, *self._state(value)

    def _is_library(self, module: str) -> bool:
        if found := is_library(module):
            self.libraries.add(module.partition(".")[0])
        elif module in sys.modules and (file := file_of(module)):
            if file.endswith(tuple(EXTENSION_SUFFIXES)):
                self._write(file_digest(file))
                return True
            self.modules |= {module} - {"__main__"}
        return found

    def _class(self, kind: type) -> tuple[Any, ...]:
        module = kind.__module__ if isinstance(kind.__module__, str) else "builtins"  # Cython's have none
        if self._is_library(module) and (kind.__flags__ & _WRITTEN_IN_C or _is_found_by_name(kind, module)):
            return "class", module, kind.__qualname__
        members = sorted(item for item in vars(kind).items() if item[0] not in _BOOKKEEPING)
        return "class", kind.__qualname__, type(kind), kind.__bases__, *members

    def _function(self, function: types.FunctionType) -> tuple[Any, ...]:
        module = function.__globals__.get("__name__") or "__main__"
        installed = self._is_library(module)
        if installed and _is_found_by_name(function, module):
            return "function", module, function.__qualname__
        held = function.__defaults__, function.__kwdefaults__, vars(function), function.__closure__
        return "function", function.__code__, *held, module if installed else self._reached(function)

    def _reached(self, function: types.FunctionType) -> dict[str, Any]:
        """The globals that it uses and the modules that it imports."""
        steps, space, reached = list(_instructions(function.__code__)), function.__globals__, {}
        outside = set() if function.__name__.startswith(_MAKERS) else _READERS
        for at, step in enumerate(steps):
            name, is_global = step.argval, step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            if step.opcode in dis.hasname and (name in outside or (is_global and name in _DYNAMIC)):
                self.doubts.append(f"{function.__qualname__} uses `{name}`, which may read anything")
            if is_global and name in space:
                reached[name] = space[name]
            elif step.opname == "IMPORT_NAME":
                level, members = steps[at - 2].argval, steps[at - 1].argval
                if level or not self._is_library(name):
                    module = reached[f"import {at}"] = __import__(name, space, None, members, level)
                    self.imports.add(module.__name__)
        return reached

    def _state(self, value: Any) -> tuple[Any, ...]:
        kind = type(value)
        if kind in _LOCKS:
            return ()
        if kind is types.GetSetDescriptorType:
            return (value.__qualname__,)
        if kind is types.CellType:
            return (value.cell_contents,)
        if kind is types.MethodType:
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, staticmethod | classmethod):
            return (value.__func__,)
        if isinstance(value, functools.cached_property):
            return (value.func,)
        if is_jitted(value):
            return value.py_func, value.targetoptions
        if isinstance(value, Config):  # without its hash
            return tuple(sorted(vars(value).items()))
        if kind.__module__ == "stable_baselines3.common.distributions":  # without that of the last decision
            return tuple(item for item in vars(value).items() if not item[0].startswith("distribution"))
        if isinstance(value, os.PathLike):
            if os.path.isdir(value):
                self.doubts.append(f"it holds the folder {value}, from which it may read anything")
            return (os.fspath(value),)
        reduce = copyreg.dispatch_table.get(kind)
        reduced: Any = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # pickle would only name it
            module = getattr(value, "__module__", None) or kind.__module__
            return (module, reduced) if self._is_library(module) else (value.__wrapped__,)
        parts = [tuple(part) if isinstance(part, Iterator) else part for part in reduced]
        # The user's own `__getstate__` may leave out what matters.
        return *parts, None if is_library(str(kind.__module__)) else object.__getstate__(value)
