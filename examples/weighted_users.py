"""Stock PPO learns to favour the user who counts more: `python weighted_users.py [STEPS [EPISODES]]`."""

import dataclasses
import sys

import torch
from stable_baselines3 import PPO

import pass_gym
from pass_gym import agents
from pass_gym.wrappers import AimedAntennas, DelayRamp, RelativeObservation

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 600_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20
link = {"objective": lambda rates: rates @ [0.8, 0.2], "power_allocation": "equal"}
config = dataclasses.replace(pass_gym.SCENARIOS["hall"], **link)
wrappers = [AimedAntennas, lambda env: RelativeObservation(env, sort=False)]  # sorting would hide who is who
envs = agents.make_vec_env(config, 128, wrappers=[*wrappers, lambda env: DelayRamp(env, steps // 2)])
tuning = {"n_steps": 25, "batch_size": 800, "n_epochs": 4, "gamma": 0.8, "gae_lambda": 0.8, "seed": 10**7}
tuning["device"] = "cpu"  # so small a network is slower on a GPU
model = PPO("MlpPolicy", envs, lambda left: 2e-3 * left, policy_kwargs={"log_std_init": -1}, **tuning)
policy = pass_gym.with_wrappers(model.learn(steps), *wrappers)

rates = pass_gym.record(policy, config, episodes=episodes)["rates"]
print("The users' mean rates in bit/s/Hz:", rates.mean(axis=(0, 1)).round(2))
