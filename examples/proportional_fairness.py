"""Proportional fairness as an `objective`: which power allocation serves it best?"""

import gymnasium as gym
import numpy as np


def proportional_fairness(rates: np.ndarray) -> float:
    """The geometric mean: it ranks as Σ log(rate) does, and is in bit/s/Hz."""
    return np.prod(rates) ** (1 / len(rates))


for allocation in "max-min", "equal":
    env = gym.make(
        "pass_gym:MovableWaveguidePASS-AutoAntenna-v0",
        scenario="warehouse",
        objective=proportional_fairness,
        power_allocation=allocation,
    )
    env.reset(seed=0)
    rewards = [env.step(np.zeros(5))[1] for _ in range(200)]
    print(f"Mean reward with {allocation} power: {np.mean(rewards):.2f} bit/s/Hz")
    print("  the users' rates in the last block:", env.unwrapped.last_block.rates.round(2))
