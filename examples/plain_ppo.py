"""Stable-Baselines3's PPO, straight on the env. It soon learns to stop wasting time on the motors."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import pass_gym  # noqa: F401 (registers the env)

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
env = gym.make("MovableWaveguidePASS-v0")
model = PPO("MlpPolicy", env, seed=0, device="cpu").learn(10_000)
total, _ = evaluate_policy(model, model.get_env(), n_eval_episodes=5)
print(f"Mean reward: {total / 200:.2f} bit/s/Hz")
