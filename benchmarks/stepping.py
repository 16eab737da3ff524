"""A step's time beside an earlier release's: `python -m benchmarks.stepping SITE`.

SITE holds that release, as after `pip install --no-deps --target SITE SOURCE`. The two take turns.
"""

import os
import subprocess
import sys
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


def timed(site: str) -> list[float]:
    printed = subprocess.check_output(
        [sys.executable, "-c", _TIME], env={**os.environ, "PYTHONPATH": site}, cwd=Path(__file__).parent
    )
    return [float(word) for word in printed.split()]


if __name__ == "__main__":
    sites = str(Path(sys.argv[1]).resolve()), ""
    earlier, now = np.median([[timed(site) for site in sites] for _ in range(TURNS)], axis=0)
    for name, then, seconds in zip(NAMES, earlier, now, strict=True):
        print(f"{name}: {1e6 * seconds:.2f} against {1e6 * then:.2f} µs, {seconds / then:.2f} × the time")
