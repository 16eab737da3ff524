"""A `path_model` in which each antenna radiates less: `python falling_power.py [EPISODES [STEPS]]`."""

import dataclasses
import sys

import numpy as np

import pass_gym
from pass_gym import baselines


def falling(placement: pass_gym.Placement, users: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each antenna radiates 80% of the power that reaches it, and passes on the rest."""
    count = placement.antennas.shape[1]
    amplitudes = np.sqrt(0.8 * 0.2 ** np.arange(count) * count)  # the env's own share is 1 / count
    return np.broadcast_to(amplitudes, (len(users), *placement.antennas.shape))


episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 10
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 100
config = dataclasses.replace(pass_gym.SCENARIOS["warehouse"], waveguide_speed=0, path_model=falling)
policies = {name: baselines.make_policy(name, config) for name in ("at-rest", "sparse-fpw", "mpc")}
options = {"episodes": episodes, "steps": steps, "against": "at-rest"}
pass_gym.compare(policies, config, out="results/falling", **options)
