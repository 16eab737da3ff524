"""A `path_model` that often blocks long paths: `python random_blockage.py [STEPS [EPISODES]]`."""

import dataclasses
import sys

import numpy as np

from pass_gym import SCENARIOS, Placement, agents, baselines, compare


def line_of_sight(placement: Placement, users: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each path is clear with the probability exp(−φ·distance), where φ is 0.3 per metre."""
    dx = placement.antennas - users[:, 0, None, None]
    dy = placement.waveguides - users[:, 1, None]
    distance = np.sqrt(dx**2 + dy[..., None] ** 2 + 3**2)  # (K, N, L); the hall is 3 m high
    return rng.random(distance.shape) < np.exp(-0.3 * distance)


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 120_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20
config = dataclasses.replace(SCENARIOS["hall"], power_dbm=30, noise_dbm=-90, path_model=line_of_sight)
run = agents.train(config, out="runs/blockage", recipe="aimed", steps=steps, overwrite=True)
names = "delay-aware+search", "best-fixed", "chase", "mpc"
policies = {"mine": agents.load(run, config), **{name: baselines.make_policy(name, config) for name in names}}
compare(policies, config, episodes=episodes, against="mine", out="results/blockage")
