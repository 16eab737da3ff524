"""Stock PPO learns to follow people in `hall`: `python own_ppo.py [STEPS [EPISODES]]`."""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import pass_gym
from pass_gym import agents, baselines
from pass_gym.wrappers import DelayRamp, RelativeObservation

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
steps, episodes = map(int, sys.argv[1:] + ["800000", "20"][len(sys.argv) - 1 :])
config, env_id = pass_gym.SCENARIOS["hall"], "MovableWaveguidePASS-AutoAntenna-v0"
wrappers = [RelativeObservation, lambda env: DelayRamp(env, steps // 2)]
envs = VecNormalize(agents.make_vec_env(config, 64, env_id=env_id, wrappers=wrappers), norm_obs=False)
tuning = {"n_steps": 50, "batch_size": 400, "n_epochs": 4, "gamma": 0.8, "gae_lambda": 0.8, "seed": 10**7}
model = PPO("MlpPolicy", envs, lambda left: 2e-3 * left, policy_kwargs={"log_std_init": -1}, **tuning)
model.learn(steps)

policies = {name: baselines.make_policy(name, config) for name in ("delay-aware", "at-rest")}
policies["mine"] = pass_gym.with_wrappers(model, RelativeObservation)
pass_gym.compare(policies, config, episodes=episodes, seed=2_000_000, search_effort=2, out="results/ppo")
