"""The time of a step and of a cold start, beside an earlier release's: `python -m benchmarks.stepping SITE`.

SITE holds that release, as after `pip install --no-deps --target SITE SOURCE`. The two take turns.
"""

import os
import subprocess
import sys
import tempfile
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


def cold_start(site: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return timed(_START, site, NUMBA_CACHE_DIR=cache)


if __name__ == "__main__":
    sites = str(Path(sys.argv[1]).resolve()), ""
    earlier, now = np.median([[timed(_TIME, site) for site in sites] for _ in range(TURNS)], axis=0)
    for name, then, seconds in zip(NAMES, earlier, now, strict=True):
        print(f"{name}: {1e6 * seconds:.2f} against {1e6 * then:.2f} µs, {seconds / then:.2f} × the time")
    earlier, now = np.median([[cold_start(site) for site in sites] for _ in range(TURNS)], axis=0)
    for name, then, seconds in zip(STARTS, earlier, now, strict=True):
        print(f"{name}: {seconds:.1f} against {then:.1f} s, {seconds / then:.2f} × the time")
