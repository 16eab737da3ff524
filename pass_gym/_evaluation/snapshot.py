"""Puts a user's env back as it was, after a policy has played in it.

It must be that very env, and no copy, since the policy may look at it.
"""

import collections
import copyreg
import functools
import io
import logging
import random
import sys
import threading
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from pass_gym._base.checks import InputError
from pass_gym._sb3.training import is_sb3s
from pass_gym._settings.config import Config

_CONSTANT = (type(None), int, float, str, bytes, type, types.ModuleType, Config, EnvSpec, logging.Logger)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Snapshot:
    """Notes the state of all that the `parts` hold, except what is `skipped`. A call restores it."""

    def __init__(self, parts: list[Any], skipped: Iterable[object]) -> None:
        self._undo: list[Callable[[], object]] = []
        self._seen = {id(value): value for value in (*parts, *skipped, sys.stdout, sys.stderr)}
        for part in parts:
            methods = [method for kind in type(part).__mro__ for method in vars(kind).values()]
            waiting = [*self._note(part, part), *_generators_of(methods)]
            while waiting:
                value = waiting.pop()
                if id(value) not in self._seen and not _is_constant(value):
                    self._seen[id(value)] = value
                    waiting += self._note(value, part)

    def __call__(self) -> None:
        for undo in self._undo:
            undo()

    def _later(self, function: Callable[..., object], *arguments: object) -> None:
        self._undo.append(functools.partial(function, *arguments))

    def _note(self, value: object, part: object) -> list[Any]:
        """Note the value's own state, and return the values that it holds."""
        torch = sys.modules.get("torch")
        if isinstance(value, dict):
            self._later(_refill_dict, value, dict(value))
            return list(value.values())
        if isinstance(value, list | collections.deque | set | bytearray):
            self._later(_refill, value, list(value))
            return list(value)
        if isinstance(value, tuple | frozenset):
            return list(value)
        if isinstance(value, np.ndarray):
            if value.flags.writeable:
                self._later(np.copyto, value, value.copy())
            return list(value.flat) if value.dtype == object else []
        if isinstance(value, np.random.Generator):
            self._later(setattr, value.bit_generator, "state", value.bit_generator.state)
        elif isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
            self._later(value.setstate, value.getstate())
        elif isinstance(value, np.random.RandomState) or (torch and isinstance(value, torch.Generator)):
            self._later(value.set_state, value.get_state())
        elif torch and isinstance(value, torch.Tensor):
            self._later(value.data.copy_, value.data.clone())
        elif isinstance(value, types.CellType):
            self._later(setattr, value, "cell_contents", value.cell_contents)
            return [value.cell_contents]
        elif isinstance(value, types.FunctionType):
            return [*_cells_of(value), value.__defaults__, vars(value), *_generators_of([value])]
        elif isinstance(value, types.MethodType | types.BuiltinMethodType):
            return [value.__self__]
        elif isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        elif isinstance(value, Iterator | io.IOBase | threading.Thread):
            raise InputError(
                f"The env's wrapper {type(part).__name__} holds a {type(value).__name__}, which could not be "
                "put back as it is after playing. Pass the env without that wrapper, or use "
                "pass_gym.with_wrappers, which makes new ones."
            )
        else:
            return self._note_attributes(value)
        return []

    def _note_attributes(self, value: object) -> list[Any]:
        names = copyreg._slotnames(type(value))  # type: ignore[attr-defined]  # as pickle finds them
        slots = {name: getattr(value, name) for name in names if hasattr(value, name)}
        for name, held in slots.items():
            self._later(object.__setattr__, value, name, held)
        return [getattr(value, "__dict__", None), *slots.values()]


def _is_constant(value: object) -> bool:
    """Whether playing leaves it alone, or all that it changes there is a cache."""
    is_closed = isinstance(value, io.IOBase) and value.closed
    is_compiled = type(value).__module__.startswith("numba.")
    return isinstance(value, _CONSTANT) or is_closed or is_compiled or is_sb3s(value, "BaseAlgorithm")


def _cells_of(function: types.FunctionType) -> list[types.CellType]:
    empty: Any = types.CellType()
    return [cell for cell in function.__closure__ or () if empty < cell]  # an empty cell is the least


def _generators_of(functions: Iterable[object]) -> list[Any]:
    """The random generators that the functions among these take from outside."""
    named = []
    for function in functions:
        if isinstance(function, types.FunctionType):
            named += [function.__globals__.get(name) for name in function.__code__.co_names]
            named += [cell.cell_contents for cell in _cells_of(function)]
    return [value for value in named if isinstance(value, _GENERATORS)]


def _refill_dict(mapping: dict[Any, Any], items: dict[Any, Any]) -> None:
    if list(map(id, mapping.values())) != list(map(id, items.values())) or mapping.keys() != items.keys():
        mapping.clear()
        for key, value in items.items():
            mapping[key] = value


def _refill(container: Any, items: list[Any]) -> None:
    container.clear()
    if isinstance(container, set):
        container.update(items)
    else:
        container.extend(items)
