"""Training's speed beside an earlier release's: `python -m benchmarks.training SITE [STEPS]`.

SITE is a folder that holds that release, as after `pip install --no-deps --target SITE SOURCE`.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SEEDS = range(2)
_TRAIN = (
    "import sys; from pass_gym import SCENARIOS, agents; out, steps, seed = sys.argv[1:]; "
    "agents.train(SCENARIOS['hall'], out=out, steps=int(steps), seed=int(seed), verbose=False)"
)


def trained(site: str, steps: int, seed: int) -> tuple[float, dict[str, str]]:
    """The seconds of a whole process that trains on `hall`, and the last row of its curve."""
    with tempfile.TemporaryDirectory() as out:
        began, environment = time.perf_counter(), {**os.environ, "PYTHONPATH": site}
        subprocess.run(
            [sys.executable, "-c", _TRAIN, out, str(steps), str(seed)], env=environment, cwd=out, check=True
        )
        with Path(out, "learning_curve.csv").open() as file:
            return time.perf_counter() - began, list(csv.DictReader(file))[-1]


if __name__ == "__main__":
    sites = {"earlier": str(Path(sys.argv[1]).resolve()), "now": ""}
    steps, seconds = int(sys.argv[2]) if sys.argv[2:] else 1_000_000, dict.fromkeys(sites, 0.0)
    for site in sites.values():
        trained(site, 1, 0)  # to compile
    for seed in SEEDS:
        for name, site in sites.items():
            taken, last = trained(site, steps, seed)
            seconds[name] += taken
            speed, reward = int(last["steps"]) / taken, float(last["reward"])
            print(f"{name}, seed {seed}: {speed:,.0f} steps/s, reward {reward:.3f}", flush=True)
    print(f"{seconds['earlier'] / seconds['now']:.2f} × as fast")
