"""What is recorded of 0.2.0: a program that uses what that release added, and its files of each kind."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import pass_gym
from pass_gym import Config, agents, baselines

from . import cases
from .cases import AUTO, PLAIN, SMALL, Env
from .records import SECOND

ROOM = Config(**{**cases.TINY, "height": 3.0, "mobility": "random-waypoint", "user_speed": 0.3})
BOXES = {**SMALL, "obstacles": [[8, 6, 20, 8, 7.5], [4, 14, 6, 16, 2]], "obstacle_loss_db": 12.0}


def roots(rates):
    return np.sqrt(rates).sum()


def in_turns(channel, power, noise):
    return np.log2(1 + power / noise * (np.abs(channel) ** 2).sum(axis=1)) / len(channel)


# Envs

SETTINGS = {
    "boxes": BOXES,
    "slots": {**SMALL, "num_users": 7, "users_per_slot": 3, "objective": "sum-rate"},
    "rzf": {**SMALL, "precoder": "rzf", "power_allocation": "equal", "antenna_pitch": 0.25},
    "mrt": {**SMALL, "precoder": "mrt"},
    "optimal": {**SMALL, "precoder": "optimal"},
    "functions": {**SMALL, "objective": roots, "rate_model": in_turns},
    **{name: {"scenario": name} for name in ("paper", "hall", "starter", "warehouse", "crowd")},
}
ENVS = {
    **{f"plain-{name}": Env(PLAIN, settings) for name, settings in SETTINGS.items()},
    **{f"auto-{name}": Env(AUTO, SETTINGS[name]) for name in ("boxes", "slots", "rzf", "functions", "hall")},
    "plain-batch": Env(PLAIN, SETTINGS["slots"], "batch", {"autoreset_mode": "SameStep"}),
    "auto-batch": Env(AUTO, BOXES, "batch"),
    "plain-sb3": Env(PLAIN, BOXES, "sb3"),
}
_WRAPPED = {
    "wrapped": Env(PLAIN, BOXES),
    "wrapped-batch": Env(PLAIN, BOXES, "batch"),
    "discrete": Env(AUTO, SMALL),
    "discrete-batch": Env(AUTO, SMALL, "batch"),
}
_OTHERS = {
    "config": Env(PLAIN, {"config": ROOM}),
    "configured": Env(PLAIN, SMALL, "batch"),
    "rendering": Env(PLAIN, BOXES, arguments={"render_mode": "rgb_array"}),
    "trace": Env(PLAIN, "trace"),
}
SPECS = ("plain-boxes", "plain-warehouse", "auto-hall", "auto-batch", "config", "wrapped", "discrete")
PICKLED_ENVS = (
    *("plain-boxes", "plain-functions", "auto-slots", "plain-batch", "auto-batch", "plain-sb3"),
    *("configured", "rendering", "trace", "wrapped-sb3", *_WRAPPED),
)


def env(name):
    wrappers = pass_gym.wrappers
    training = [wrappers.RelativeObservation, functools.partial(wrappers.DelayRamp, steps=40)]
    if name == "wrapped-sb3":
        return agents.make_vec_env(Config(**BOXES), 3, wrappers=training, max_episode_steps=cases.EPISODE)
    made = {**ENVS, **_WRAPPED, **_OTHERS}[name].make()
    for wrapper in {"wrapped": training, "discrete": [wrappers.DiscreteMoves]}.get(name.split("-")[0], []):
        made = wrapper(made)
    return made


def searches(name):
    return name.startswith(("auto", "discrete"))


def play(env, seed=None, steps=2 * cases.EPISODE + 2):
    """Fixed actions under any wrappers. Every array has a row for each step and env."""
    sb3, rng, rows = isinstance(env, VecEnv), np.random.default_rng(steps), []
    if seed is not None and sb3:
        env.seed(seed)
        env.reset()
    elif seed is not None:
        env.reset(seed=seed)
    shape = (env.num_envs, *env.action_space.shape) if sb3 else env.action_space.shape
    for _ in range(steps):
        action = rng.uniform(-0.3, 0.6, shape).astype(np.float32)
        if not isinstance(env.action_space, gym.spaces.Box):
            action = rng.integers(0, 4, shape)
        observation, reward, *ends = env.step(action)
        rows.append((np.atleast_2d(observation), np.atleast_1d(reward), np.atleast_1d(ends[-2])))
        if np.ndim(reward) == 0 and ends[-2]:
            env.reset()
    return dict(
        zip(("observation", "reward", "ended"), map(np.concatenate, zip(*rows, strict=True)), strict=True)
    )


def env_to_pickle(name):
    play(made := env(name), seed=11, steps=2)
    if name == "configured":
        made.unwrapped.configure(power_dbm=0, waveguide_speed=1)
    return made


def block():
    return env_to_pickle("plain-boxes").unwrapped.last_block


def functions(played=None):
    played, config = played or block(), Config(**BOXES)
    channel = pass_gym.channel(config, played.placement, played.users)
    return {
        "channel": 1e4 * np.stack([channel.real, channel.imag, played.channel.real, played.channel.imag]),
        "rates": np.stack([pass_gym.user_rates(config, played.placement, played.users), played.rates]),
        "delay": np.array([played.delay]),
    }


# Policies and agents


class TowardTheMean(getattr(baselines, "WaveguidePolicy", object)):
    def moves(self, scene, deterministic):
        return 0.1 * (scene.users[..., 1].mean(axis=1, keepdims=True) - scene.placement.waveguides)


class Counting(baselines.Policy):
    def blank_memory(self, worlds):
        return (np.zeros((worlds, 1)),)

    def act(self, observations, memory, deterministic):
        memory[0][:] += 1
        size = 1 + self.config.num_waveguides * (1 + self.config.antennas_per_waveguide)
        return 0.3 * np.sin(memory[0] + np.arange(size))


STEPS = {"scratch": 12_800, "sac": 5632, "guided": 25_600, "plain": 4096}
"""In the checkpoint of each recipe's run."""
SHIPPED = tuple(f"ppo-{name}" for name in ("paper", "hall", "starter", "warehouse", "crowd"))
NETWORKS = (*STEPS, *SHIPPED, "ppo-hall-elsewhere", "zip")
PLANNERS = ("lookahead", "at-rest", "delay-aware", "two-timescale", "random", "moves", "act")
DECIDERS = (*NETWORKS, *PLANNERS)
PICKLED_DECIDERS = (*STEPS, "ppo-hall", "ppo-warehouse", "zip", *PLANNERS)


