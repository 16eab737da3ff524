"""`lookahead` against `best-fixed` and `chase`: `python -m benchmarks.plain_opponents [rooms|layouts]`."""

import sys
import time
from dataclasses import replace

import numpy as np

import pass_gym
from benchmarks.tuning import TEST_SEED
from pass_gym import baselines

ROOMS = range(200, 224)
"""Seeds of `draw_room`. The planner and its opponents were tuned on 100 to 139."""
OPPONENTS = "at-rest", "best-fixed", "chase"


def rooms() -> None:
    leads = []
    for seed in ROOMS:
        policies = {name: name for name in ("lookahead", *OPPONENTS)}
        options = {"episodes": 8, "seed": TEST_SEED, "references": False, "verbose": False}
        result = pass_gym.compare(policies, pass_gym.draw_room(seed), **options)
        leads.append([])
        cells = []
        for name in OPPONENTS:
            summary = replace(result, against=name).summary()
            lead = 100 * summary["lookahead"]["difference"] / summary[name]["reward"]
            width = 100 * summary["lookahead"]["difference_ci95"] / summary[name]["reward"]
            leads[-1].append(lead)
            cells.append(f"{name} {lead:+.2f} ± {width:.2f}%{' BELOW' * (lead < -width)}")
        print(f"Room {seed}: lookahead leads {', '.join(cells)}", flush=True)
    over_each = dict(zip(OPPONENTS, np.median(leads, axis=0).round(1).tolist(), strict=True))
    over_better = np.median(np.min(np.array(leads)[:, 1:], axis=1))
    print(f"Median leads in %: {over_each}, and {over_better:.1f} over the better of the last two")


def layouts() -> None:
    for name in "hall", "warehouse":  # to load the compiled code
        baselines.make_policy("best-fixed", pass_gym.SCENARIOS[name])
    seconds = {}
    for name, room in pass_gym.BENCHMARK_ROOMS.items():
        began = time.perf_counter()
        baselines.make_policy("best-fixed", room)
        seconds[name] = time.perf_counter() - began
    slowest = max(seconds, key=lambda name: seconds[name])
    print(f"Finding the layout of best-fixed takes at most {seconds[slowest]:.1f} s, in {slowest}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("rooms", "layouts"):
        {"rooms": rooms, "layouts": layouts}[part]()
