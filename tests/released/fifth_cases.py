"""What is recorded of 0.5.0: a program on the ids that are ready to learn, and its files of each kind."""

import contextlib

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import pass_gym
from pass_gym import agents, baselines

from . import cases
from . import second_cases as second
from .cases import Env
from .records import FIFTH

NAMES = "Hall", "Warehouse", "Crowd", "Downloads", "LowEnergy", "RealTime"
HALL, WAREHOUSE, CROWD, DOWNLOADS, LOW_ENERGY, REAL_TIME = (
    f"MovableWaveguidePASS-{name}-v0" for name in NAMES
)
ROOM = pass_gym.SCENARIOS["real-time"]


def shadowing(placement, users, rng):
    """A user's path model. Stored pickles name it, so it stays as it is."""
    return rng.uniform(0.5, 1, (len(users), *placement.antennas.shape))


# Envs

_WALKING_TASK = {"continuous_walking": True, "task": {"name": "traffic", "control": "priority"}}
_SAME_STEP = {"autoreset_mode": "SameStep"}
ENVS = {
    "hall": Env(HALL, {}),
    "hall-batch": Env(HALL, {}, "batch"),
    "warehouse": Env(WAREHOUSE, {"height": 5}),
    "crowd": Env(CROWD, {}),
    "downloads": Env(DOWNLOADS, {}),
    "downloads-batch": Env(DOWNLOADS, {}, "batch", _SAME_STEP),
    "low-energy": Env(LOW_ENERGY, {}),
    "low-energy-batch": Env(LOW_ENERGY, {}, "batch"),
    "real-time": Env(REAL_TIME, {}),
    "real-time-batch": Env(REAL_TIME, {}, "batch", _SAME_STEP),
    "walking-task": Env(DOWNLOADS, _WALKING_TASK),
    "walking-task-batch": Env(DOWNLOADS, _WALKING_TASK, "batch"),
    "path-model": Env(HALL, {"path_model": shadowing}),
    "path-model-batch": Env(HALL, {"path_model": shadowing}, "batch"),
}
SPECS = ("hall", "hall-batch", "warehouse", "low-energy", "real-time-batch", "walking-task")


def env(name):
    return ENVS[name].make()


def env_to_pickle(name):
    made = env(name)
    second.play(made, seed=11, steps=2)
    return made


# A run, and a model of Stable-Baselines3

STEPS = 80


def train_run():
    short = {"envs": 8, "rollout": 5, "minibatch": 20, "width": 8}
    agents.train(ROOM, out=FIFTH / "real-time", steps=STEPS, seed=1, hyperparameters=short, verbose=False)


def save_model():
    folder = FIFTH / "model"
    folder.mkdir()
    envs = VecNormalize(agents.make_vec_env(num_envs=4, env_id=HALL))
    model = PPO("MlpPolicy", envs, n_steps=16, seed=0, policy_kwargs={"net_arch": [8]}).learn(64)
    model.policy.action_net.weight.data *= 100  # so that its actions depend on the statistics
    model.save(folder / "model")
    envs.save(folder / "vecnormalize.pkl")


def players():
    """What `agents.load` and `with_wrappers` make of a model on a ready id."""
    envs = VecNormalize.load(FIFTH / "model/vecnormalize.pkl", agents.make_vec_env(env_id=HALL))
    held = PPO.load(FIFTH / "model/model.zip", envs)
    with contextlib.chdir(FIFTH):
        loaded = agents.load("model/model.zip", pass_gym.SCENARIOS["hall"], env_id=HALL)
    return {"loaded": loaded, "wrapped": pass_gym.with_wrappers(held, env_id=HALL)}


def model_actions():
    """Of the saved model, for the first observations of some episodes."""
    model = agents.load(FIFTH / "model" / "model.zip", pass_gym.SCENARIOS["hall"], env_id=HALL)
    observations, _ = gym.make_vec(HALL, 6).reset(seed=2)
    return {"actions": model.predict(observations)[0]}


# Policies

PLANNERS = {
    "chase": ("chase", {}),
    "best-fixed": ("best-fixed", {"span": 0.1}),
    "two-timescale": ("two-timescale", {"realisations": 2}),
}
"""By case: the name and the options."""
NETWORKS = ("run", "ppo-real-time")
DECIDERS = (*PLANNERS, *NETWORKS)


def decider(case, folder=FIFTH):
    if case in PLANNERS:
        name, options = PLANNERS[case]
        return baselines.make_policy(name, ROOM, **options)
    with contextlib.chdir(folder):  # an agent keeps the path that it was given
        return agents.load("real-time" if case == "run" else case, ROOM, search_effort=2)


def trace_part():
    trace = cases.trace()
    return trace.between(0, 0.6 * trace.duration)


# Results


def constant(observation):
    return np.array([0.2, 0.5, -0.5])


def comparison(out=None):
    policies = {
        "model": "model/model.zip",
        "constant": constant,
        "paper": "delay-aware",
        "fixed": "best-fixed",
    }
    with contextlib.chdir(FIFTH):
        return pass_gym.compare(policies, HALL, episodes=3, seed=4, steps=3, out=out, verbose=False)


def sweep(out=None):
    def with_powers(observation):
        return np.array([0.2, 0.5, -0.5, 0.1, 0.3])

    policies = {"constant": with_powers, "chase": "chase"}
    options = {"episodes": 2, "seed": 4, "steps": 3, "out": out, "verbose": False}
    return pass_gym.sweep(policies, "task.min_rate", [1, 5], LOW_ENERGY, **options)
