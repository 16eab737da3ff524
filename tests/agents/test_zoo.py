"""The values that ship for RL Zoo. `tests/ecosystem` runs RL Zoo itself."""

import copy
import importlib

import numpy as np
import pytest
from stable_baselines3 import DDPG, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

import pass_gym
from pass_gym import agents
from pass_gym.wrappers._ready import READY_IDS

HALL_ID = "MovableWaveguidePASS-Hall-v0"


def values_of(algorithm):
    return copy.deepcopy(importlib.import_module(f"pass_gym.zoo.{algorithm}").hyperparams)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_there_are_values_for_every_ready_id(algorithm):
    assert set(values_of(algorithm)) == set(READY_IDS)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [TD3, DDPG])
def test_an_actor_that_starts_deep_in_the_flat_part_of_the_budget_learns_to_move(kind):
    values = values_of(kind.__name__.lower())[HALL_ID]
    envs = agents.make_vec_env(num_envs=values.pop("n_envs"), env_id=HALL_ID, num_threads=1)
    envs = VecNormalize(envs, gamma=values["gamma"], **values.pop("normalize"))
    noise = NormalActionNoise(np.zeros(3), np.full(3, values.pop("noise_std")))
    values["learning_rate"] = float(values["learning_rate"].removeprefix("lin_"))
    del values["noise_type"], values["n_timesteps"]
    model = kind(env=envs, action_noise=noise, seed=10_000, device="cpu", **values)
    for actor in model.actor, model.actor_target:
        actor.mu[-2].bias.data[0] = -2
    policies = {"mine": model.learn(100_000), "fixed": "best-fixed"}
    summary = pass_gym.compare(policies, HALL_ID, episodes=4, references=False, verbose=False).summary()
    assert summary["mine"]["difference"] > 0.2
