"""Stock DQN learns in `hall` that moving pays: `python own_dqn.py [STEPS [EPISODES]]`.

It earns 0.32 ± 0.03 more than `delay-aware`, about as much as always choosing the largest move does.
"""

import sys

import torch
from stable_baselines3 import DQN

import pass_gym
from pass_gym import agents, baselines
from pass_gym.wrappers import DiscreteMoves, RelativeObservation

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20
config = pass_gym.SCENARIOS["hall"]
env_id = "MovableWaveguidePASS-AutoAntenna-v0"
envs = agents.make_vec_env(config, 32, env_id=env_id, wrappers=[RelativeObservation, DiscreteMoves])
tuning = {"batch_size": 256, "gamma": 0.8, "train_freq": 1, "target_update_interval": 2000, "seed": 10**7}
tuning["device"] = "cpu"  # so small a network is slower on a GPU
model = DQN("MlpPolicy", envs, lambda left: 2e-3 * left, buffer_size=100_000, **tuning)
model.learn(steps)

policies = {name: baselines.make_policy(name, config) for name in ("delay-aware", "at-rest")}
policies["mine"] = pass_gym.with_wrappers(model, RelativeObservation, DiscreteMoves)
pass_gym.compare(policies, config, episodes=episodes, search_effort=2, out="results/dqn")
