"""`mpc` sees an objective that blind policies do not: `python any_objective.py [EPISODES [STEPS]]`."""

import dataclasses
import sys

import numpy as np

import pass_gym
from pass_gym import agents, baselines


def best_user(rates: np.ndarray) -> float:
    """Only the best of the users counts, whoever that is."""
    return rates.max()


episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 10
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 100
link = {"objective": best_user, "power_allocation": "equal"}
config = dataclasses.replace(pass_gym.SCENARIOS["hall"], num_users=4, **link)
names = "at-rest", "lookahead", "delay-aware", "two-scale+search", "cross-entropy", "mpc"
policies = {name: baselines.make_policy(name, config) for name in names}
policies["ppo-general"] = agents.load("ppo-general", config)
options = {"episodes": episodes, "steps": steps, "against": "mpc"}
pass_gym.compare(policies, config, references=False, out="results/objective", **options)
