"""Policies on recorded pedestrians: `python compare_on_trace.py [FILE [FPS [UNIT]]]`.

Without a file, it makes up a crowd that crosses a hall.
"""

import math
import sys
from pathlib import Path

import numpy as np

import pass_gym
from pass_gym import baselines


def made_up_crowd(path: Path) -> Path:
    rng = np.random.default_rng(0)
    rows = []
    for person in range(100):
        start = rng.uniform(0, 200)
        lane = rng.uniform(0, 10)
        speed = rng.uniform(0.9, 1.6)
        rows += [(start + x / speed, person, x if person % 2 else 20 - x, lane) for x in range(21)]
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, rows, "%g", ",", header="time,id,x,y", comments="")
    return path


file, fps, unit = [*sys.argv[1:], None, None, None][:3]
if file is None:
    file = made_up_crowd(Path("results/crowd.csv"))
trace = pass_gym.load_trace(file, fps=float(fps) if fps else None, unit=unit)
print(trace)

# People cross such a scene in seconds: short blocks, a low ceiling, and a region that just holds it.
size_x, size_y = (max(math.ceil(side), 4) for side in trace.size)
config = pass_gym.Config(
    mobility=trace, size_x=size_x, size_y=size_y, height=3, block_duration=0.5, num_users=4, num_waveguides=8
)
policies = {name: baselines.make_policy(name, config) for name in ("sparse-fpw", "two-scale", "at-rest")}
comparison = pass_gym.compare(policies, config, episodes=5, steps=60, out="results/trace")
print(f"Mean reward of at-rest: {comparison.summary()['at-rest']['reward']:.2f} bit/s/Hz")
