"""A `path_model` in which long paths are often blocked: `python random_blockage.py [EPISODES [STEPS]]`."""

import dataclasses
import sys

import numpy as np

import pass_gym
from pass_gym import baselines

episodes, steps = map(int, sys.argv[1:] + ["10", "100"][len(sys.argv) - 1 :])
room, per_metre = pass_gym.SCENARIOS["warehouse"], 0.1


def line_of_sight(placement: pass_gym.Placement, users: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each path is clear with the probability exp(−φ·distance), and else blocked."""
    dx, dy = placement.antennas - users[:, 0, None, None], placement.waveguides - users[:, 1, None]
    distance = np.sqrt(dx**2 + dy[..., None] ** 2 + room.height**2)  # (K, N, L)
    return rng.random(distance.shape) < np.exp(-per_metre * distance)


config = dataclasses.replace(room, path_model=line_of_sight)
policies = {name: baselines.make_policy(name, config) for name in ("delay-aware", "lookahead")}
pass_gym.compare(policies, config, episodes=episodes, steps=steps, seed=2_000_000, out="results/blockage")
