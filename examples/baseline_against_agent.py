"""A baseline, the shipped agent and a function of your own, on identical episodes."""

import numpy as np

import pass_gym
from pass_gym import agents, baselines

config = pass_gym.Config()


def hold_still(observation: np.ndarray) -> np.ndarray:
    """With only the budget and the moves given, search places the antennas."""
    return np.zeros(1 + config.num_waveguides)


policies = {
    "sparse-fpw": baselines.make_policy("sparse-fpw", config),
    "ppo": agents.load("ppo", config),
    "mine": hold_still,
}
comparison = pass_gym.compare(policies, config, episodes=5, out="results/example")
print(f"Mean reward of ppo: {comparison.summary()['ppo']['reward']:.2f} bit/s/Hz")
