"""`cross-entropy` sees an objective that the others do not: `python any_objective.py [EPISODES [STEPS]]`."""

import dataclasses
import sys

import numpy as np

import pass_gym
from pass_gym import agents, baselines


def best_user(rates: np.ndarray) -> float:
    """Only the best of the users counts, whoever that is."""
    return rates.max()


episodes, steps = map(int, sys.argv[1:] + ["10", "100"][len(sys.argv) - 1 :])
link = {"objective": best_user, "power_allocation": "equal"}
config = dataclasses.replace(pass_gym.SCENARIOS["hall"], num_users=4, **link)
names = [name for name in baselines.POLICIES if name != "single-user"]
policies = {name: baselines.make_policy(name, config) for name in names}
policies["ppo-general"] = agents.load("ppo-general", config)
options = {"episodes": episodes, "steps": steps, "seed": 2_000_000, "against": "cross-entropy"}
pass_gym.compare(policies, config, references=False, out="results/objective", **options)
