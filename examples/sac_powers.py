"""Stock SAC learns powers and positions together: `python sac_powers.py [STEPS [EPISODES]]`."""

import sys
from dataclasses import replace

import torch
from stable_baselines3 import SAC
from stable_baselines3.common.vec_env import VecNormalize

import pass_gym
from pass_gym import agents, baselines
from pass_gym.wrappers import AimedAntennas, DelayRamp, RelativeObservation

torch.set_num_threads(1)
steps, episodes = map(int, sys.argv[1:] + ["600000", "20"][len(sys.argv) - 1 :])
task = pass_gym.tasks.EnergyEfficiency(control="power", circuit_watts=0.02)
config = replace(pass_gym.SCENARIOS["hall"], power_dbm=30, task=task)
wrappers = [AimedAntennas, RelativeObservation, lambda env: DelayRamp(env, steps // 2)]
envs = VecNormalize(agents.make_vec_env(config, 64, wrappers=wrappers), norm_obs=False, gamma=0.8)
tuning = {"gamma": 0.8, "tau": 0.02, "ent_coef": 0.002, "learning_starts": 5000, "seed": 10**7}
model = SAC("MlpPolicy", envs, lambda left: 3e-3 * left, policy_kwargs={"net_arch": [96, 96]}, **tuning)

policies = {name: baselines.make_policy(name, config) for name in ("delay-aware", "sparse-fpw", "lookahead")}
policies["mine"] = pass_gym.with_wrappers(model.learn(steps), AimedAntennas, RelativeObservation)
pass_gym.compare(policies, config, episodes=episodes, seed=2_000_000, out="results/sac-powers")
