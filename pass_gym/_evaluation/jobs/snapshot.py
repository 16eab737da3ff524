"""A value as it is now, with the user's code as it is in memory, packed for another process."""

import hashlib
import io
import pickle
import random
import sys
import threading
import types
from typing import Any

import cloudpickle
import numpy as np

from pass_gym._base.sources import users_file

_REGISTRY = threading.Lock()
"""cloudpickle has one list, for all threads, of the modules that it copies."""


def _pythons_generator() -> Any:
    return random.random.__self__  # type: ignore[attr-defined]


def _numpys_generator() -> Any:
    return np.random.rand.__self__  # type: ignore[attr-defined]


def _module_of(value: Any) -> str | None:
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, type | types.FunctionType) and isinstance(value.__module__, str):
        return value.__module__
    return None


class _Pickler(cloudpickle.Pickler):
    """With `copies_modules`, the user's functions and classes go whole, and not by their names."""

    def __init__(self, file: Any, copies_modules: bool) -> None:
        super().__init__(file)
        self.holds_random = False
        self._copies_modules = copies_modules
        self._registered: list[types.ModuleType] = []

    def dump(self, value: Any) -> None:
        with _REGISTRY:
            try:
                super().dump(value)
            finally:
                for module in self._registered:
                    cloudpickle.unregister_pickle_by_value(module)

    def reducer_override(self, value: Any) -> Any:
        # Each episode seeds the global generators. A copy, as in a SciPy distribution, would miss that.
        if value is _numpys_generator():
            return _numpys_generator, ()
        if value is _pythons_generator():
            self.holds_random = True
            return _pythons_generator, ()
        module = _module_of(value)
        if module == "random":
            self.holds_random = True
        if self._copies_modules and module is not None:
            self._register(module)
        return super().reducer_override(value)

    def _register(self, module: str) -> None:
        if users_file(module) and module not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[module])
            self._registered.append(sys.modules[module])


class Snapshot:
    """Open it only in another process: here, cloudpickle would put copies into the user's own classes.

    Attributes:
        is_whole: False if the other process must import the user's code, and so gets it as in its files.
        holds_random: Whether it holds Python's `random` module, or one of its functions.
    """

    def __init__(self, value: Any) -> None:
        try:
            self._take(value, copies_modules=True)
        except Exception:  # a module holds a lock, say
            self._take(value, copies_modules=False)

    def _take(self, value: Any, copies_modules: bool) -> None:
        file = io.BytesIO()
        pickler = _Pickler(file, copies_modules)
        pickler.dump(value)
        self._payload = file.getvalue()
        self.is_whole = copies_modules
        self.holds_random = pickler.holds_random

    def open(self) -> Any:
        return pickle.loads(self._payload)


class _TolerantPickler(_Pickler):
    """What cannot be pickled, such as a lock or an open file, counts by its identity."""

    def reducer_override(self, value: Any) -> Any:
        try:
            reduced = super().reducer_override(value)
            if reduced is not NotImplemented or isinstance(value, type | types.FunctionType):
                return reduced
            if type(value) in self.dispatch_table:
                return self.dispatch_table[type(value)](value)
            return value.__reduce_ex__(self.proto)
        except Exception:  # each kind of object refuses in its own way
            return int, (id(value),)


def state_digest(value: Any) -> str | None:
    """Within one process, it changes if anything that the value holds does. None if that cannot be told."""
    file = io.BytesIO()
    try:
        _TolerantPickler(file, copies_modules=True).dump(value)
    except Exception:
        return None
    return hashlib.sha256(file.getbuffer()).hexdigest()
