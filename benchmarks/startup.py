"""From starting Python to the end of the first step."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.timing import ENV_ID, Results

_FIRST_STEP = (
    f"import gymnasium; e = gymnasium.make('pass_gym:{ENV_ID}'); e.reset(); e.step(e.action_space.sample())"
)


def run() -> Results:
    with tempfile.TemporaryDirectory() as cache:
        for state in "cold", "warm":
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", _FIRST_STEP], env={**os.environ, "NUMBA_CACHE_DIR": cache}, check=True
            )
            yield f"import, make and first step, {state} cache", f"{time.perf_counter() - began:.2f} s"
