"""Calls any kind of policy: a function, or an object with all or part of Stable-Baselines3's `predict`."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_size, checked_actions, control_count
from pass_gym._envs.antenna_search import our_search
from pass_gym._evaluation.playing.isolation import copy_of
from pass_gym._sb3.models import has_sb3s_predict
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._settings.config import Config


def check_names(policies: object) -> None:
    if not (isinstance(policies, Mapping) and policies and all(isinstance(name, str) for name in policies)):
        raise InputError(
            f"policies must be a dict of names and policies, as in {{'mine': f}}, not {policies!r:.60}."
        )


def check_policy(name: str, policy: object) -> None:
    if isinstance(policy, list | tuple):
        raise InputError(f"Policy {name!r} is a list of runs. Here it must be one of them.")
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"Policy {name!r} must be an object with `predict` or a function of the observation, not "
            f"{policy!r:.60}. Ours go by their names, such as 'lookahead' and 'ppo'."
        )


def takes_batches(policy: object) -> bool:
    """Whether one call may decide for several episodes."""
    return getattr(policy, "batched", has_sb3s_predict(policy)) is True and not hasattr(
        policy, "seed_episode"
    )


class Actor:
    """The calls to a policy in one episode, or in a batch of `worlds` episodes that start together."""

    def __init__(self, policy: Any, seed: int, worlds: int = 1) -> None:
        if getattr(policy, "_played_as_copy", False):  # as on a worker, whatever was played before
            policy = copy_of(policy, has_sb3s_predict)
        self._call = getattr(policy, "predict", policy)
        offered = {"state": None, "episode_start": np.ones(worlds, bool), "deterministic": True}
        taken = inspect.signature(self._call).parameters if hasattr(policy, "predict") else {}
        takes_all = any(taken[name].kind == inspect.Parameter.VAR_KEYWORD for name in taken)
        self._arguments = {name: value for name, value in offered.items() if takes_all or name in taken}
        self._worlds = worlds
        if hasattr(policy, "seed_episode"):
            policy.seed_episode(seed)

    def __call__(self, observation: Any) -> Any:
        action = self._call(observation, **self._arguments)
        state = None
        if isinstance(action, tuple) and len(action) == 2 and (np.ndim(action[0]) or _is_index(action[0])):
            action, state = action
        for name, value in ("state", state), ("episode_start", np.zeros(self._worlds, bool)):
            if name in self._arguments:
                self._arguments[name] = value
        return action


def _is_index(action: Any) -> bool:
    return isinstance(action, np.ndarray | np.integer) and action.dtype.kind in "iu"


class Sampler:
    """What `random` is in an env with another action than the plain one."""

    def __init__(self, space: gym.Space[Any]) -> None:
        self._space = copy.deepcopy(space)

    def seed_episode(self, seed: int) -> None:
        (own,) = np.random.SeedSequence([seed, 1]).generate_state(1)  # not the env's stream for this seed
        self._space.seed(int(own))

    def __call__(self, observation: Any) -> Any:
        return self._space.sample()


def is_random(policy: object) -> bool:
    return getattr(policy, "_samples_actions", False)


class PlainActor(Actor):
    """For the plain env. Our search completes an action of the AutoAntenna id."""

    def __init__(self, config: Config, policy: Any, seed: int, worlds: int = 1) -> None:
        super().__init__(policy, seed, worlds)
        self._config = config
        self._short = action_size(config, antennas=False)
        self._controls = control_count(config)

    def __call__(self, observation: Array) -> Array:
        action = super().__call__(observation.copy())
        short = *observation.shape[:-1], self._short + self._controls
        if np.shape(action) != short:
            return action
        moves, controls = np.split(checked_actions(action, short), [self._short], axis=1)
        whole = np.c_[
            our_search(self._config, SEARCH_EFFORT).complete(np.atleast_2d(observation), moves), controls
        ]
        return whole if observation.ndim == 2 else whole[0]
