"""`cross-entropy` sees an objective that the others do not: `python any_objective.py [EPISODES [STEPS]]`."""

import dataclasses
import sys

import numpy as np

import pass_gym
from pass_gym import agents, baselines


def weighted(rates: np.ndarray) -> float:
    """The first user counts nine times as much as the second."""
    return rates @ [0.9, 0.1]


episodes, steps = map(int, sys.argv[1:] + ["10", "100"][len(sys.argv) - 1 :])
config = dataclasses.replace(pass_gym.SCENARIOS["hall"], objective=weighted, power_allocation="equal")
names = [name for name in baselines.POLICIES if name != "single-user"]
policies = {name: baselines.make_policy(name, config) for name in names}
policies["ppo-general"] = agents.load("ppo-general", config)
options = {"episodes": episodes, "steps": steps, "seed": 2_000_000, "against": "cross-entropy"}
pass_gym.compare(policies, config, references=False, out="results/objective", **options)
