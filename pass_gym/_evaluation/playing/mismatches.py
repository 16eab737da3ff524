"""Notices when a policy is scored on something other than what it was made for."""

import functools
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._envs.base import EnvBase
from pass_gym._settings.config import Config, describe, differences
from pass_gym._settings.task import task_label
from pass_gym.wrappers import DelayRamp


def made_for(policy: Any) -> tuple[Config, ...]:
    """The config that a policy holds, or those of the envs that a Stable-Baselines3 model still has."""
    while isinstance(policy, functools.partial):
        policy = policy.func
    policy = getattr(policy, "__self__", policy)
    if isinstance(own := getattr(policy, "config", None), Config):
        return (own,)
    batch = getattr(getattr(policy, "env", None), "unwrapped", None)
    envs = getattr(batch, "envs", [getattr(batch, "_envs", None)])  # a DummyVecEnv's, or our adapter's
    return tuple(env.unwrapped.config for env in envs if isinstance(getattr(env, "unwrapped", None), EnvBase))


def warn_of_other_settings(name: str, own: tuple[Config, ...], config: Config) -> None:
    """Where an episode starts is no part of what a policy is made for."""
    each = [([one for one in differences(room, config) if one != "initial_layout"], room) for room in own]
    names, room = min(each, key=lambda pair: len(pair[0]), default=([], config))
    if names:
        then, now = (
            {**(one := describe(each)), "task": task_label(one.get("task"))} for each in (room, config)
        )
        listed = "; ".join(
            f"another {one}" if then[one] == now[one] else f"{one}={then[one]!r:.90}, not {now[one]!r:.90}"
            for one in names
        )
        warnings.warn(
            f"Policy {name!r} was made for other settings than it plays in: {listed}. Unless you study this "
            "mismatch, make the policy with the Config that you pass as config=.",
            stacklevel=4,
        )


def other_reward_note(policy: str, wrapper: str) -> str:
    return (
        f"The wrapper {wrapper} of {policy} changes the reward, but the score is the bare env's reward. To "
        "be scored on your own, make it the config's task or objective."
    )


class RewardWatch:
    """Finds the wrapper that changes the reward, other than to ease training.

    A function may add any number of wrappers at once, so nothing can be put between them. Instead each one's
    `step` is made to add up what it returns.
    """

    def __init__(self, outermost: Any, innermost: gym.Env[Any, Any]) -> None:
        self._layers = [outermost]
        while (layer := self._layers[-1]) is not innermost and (inner := _inside(layer)) is not None:
            self._layers.append(inner)
        self._totals = [0.0] * len(self._layers)
        for at, layer in enumerate(self._layers):
            name = "step_wait" if hasattr(layer, "step_async") else "step"
            setattr(layer, name, functools.partial(self._add, at, getattr(layer, name)))

    def _add(self, at: int, step: Any, *arguments: Any) -> Any:
        result = step(*arguments)
        self._totals[at] += float(np.sum(result[1]))
        return result

    def changer(self) -> str | None:
        """The innermost such wrapper's name, since the last call."""
        totals, self._totals = self._totals, [0.0] * len(self._layers)
        for layer, given, taken in reversed(list(zip(self._layers, totals, totals[1:], strict=False))):
            eases = isinstance(layer, DelayRamp | gym.wrappers.NormalizeReward) or "norm_reward" in vars(
                layer
            )
            if not eases and not abs(given - taken) <= 1e-6 * abs(taken):  # a VecEnv has float32
                return type(layer).__name__
        return None


def _inside(layer: Any) -> Any:
    parts = vars(layer)
    return parts["envs"][0] if "envs" in parts else parts.get("venv", parts.get("env"))
