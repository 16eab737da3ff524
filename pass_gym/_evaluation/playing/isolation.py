"""Keeps an episode from depending on what ran before it or beside it, and so on the number of workers."""

import contextlib
import copy
import random
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from pass_gym._settings.config import Config, calls_python
from pass_gym._traces.trace import Trace

Result = TypeVar("Result")
GENERATORS = threading.RLock()
"""Held by the one thread that may use the global generators of Python, NumPy and torch."""


def _deep_copy(value: Any, shared: list[Any]) -> Any:
    """The value itself if it cannot be copied."""
    try:
        return copy.deepcopy(value, {id(part): part for part in shared})
    except Exception:  # locks, open files and tensors each have their own kinds
        return value


def copy_of(policy: Any, stateless: Callable[[Any], bool]) -> Any:
    """A copy with its own state, or the policy itself if there can be none, as for a function.

    The two share their config, the attributes that are `stateless`, and those that cannot be copied.
    """
    parts = list(getattr(policy, "__dict__", {}).values())
    shared = [part for part in parts if isinstance(part, Config) or stateless(part)]
    if (whole := _deep_copy(policy, shared)) is not policy:
        return whole
    return _deep_copy(policy, [part for part in parts if _deep_copy(part, [policy, *shared]) is part])


def _runs_users_code(config: Config, policy: object) -> bool:
    """Our baselines and traces never draw from a global generator. A loaded network may."""
    return (
        calls_python(config)
        or config.task is not None
        or not isinstance(config.mobility, str | Trace)
        or not (policy is None or type(policy).__module__.startswith("pass_gym.baselines."))
    )


def _torch_generators() -> list[Any]:
    """Those that exist already: this loads neither torch nor CUDA."""
    torch = sys.modules.get("torch")
    return [] if torch is None else [torch.default_generator, *torch.cuda.default_generators]


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    for_python, for_numpy, for_torch = np.random.SeedSequence([seed, 2]).generate_state(3).tolist()
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(for_python)
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))
        np.random.seed(for_numpy)
        for generator in _torch_generators():
            restore.callback(generator.set_state, generator.get_state())
            generator.manual_seed(for_torch)
        yield


def _was_drawn_from(generator: Any) -> bool:
    unused = type(generator)(generator.device).manual_seed(generator.initial_seed())
    return not generator.get_state().equal(unused.get_state())


def with_own_generators(config: Config, policy: object, seed: int, work: Callable[[], Result]) -> Result:
    """Do the work with the global generators seeded by `seed` and to itself, then put them back."""
    if not _runs_users_code(config, policy):  # so these run side by side on threads
        return work()
    with GENERATORS:
        known = len(_torch_generators())
        with _seeded(seed):
            result = work()
        if any(map(_was_drawn_from, _torch_generators()[known:])):  # the policy loaded torch, unseeded
            with _seeded(seed):
                result = work()
        return result
