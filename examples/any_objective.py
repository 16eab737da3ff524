"""`cross-entropy` serves an objective that no other baseline sees: `python any_objective.py [EPISODES]`."""

import dataclasses
import sys

import numpy as np

import pass_gym
from pass_gym import agents, baselines


def weighted(rates: np.ndarray) -> float:
    """The first user counts nine times as much as the second."""
    return rates @ [0.9, 0.1]


config = dataclasses.replace(pass_gym.SCENARIOS["hall"], objective=weighted, power_allocation="equal")
names = [name for name in baselines.POLICIES if name != "single-user"]
policies = {name: baselines.make_policy(name, config) for name in names}
policies["ppo-general"] = agents.load("ppo-general", config)
options = {
    "episodes": int(sys.argv[1]) if sys.argv[1:] else 10,
    "seed": 2_000_000,
    "against": "cross-entropy",
}
pass_gym.compare(policies, config, references=False, out="results/objective", **options)
