"""Plays one episode with any kind of policy."""

import dataclasses
import inspect
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_size, checked_actions
from pass_gym._envs.completion import AntennaSearch
from pass_gym._envs.single import PassEnv
from pass_gym._physics.bounds import loose_bound, tight_bound
from pass_gym._physics.fixed_arrays import array_rate, fixed_arrays
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym._settings.config import Config, has_functions

LOOSE_BOUND = "loose-bound"


def check_policy(name: str, policy: object) -> None:
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"Policy {name!r} must be an object with `predict` or a function of the observation, not "
            f"{policy!r:.60}. baselines.make_policy(name, config) and agents.load(name, config) make ours."
        )


class Actor:
    """One episode's calls to a policy: a function, or an object with all or part of SB3's `predict`."""

    def __init__(self, config: Config, policy: Any, seed: int) -> None:
        self._config, self._search = config, AntennaSearch(config)
        self._call = getattr(policy, "predict", policy)
        offered = {"state": None, "episode_start": np.ones(1, bool), "deterministic": True}
        taken = inspect.signature(self._call).parameters if hasattr(policy, "predict") else {}
        takes_all = any(taken[name].kind == inspect.Parameter.VAR_KEYWORD for name in taken)
        self._arguments = {name: value for name, value in offered.items() if takes_all or name in taken}
        if hasattr(policy, "seed_episode"):
            policy.seed_episode(seed)

    def __call__(self, observation: Array) -> Array:
        action, state = self._call(observation.copy(), **self._arguments), None
        if isinstance(action, tuple) and len(action) == 2 and np.ndim(action[0]):
            action, state = action
        for name, value in ("state", state), ("episode_start", np.zeros(1, bool)):
            if name in self._arguments:
                self._arguments[name] = value
        short = (action_size(self._config, antennas=False),)
        if np.shape(action) == short:  # an action for the AutoAntenna env
            return self._search.complete(observation[None], checked_actions(action, short))[0]
        return action


def env_for(config: Config, policy: object) -> PassEnv:
    """The plain env, in the policy's own `initial_layout` if it has one."""
    layout = getattr(policy, "initial_layout", None) or config.initial_layout
    return PassEnv(dataclasses.replace(config, initial_layout=layout))


def play(env: PassEnv, policy: object, seed: int, steps: int) -> Iterator[dict[str, float]]:
    """Yield each step's `info`, with its reward, tight bound and decision time."""
    actor, (observation, _) = Actor(env.config, policy, seed), env.reset(seed=seed)
    for _ in range(steps):
        users, scatterers, began = env.users, env.scatterers, time.perf_counter()
        action = actor(observation)
        seconds = time.perf_counter() - began
        observation, reward, _, _, info = env.step(action)
        bound = (
            math.nan
            if has_functions(env.config)
            else tight_bound(env.config, env.placement, users, scatterers)
        )
        yield {**info, "reward": reward, "tight_bound": bound, "seconds": seconds}


def policy_row(config: Config, name: str, policy: object, seed: int, steps: int) -> list[dict[str, Any]]:
    try:
        played = list(play(env_for(config, policy), policy, seed, steps))
    except InputError as error:
        raise InputError(f"Policy {name!r}, seed {seed}: {error}") from None
    mean = {key: float(np.mean([step[key] for step in played])) for key in played[0]}
    row = {
        "policy": name,
        "seed": seed,
        "reward": mean["reward"],
        "rate": mean["rate"],
        "moving_share": mean["delay"] / config.block_duration,
        "travel_m": mean["travel"],
        "energy_j": mean["energy"],
        "tight_bound": None if has_functions(config) else mean["tight_bound"],
        "decision_ms": 1e3 * float(np.median([step["seconds"] for step in played])),
        "kind": "policy",
    }
    return [row]


def reference_rows(config: Config, seed: int, steps: int) -> list[dict[str, Any]]:
    """The fixed arrays on the episode's users and scatterers, and the loose bound where it holds."""
    arrays = fixed_arrays(config, seed)
    env, rates = PassEnv(config), dict.fromkeys(arrays, 0.0)
    env.reset(seed=seed)
    for _ in range(steps):
        for name, positions in arrays.items():
            rates[name] += (
                array_rate(config, positions, env.users, pack_scatterers(config, env.scatterers)) / steps
            )
        env.step(np.zeros(action_size(config)))
    if config.rician_factor_db is None and not has_functions(config):
        rates[LOOSE_BOUND] = loose_bound(config)
    return [
        {"policy": name, "seed": seed, "reward": rate, "rate": rate, "kind": "reference"}
        for name, rate in rates.items()
    ]
