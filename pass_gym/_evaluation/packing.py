"""Copies a value as it is in memory, with the user's code: for another process, or for later in this one."""

import enum
import io
import pickle
import random
import sys
import threading
import types
from collections.abc import Callable
from multiprocessing import connection
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from pass_gym._base.sources import users_file
from pass_gym._sb3.training import is_sb3s
from pass_gym._settings.config import Config
from pass_gym._settings.task import Task

_REGISTRY = threading.RLock()
"""cloudpickle has one list, for all threads, of the modules that it copies."""
_ONLY_FOR_LEARNING = ("replay_buffer", "rollout_buffer", "_logger")


def _pythons_generator() -> random.Random:
    return random.random.__self__  # type: ignore[attr-defined]


def _numpys_generator() -> np.random.RandomState:
    return np.random.rand.__self__  # type: ignore[attr-defined]


def _module_of(value: object) -> str | None:
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, type | types.FunctionType) and isinstance(value.__module__, str):
        return value.__module__
    return None


def _is_users(module: str | None) -> bool:
    return module is not None and (
        module == "__main__" or module not in sys.modules or bool(users_file(module))
    )


class _Packer(cloudpickle.Pickler):
    """The user's functions and classes go whole, and not by their names."""

    def __init__(self) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        self.modules: set[str | None] = set()
        self._registered: list[types.ModuleType] = []

    def pack(self, value: object) -> bytes:
        with _REGISTRY:
            try:
                self.dump(value)
            finally:
                for module in self._registered:
                    cloudpickle.unregister_pickle_by_value(module)
        return self._file.getvalue()

    def reducer_override(self, value: object) -> Any:
        # Each episode seeds the global generators. A copy, as in a SciPy distribution, would miss that.
        if value is _numpys_generator():
            return _numpys_generator, ()
        if value is _pythons_generator():
            self.modules.add("random")
            return _pythons_generator, ()
        if isinstance(value, connection._ConnectionBase) or is_sb3s(value, "SubprocVecEnv"):
            raise pickle.PicklingError("A copy of a pipe would close the original.")
        if is_sb3s(value, "BaseAlgorithm"):
            return object.__new__, (type(value),), {**vars(value), **dict.fromkeys(_ONLY_FOR_LEARNING)}
        module = _module_of(value)
        self.modules.add(module)
        if module and users_file(module) and module not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[module])
            self._registered.append(sys.modules[module])
        return super().reducer_override(value)


def packed(value: object) -> bytes:
    return _Packer().pack(value)


def unpacked(payload: bytes) -> Any:
    """Only in another process: here, cloudpickle would put copies into the user's own classes."""
    return pickle.loads(payload)


class Contents(NamedTuple):
    has_users_code: bool
    has_random: bool
    """Whether it holds Python's `random` module, or one of its functions."""


def contents_of(value: object) -> Contents | None:
    """Tell what a value holds. Return None if it cannot be packed."""
    packer = _Packer()
    try:
        packer.pack(value)
    except Exception:  # locks, open files and pipes each have their own kinds
        return None
    return Contents(any(map(_is_users, packer.modules)), "random" in packer.modules)


class LazyPickle:
    """It is packed only when a pool sends it, and arrives as the value itself."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __reduce__(self) -> Any:
        return unpacked, (packed(self._value),)


def run_portably(job: Callable[[], Any]) -> Any:
    """Run a job on a worker. The user's own kind of error may not survive the way back."""
    try:
        return job()
    except Exception as error:
        try:
            pickle.loads(pickle.dumps(error))
        except Exception:
            raise RuntimeError(repr(error)) from error
        raise


class _Kept(NamedTuple):
    """Stands for what cannot be pickled, such as a lock."""

    value: Any


def _itself(value: object) -> Any:
    return value


class _Freezer(_Packer):
    """Packs a value whose copies have the `shared` objects in common with the original."""

    def __init__(self) -> None:
        super().__init__()
        self.shared: list[Any] = []

    def persistent_id(self, value: object) -> int | None:
        is_common_class = isinstance(value, type) and issubclass(value, enum.Enum | Task)
        if type(value) is _Kept:
            value = value.value
        elif not (isinstance(value, Config) or is_common_class):
            return None
        self.shared.append(value)
        return len(self.shared) - 1

    def reducer_override(self, value: object) -> Any:
        try:
            reduced = super().reducer_override(value)
            if isinstance(value, type):
                return _as_new_class(reduced)
            if reduced is not NotImplemented or isinstance(value, types.FunctionType):
                return reduced
            if type(value) in self.dispatch_table:
                return self.dispatch_table[type(value)](value)
            return value.__reduce_ex__(self.proto)
        except Exception:  # each kind of object refuses in its own way
            return _itself, (_Kept(value),)


def _as_new_class(reduced: Any) -> Any:
    """cloudpickle gives a class a tracking id, by which it would find the original here and rewrite it."""
    if reduced is NotImplemented or reduced[0].__name__ != "_make_skeleton_class":
        return reduced
    make, (*arguments, _tracking_id, extra), *rest = reduced
    return make, (*arguments, None, extra), *rest


class _Thawer(pickle.Unpickler):
    def __init__(self, payload: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(payload))
        self._shared = shared

    def persistent_load(self, key: int) -> Any:
        return self._shared[key]


class Frozen:
    """A value as it is now, of which `thawed` gives a new copy each time.

    The copies share configs, and what cannot be pickled. Equal values share their bytes through
    `payloads`. A model of Stable-Baselines3 loses its buffers.
    """

    def __init__(self, value: object, payloads: dict[bytes, bytes]) -> None:
        freezer = _Freezer()
        payload = freezer.pack(value)
        self._payload = payloads.setdefault(payload, payload)
        self._shared = freezer.shared

    def thawed(self) -> Any:
        return _Thawer(self._payload, self._shared).load()

    def __reduce__(self) -> Any:
        """Another process gets the value, and makes its own copies."""
        return Frozen, (self.thawed(), {})
