"""One episode with a policy of a few lines: motors at rest, antennas above the nearest user."""

import gymnasium as gym
import numpy as np

import pass_gym

env = gym.make("MovableWaveguidePASS-v0", num_users=4)
config = env.unwrapped.config
observation, _ = env.reset(seed=0)
rewards = []
truncated = False
while not truncated:
    scene = pass_gym.read_observation(config, observation)
    waveguides = scene.placement.waveguides
    nearest = np.abs(waveguides[:, None] - scene.users[:, 1]).argmin(axis=1)
    antennas = scene.users[nearest, :1] + np.linspace(-1, 1, config.antennas_per_waveguide)
    action = pass_gym.action_for(config, scene.placement, pass_gym.Placement(waveguides, antennas))
    observation, reward, _, truncated, info = env.step(action)
    rewards.append(reward)
print(f"Mean reward over {len(rewards)} blocks: {np.mean(rewards):.2f} bit/s/Hz")
