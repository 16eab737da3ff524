"""Tells a model of Stable-Baselines3 from other policies, and whether it fits a config."""

from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_space
from pass_gym._envs.observation import observation_space
from pass_gym._settings.config import Config

MEND = (
    "Use the settings that it was trained with. If it was trained under wrappers, name them all: "
    "pass_gym.with_wrappers(model, RelativeObservation, ...)."
)


def has_sb3s_predict(policy: object) -> bool:
    module = getattr(getattr(policy, "predict", None), "__module__", None) or ""
    return module.partition(".")[0] in ("stable_baselines3", "sb3_contrib")


def network_of(model: Any) -> Any:
    """Workers need neither the env nor the buffers of a Stable-Baselines3 algorithm."""
    return getattr(model, "policy", model) if has_sb3s_predict(model) else model


def check_fit(name: str, model: Any, config: Config, seen: gym.spaces.Box | None = None) -> None:
    """That a Stable-Baselines3 model has the spaces of one of the two ids, or the observations `seen`."""
    seen = seen or observation_space(config)
    actions = [action_space(config, whole) for whole in (True, False)]

    def like(own: Any, ours: gym.spaces.Box) -> bool:
        return (
            isinstance(own, gym.spaces.Box)
            and own.shape == ours.shape
            and bool(np.all((own.low == -1) & (own.high == 1)))
        )

    own = model.action_space
    unclipped = isinstance(own, gym.spaces.Box) and not own.is_bounded()  # under `ClipAction`
    if not like(model.observation_space, seen) or not any(
        own.shape == ours.shape if unclipped else like(own, ours) for ours in actions
    ):
        raise InputError(
            f"The model {name} does not fit this config: it has observations {model.observation_space!s:.90} "
            f"and actions {own!s:.90}, not {seen} and {actions[0].shape} or {actions[1].shape}. {MEND}"
        )
