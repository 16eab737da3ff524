"""PPO with its defaults learns to follow the people in `hall`: `python plain_ppo.py [STEPS EPISODES]`."""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO

import pass_gym

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
steps, episodes = map(int, sys.argv[1:] or (200_000, 20))

env = gym.make("MovableWaveguidePASS-Hall-v0")
model = PPO("MlpPolicy", env, seed=0, device="cpu").learn(steps)  # so small a network is slower on a GPU
policies = {"mine": model, "paper": "delay-aware", "fixed": "best-fixed"}
pass_gym.compare(policies, env, episodes=episodes, against="paper", out="results/ppo")
