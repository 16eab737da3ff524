"""Keeps an episode's draws from the global generators independent of what ran before it or beside it."""

import contextlib
import random
import sys
import threading
from collections.abc import Iterator

import numpy as np

GENERATORS = threading.RLock()
"""Held by the one thread that may use the global generators of Python, NumPy and torch."""


@contextlib.contextmanager
def own_generators(seed: int) -> Iterator[None]:
    """Meanwhile they are seeded, and this thread's alone. It loads neither torch nor CUDA."""
    for_python, for_numpy, for_torch = np.random.SeedSequence([seed, 2]).generate_state(3).tolist()
    torch = sys.modules.get("torch")
    of_torch = [torch.default_generator, *torch.cuda.default_generators] if torch else []
    with GENERATORS, contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(for_python)
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))
        np.random.seed(for_numpy)
        for generator in of_torch:
            restore.callback(generator.set_state, generator.get_state())
            generator.manual_seed(for_torch)
        yield