def save_zip(folder):
    folder.mkdir()
    envs = VecNormalize(agents.make_vec_env(ROOM, 4, env_id=AUTO))
    PPO("MlpPolicy", envs, n_steps=16, seed=0, policy_kwargs={"net_arch": [8]}).learn(64).save(
        folder / "model"
    )
    envs.save(folder / "vecnormalize.pkl")


def decider(name):
    if name in STEPS or name == "zip":
        return agents.load(SECOND / name / ("model.zip" if name == "zip" else ""), ROOM, search_effort=2)
    if name in SHIPPED:
        return agents.load("ppo", pass_gym.SCENARIOS[name.removeprefix("ppo-")])
    if name.startswith("ppo"):
        return agents.load(name.removesuffix("-elsewhere"), Config(**BOXES))
    if name in ("moves", "act"):
        return TowardTheMean(ROOM, search_effort=2) if name == "moves" else Counting(ROOM)
    return baselines.make_policy(name, Config(**BOXES), **{"period": 2} if name == "two-timescale" else {})


def follow(observation):
    """For the AutoAntenna id under `RelativeObservation`."""
    return np.array([0.1, *observation[-6:-3]])


def wrapped():
    return pass_gym.with_wrappers(follow, pass_gym.wrappers.RelativeObservation, env_id=AUTO)


# Commands and their files


def comparison(out=None, through=None):
    policies = {
        "=seeds": [baselines.make_policy("random", ROOM), Counting(ROOM)],
        "at-rest": baselines.make_policy("at-rest", ROOM),
        "wrapped": through or wrapped(),
    }
    options = {"episodes": 3, "seed": 4, "steps": 3, "against": "at-rest", "search_effort": 3}
    return pass_gym.compare(policies, ROOM, out=out, verbose=False, **options)


def sweep(out=None, verbose=False):
    """Its policies do not search, so that their finished points are found again on any CPU."""

    def make(config):
        return {"random": baselines.make_policy("random", config)}

    room = dataclasses.replace(ROOM, objective=roots)
    options = {"episodes": 2, "seed": 0, "steps": 3, "references": True, "verbose": verbose}
    return pass_gym.sweep(make, "waveguide_speed", [0.5, 2], room, out=out, **options)


REPRODUCE = [
    *("reproduce", "table2", "--objective", "sum-rate"),
    *cases.flags({**SMALL, "draws": 2, "realisations": 2, "workers": 1}),
]
CONFIG_FILES = {
    "room.toml": (
        'format_version = 1\nscenario = "hall"\nobjective = "sum-rate"\nobstacles = [[10, 18, 30, 20, 2.5]]',
        {"scenario": "hall", "objective": "sum-rate", "obstacles": [(10, 18, 30, 20, 2.5)]},
    ),
    "room.json": (
        '{"Num-Users": 5, "users_per_slot": 2, "precoder": "RZF", "antenna_pitch": 0.5}',
        {"num_users": 5, "users_per_slot": 2, "precoder": "rzf", "antenna_pitch": 0.5},
    ),
}
