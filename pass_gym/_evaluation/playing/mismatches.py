"""Notices when a policy is scored on something other than what it was made for."""

import functools
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._envs.base import EnvBase
from pass_gym._evaluation.playing.arena import Arena
from pass_gym._sb3.models import SavedModel, has_sb3s_predict, is_like, ready_mend
from pass_gym._sb3.setups import Setup
from pass_gym._settings.config import DEFAULTS, Config, describe, differences
from pass_gym._settings.task import task_label
from pass_gym.wrappers import DelayRamp
from pass_gym.wrappers._ready import READY_IDS, ReadyEnv


def owner_of(policy: Any) -> Any:
    """The object whose method it is, or else the policy itself."""
    while isinstance(policy, functools.partial):
        policy = policy.func
    return getattr(policy, "__self__", policy)


def made_for(policy: Any) -> tuple[Config, ...]:
    """The config that a policy holds, or those of the envs that a Stable-Baselines3 model still has."""
    policy = owner_of(policy)
    if isinstance(own := getattr(policy, "config", None), Config):
        return (own,)
    batch = getattr(getattr(policy, "env", None), "unwrapped", None)
    envs = getattr(batch, "envs", [getattr(batch, "_envs", None)])  # a DummyVecEnv's, or our adapter's
    return tuple(env.unwrapped.config for env in envs if isinstance(getattr(env, "unwrapped", None), EnvBase))


def _other_settings(own: Config, config: Config) -> dict[str, str | None]:
    """Each in words, or None for a user's object that only has the same name.

    Where an episode starts is no part of what a policy is made for.
    """
    then, now = ({**DEFAULTS, **describe(room)} for room in (own, config))
    for settings in then, now:
        settings["task"] = task_label(settings["task"])
    return {
        name: None if then[name] == now[name] else f"{name}={then[name]!r:.90}, not {now[name]!r:.90}"
        for name in differences(own, config)
        if name != "initial_layout"
    }


def refuse_other_settings(name: str, own: Config, config: Config) -> None:
    """For a `baselines.Policy`, which reads observations and plans by its own config."""
    if listed := "; ".join(filter(None, _other_settings(own, config).values())):
        raise InputError(
            f"Policy {name!r} was made for another room than it plays in: {listed}. Give its name in its "
            "place, or make it with the Config that it plays in. To study this mismatch, pass "
            "lambda observation: policy.predict(observation)[0]."
        )


def warn_of_other_settings(name: str, own: tuple[Config, ...], config: Config) -> None:
    if others := min((_other_settings(room, config) for room in own), key=len, default={}):
        listed = "; ".join(words or f"another {setting}" for setting, words in others.items())
        warnings.warn(
            f"Policy {name!r} was made for other settings than it plays in: {listed}. Unless you study this "
            "mismatch, make the policy with the Config that you pass as config=.",
            stacklevel=4,
        )


def _wrong_env(who: str, trained_in: Setup, place: object) -> InputError:
    mend = "Pass the env that it was trained in, in place of a config"
    if str(trained_in) == trained_in.env_id:
        mend = f"Pass {trained_in.env_id!r} or an env of it, in place of a config (--env {trained_in.env_id})"
    return InputError(
        f"{who} was trained on {trained_in}, and would play on {place}. {mend}; or name its id and all its "
        "wrappers with pass_gym.with_wrappers(model, ..., env_id=...)."
    )


def check_our_parts(who: str, trained_in: Setup | None, given: Setup | None) -> None:
    """That a model gets the id and the wrappers of pass-gym that it had. A mere config has no wrappers."""
    if trained_in is None:
        return
    if given is None:
        if trained_in.ours:
            raise _wrong_env(who, trained_in, "the plain env of a config")
    elif not trained_in.has_our_parts_of(given):
        raise _wrong_env(who, trained_in, given)


def check_setup(name: str, trained_in: Setup | None, given: Setup) -> None:
    """That a model which tells what env it had is compared in such an env. The shapes may fit in another."""
    if trained_in is None:
        return
    who = f"The model {name}"
    check_our_parts(who, trained_in, given)
    ids = {trained_in.env_id, given.env_id}
    is_other_id = len(ids) == 2 and ids <= READY_IDS.keys() and trained_in.config != given.config
    if is_other_id or trained_in.translating != given.translating:
        raise _wrong_env(who, trained_in, given)
    if missing := trained_in.unknown - given.unknown:
        warnings.warn(
            f"{who} was trained under {', '.join(sorted(missing))}, and plays without. If that changes "
            "observations or actions, pass the env that the model was trained in.",
            stacklevel=7,
        )


def check_spaces(name: str, model: Any, arena: Arena) -> None:
    """That a model of Stable-Baselines3 has the spaces of the id or the env, bounds included."""
    if not (has_sb3s_predict(model) or isinstance(model, SavedModel)):
        return
    seen, taken = arena.spaces
    if not (is_like(model.observation_space, seen) and is_like(model.action_space, taken, may_clip=True)):
        raise InputError(
            f"The model {name} does not fit {arena.setup}: it has observations "
            f"{model.observation_space!s:.90} and actions {model.action_space!s:.90}, not {seen!s:.90} and "
            f"{taken!s:.90}. Pass the id or the env that it was trained in, with its settings and wrappers."
            + ready_mend(model)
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
        totals = self._totals
        self._totals = [0.0] * len(self._layers)
        for layer, given, taken in reversed(list(zip(self._layers, totals, totals[1:], strict=False))):
            eases = isinstance(layer, DelayRamp | gym.wrappers.NormalizeReward) or "norm_reward" in vars(
                layer
            )
            if not eases and not abs(given - taken) <= 1e-6 * abs(taken):  # a VecEnv has float32
                return type(layer).__name__
        return None


def _inside(layer: Any) -> Any:
    if isinstance(layer, ReadyEnv):  # its step passes by the wrapper inside it
        return layer._bare
    parts = vars(layer)
    return parts["envs"][0] if "envs" in parts else parts.get("venv", parts.get("env"))
