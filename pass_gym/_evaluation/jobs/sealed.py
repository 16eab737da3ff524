"""A value as it is now, packed for another process."""

import importlib
import pickle
import sys
import threading
from typing import Any

import cloudpickle

from pass_gym._base.checks import SetupError
from pass_gym._evaluation.jobs.fingerprint import Fingerprint
from pass_gym._evaluation.jobs.sources import file_digest, file_of

_REGISTRY = threading.Lock()
_OPENED: dict[str, str | None] = {}
"""In a worker: the source of each of the user's modules, when a job last came with it."""


def _source(module: str) -> str | None:
    try:
        return file_digest(file_of(module) or "")
    except OSError:
        return None


def _with_modules(value: Any, names: set[str]) -> bytes:
    """The functions and classes of these modules go as they are in memory, with the globals that they use."""
    with _REGISTRY:
        modules = [sys.modules[name] for name in names - cloudpickle.list_registry_pickle_by_value()]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return bytes(cloudpickle.dumps(value))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


class Sealed:
    """Open it only in another process: here, cloudpickle would put copies into the user's own classes.

    Attributes:
        whole: False if the other process must import some of the user's code, and so gets it as in its file.
    """

    def __init__(self, value: Any, content: Fingerprint) -> None:
        files = [file_of(name) or "" for name in content.modules]
        self._path = [
            folder for folder in sys.path if folder and any(file.startswith(folder) for file in files)
        ]
        self._sources = {name: _source(name) for name in content.modules}
        try:
            self._payload, self.whole = _with_modules(value, content.modules), not content.imports
        except Exception:  # a module holds a lock, say
            self._payload, self.whole = cloudpickle.dumps(value), False

    def open(self) -> Any:
        if any(_OPENED.get(name, source) != source for name, source in self._sources.items()):
            for name in _OPENED:  # all, since each may hold parts of the one that was edited
                sys.modules.pop(name, None)
            importlib.invalidate_caches()
        sys.path[:] = dict.fromkeys([*self._path, *sys.path])  # it may have grown since the worker started
        _OPENED.update(self._sources)
        value = pickle.loads(self._payload)
        for name, source in self._sources.items():
            if (name in sys.modules or not self.whole) and _source(name) not in (source, None):
                _OPENED[name] = None
                raise SetupError(
                    f"A worker has another version of your module {name}. Copy yours to {file_of(name)}."
                )
        return value
