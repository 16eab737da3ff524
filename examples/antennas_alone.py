"""Stock SAC places the antennas on fixed waveguides: `python antennas_alone.py [STEPS [EPISODES]]`."""

import dataclasses
import sys

import torch
from stable_baselines3 import SAC

import pass_gym
from pass_gym import agents, baselines
from pass_gym.wrappers import AimedAntennas, RelativeObservation

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
steps, episodes = map(int, sys.argv[1:] + ["400000", "20"][len(sys.argv) - 1 :])
config = dataclasses.replace(pass_gym.SCENARIOS["hall"], waveguide_speed=0)
envs = agents.make_vec_env(config, 64, wrappers=[AimedAntennas, RelativeObservation], max_episode_steps=10)
tuning = {"gamma": 0, "ent_coef": 0.02, "learning_starts": 5000, "seed": 10**7}  # an aim lasts one block
model = SAC("MlpPolicy", envs, lambda left: 4e-3 * left, policy_kwargs={"net_arch": [96, 96]}, **tuning)
model.learn(steps)

policies = {"sparse-fpw": baselines.make_policy("sparse-fpw", config)}
policies["mine"] = pass_gym.with_wrappers(model, AimedAntennas, RelativeObservation)
pass_gym.compare(policies, config, episodes=episodes, seed=2_000_000, references=False, out="results/sac")
