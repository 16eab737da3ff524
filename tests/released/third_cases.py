"""What is recorded of 0.3.0: a program that uses what that release added, and its files of each kind."""

import contextlib
import dataclasses
import functools

import numpy as np
import torch

import pass_gym
from pass_gym import Config, agents, baselines

from . import cases
from . import second_cases as second
from .cases import AUTO, PLAIN, SMALL, Env
from .records import THIRD
from .second_cases import BOXES, ROOM


def fading(placement, users, rng):
    return rng.uniform(0.5, 1, (len(users), *placement.antennas.shape))


# Envs

SETTINGS = {
    "path-model": {**SMALL, "path_model": fading},
    "28-ghz": {**SMALL, "frequency_ghz": 28},
    "motors": cases.SETTINGS["motors"],
}
ENVS = {
    "plain-path-model": Env(PLAIN, SETTINGS["path-model"]),
    "plain-path-model-batch": Env(PLAIN, SETTINGS["path-model"], "batch", {"autoreset_mode": "SameStep"}),
    "auto-path-model": Env(AUTO, SETTINGS["path-model"]),
    "aimed": Env(PLAIN, SETTINGS["28-ghz"]),
    "aimed-motors": Env(PLAIN, SETTINGS["motors"]),
    "aimed-batch": Env(PLAIN, BOXES, "batch"),
    "aimed-sb3": None,
}
SPECS = ("aimed", "aimed-motors")


def env(name):
    wrappers = pass_gym.wrappers
    aimed = [wrappers.AimedAntennas, functools.partial(wrappers.RelativeObservation, sort=False)]
    if name == "aimed-sb3":
        return agents.make_vec_env(Config(**BOXES), 3, wrappers=aimed, max_episode_steps=cases.EPISODE)
    made = ENVS[name].make()
    for wrapper in aimed if name.startswith("aimed") else ():
        made = wrapper(made)
    return made


def env_to_pickle(name):
    second.play(made := env(name), seed=11, steps=2)
    return made


def functions():
    config, rng = Config(**BOXES), np.random.default_rng(0)
    start, users = cases._reset_options()["placement"], rng.uniform(0, 4, (3, 2, 2))
    there, delay = pass_gym.apply_action(config, start, rng.uniform(-1, 1, (3, 13)))
    rooms = [pass_gym.draw_room(seed) for seed in range(40)]
    return {
        "waveguides": there.waveguides,
        "delay": delay,
        "focus": pass_gym.focus(config, there.waveguides, there.antennas[..., 0], users[:, [0, 1, 0, 1]]),
        "rates": pass_gym.user_rates(dataclasses.replace(config, path_model=fading), there, users, rng=1),
        "rooms": np.array([[room.size_x, room.num_users, room.power_dbm] for room in rooms]),
    }


# Policies and agents

DRAWN = functools.partial(
    getattr(pass_gym, "draw_room", print), num_waveguides=3, antennas_per_waveguide=2, num_users=2
)
_SHORT = {"envs": 8, "rollout": 5, "minibatch": 20, "width": 8}
_AIMS = {**_SHORT, "aim_width": 8, "aim_rounds": 1, "aim_minibatch": 4, "aim_updates": 2}
RUNS = {
    "aimed": (ROOM, {"recipe": "aimed", "hyperparameters": _AIMS}),
    "aimed-drawn": (DRAWN, {"recipe": "aimed", "hyperparameters": {**_AIMS, "rooms": 2}}),
    "scratch-drawn": (DRAWN, {"hyperparameters": {**_SHORT, "rooms": 2}}),
    "adapted": (ROOM, {"init": "ppo-general", "hyperparameters": {"envs": 8, "minibatch": 40}}),
}
STEPS = 160
"""In the checkpoint of each run."""
NETWORKS = (*RUNS, "ppo-general", "ppo-aimed", "pair-network", "zip")
PLANNERS = ("cross-entropy", "delay-aware+search", "two-timescale+search", "remembering")
DECIDERS = (*NETWORKS, *PLANNERS)
PICKLED_DECIDERS = tuple(name for name in DECIDERS if name not in ("aimed-drawn", "adapted"))


class Remembering(getattr(baselines, "WaveguidePolicy", object)):
    def blank_memory(self, worlds):
        return (np.zeros((worlds, 1)),)

    def moves(self, scene, deterministic, memory):
        memory[0][:] += 1
        return np.sin(memory[0] + scene.placement.waveguides)


def decider(name):
    if name in RUNS or name == "zip":
        with contextlib.chdir(THIRD):  # an agent keeps the path that it was given
            return agents.load("../0.2.0/zip/model.zip" if name == "zip" else name, ROOM, search_effort=2)
    if name.startswith("ppo"):
        return agents.load(name, Config(**BOXES))
    if name == "pair-network":
        network = agents.PairNetwork(8)
        with np.load(THIRD / "scratch-drawn" / "weights.npz") as file:
            network.load_state_dict({key: torch.from_numpy(file[key]) for key in file if key != "about"})
        return network.policy(ROOM, 2)
    if name == "remembering":
        return Remembering(ROOM)
    options = {"cross-entropy": {"rounds": 2, "candidates": 16}, "two-timescale+search": {"period": 2}}
    return baselines.make_policy(name, Config(**BOXES), **options.get(name, {}))


def aim(observation):
    """For the plain id under `AimedAntennas`."""
    return np.array([0.1, 0.5, -0.5, 0.2, *observation[:3]])


def wrapped():
    return pass_gym.with_wrappers(aim, pass_gym.wrappers.AimedAntennas)


# Commands and their files


def comparison(out=None, through=None):
    policies = {"agent": agents.load("ppo-aimed", ROOM), "wrapped": through or wrapped()}
    return pass_gym.compare(policies, ROOM, episodes=3, seed=0, steps=3, out=out, verbose=False)


def benchmark(out=None):
    def make(config):
        return {
            "at-rest": baselines.make_policy("at-rest", config, search_effort=1),
            "random": [baselines.make_policy("random", config, seed=seed) for seed in range(2)],
        }

    return pass_gym.benchmark(make, 2, rooms=["drawn-01", "office"], out=out, verbose=False)
