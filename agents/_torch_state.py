"""Keeps the agents from depending on the process's global state, and from changing it."""

import contextlib
import functools
import random
import time
from collections.abc import Callable, Iterator

import numpy as np
import torch

from pass_gym._evaluation.play import GENERATORS

_TURN_SECONDS = 0.25
_Setters = list[Callable[[], object]]


def _as_it_is() -> _Setters:
    """Calls that bring back the present state of all that threads share."""
    generators = torch.default_generator, *torch.cuda.default_generators
    return [
        functools.partial(random.setstate, random.getstate()),
        functools.partial(np.random.set_state, np.random.get_state(legacy=False)),
        *(functools.partial(one.set_state, one.get_state()) for one in generators),
        functools.partial(torch.set_default_dtype, torch.get_default_dtype()),
        functools.partial(torch.set_num_threads, torch.get_num_threads()),
    ]


class Turns:
    """Stable-Baselines3 can only draw from the global generators, so threads have them in turn."""

    def __init__(self) -> None:
        self._turn = contextlib.ExitStack()

    def begin(self, state: _Setters) -> None:
        self._turn.enter_context(GENERATORS)
        for put_back in _as_it_is():
            self._turn.callback(put_back)
        for setter in state:
            setter()
        self._began = time.monotonic()

    def end(self) -> None:
        self._turn.close()

    def let_others_in(self) -> None:
        """End the turn now and then, so that a thread that loads or plays an agent need not wait for a whole
        run.
        """
        if time.monotonic() - self._began > _TURN_SECONDS:
            ours = _as_it_is()
            self.end()
            time.sleep(0.001)  # or this thread would have the lock again before another wakes
            self.begin(ours)


@contextlib.contextmanager
def own_state() -> Iterator[Turns]:
    """Set torch up for making and training networks: in float32, on one thread of the CPU, and with
    gradients.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        stack.enter_context(torch.autocast("cpu", enabled=False))
        if torch.get_default_device().type != "cpu":  # it slows every call down
            stack.enter_context(torch.device("cpu"))
        turns = Turns()
        stack.callback(turns.end)
        # The networks are too small to gain from more threads.
        turns.begin([lambda: torch.set_default_dtype(torch.float32), lambda: torch.set_num_threads(1)])
        yield turns


@contextlib.contextmanager
def acting() -> Iterator[None]:
    """Set torch up for running a network in its own precision."""
    with torch.inference_mode(), torch.autocast("cpu", enabled=False):
        yield
