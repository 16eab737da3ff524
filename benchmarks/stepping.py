"""The time of a step and of a cold start, beside an earlier release's: `python -m benchmarks.stepping SITE`.

SITE holds that release, as after `pip install --no-deps --target SITE SOURCE`. The two take turns.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

NAMES = "single env", "256 envs, one thread", "the same in warehouse", "AutoAntenna in hall"
TURNS = 5
_TIME = """
from timing import *
from pass_gym import SCENARIOS
print(*seconds_per_unit(
    single_steps(ENV_ID, 20),
    vector_steps(256, 100, num_threads=1),
    vector_steps(256, 100, SCENARIOS["warehouse"], num_threads=1),
    vector_steps(256, 20, SCENARIOS["hall"], AUTO_ID, num_threads=1),
))
"""
STARTS = "the first step", "the first table"
_START = """
import time
began = time.perf_counter()
import gymnasium, pass_gym
env = gymnasium.make("MovableWaveguidePASS-Hall-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.perf_counter() - began)
pass_gym.compare({"paper": "delay-aware", "fixed": "best-fixed"}, env, verbose=False)
print(time.perf_counter() - began)
"""


def timed(script: str, site: str, **variables: str) -> list[float]:
    environment = {**os.environ, "PYTHONPATH": site, **variables}
    # Not in the repository's root, whose package would hide that of the site.
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=environment, cwd=Path(__file__).parent
    )
    return [float(word) for word in printed.split()]


def steps(site: str) -> list[float]:
    return [1e6 * seconds for seconds in timed(_TIME, site)]


def cold_start(site: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return timed(_START, site, NUMBA_CACHE_DIR=cache)


def report(measure: Callable[[str], list[float]], site: str, names: Sequence[str], unit: str) -> None:
    turns = [[measure(site), measure("")] for _ in range(TURNS)]
    for name, earlier, now in zip(names, *np.median(turns, axis=0), strict=True):
        print(f"{name}: {now:.2f} against {earlier:.2f} {unit}, {now / earlier:.2f} × the time")


if __name__ == "__main__":
    release = str(Path(sys.argv[1]).resolve())
    report(steps, release, NAMES, "µs")
    report(cold_start, release, STARTS, "s")
