"""Two-user NOMA as a `rate_model`, against TDMA, on one waveguide."""

import gymnasium as gym
import numpy as np


def noma(channel: np.ndarray, power: float, noise: float) -> np.ndarray:
    """Superposition coding, with the split of power that gives both users one rate.

    The stronger user cancels the weaker one's signal; the weaker one hears the other as noise.
    """
    weak, strong = np.sort(np.abs(channel[:, 0]) ** 2) * power / noise
    # The strong user's share a solves a·strong = (1 − a)·weak / (1 + a·weak).
    share = 2 * weak / (weak + strong + np.sqrt((weak + strong) ** 2 + 4 * strong * weak**2))
    return np.full(2, np.log2(1 + share * strong))


for name, link in ("TDMA", {"users_per_slot": 1}), ("NOMA", {"rate_model": noma}):
    env = gym.make("pass_gym:MovableWaveguidePASS-AutoAntenna-v0", scenario="hall", num_waveguides=1, **link)
    env.reset(seed=0)
    rewards = [env.step(np.zeros(2))[1] for _ in range(200)]
    print(f"Mean reward with {name}: {np.mean(rewards):.3f} bit/s/Hz")
