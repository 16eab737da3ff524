"""Tells a model of Stable-Baselines3 from other policies, and whether it fits a config."""

from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_space
from pass_gym._envs.observation import observation_space
from pass_gym._sb3.normalization import Statistics
from pass_gym._sb3.setups import Setup
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config
from pass_gym.wrappers._follow_users import shares_space
from pass_gym.wrappers._ready import READY_IDS
from pass_gym.wrappers._relative import relative_space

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


class SavedModel:
    """The network of a `.zip` with its statistics, as a policy for the id or the env of its training."""

    _has_foreign_model = True

    def __init__(
        self, network: Any, statistics: Statistics | None, env_id: str, trained_in: Setup | None
    ) -> None:
        self.env_id = env_id
        self.observation_space = network.observation_space
        self.action_space = network.action_space
        self._network = network
        self._statistics = statistics
        self._trained_in = trained_in

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        if self._statistics is not None:
            observation = self._statistics(observation)
        return self._network.predict(observation, state, episode_start, deterministic)


def is_like(own: Any, given: gym.Space[Any], may_clip: bool = False) -> bool:
    """Whether a model's space is the env's. With `may_clip`, a `ClipAction` may stand before either."""
    if isinstance(own, gym.spaces.Dict) and isinstance(given, gym.spaces.Dict):
        return own.keys() == given.keys() and all(is_like(own[name], given[name]) for name in own)
    if not (isinstance(own, gym.spaces.Box) and isinstance(given, gym.spaces.Box)):
        return bool(own == given)
    if own.shape != given.shape:
        return False
    if may_clip and not (own.is_bounded() and given.is_bounded()):
        return True
    return np.array_equal(own.low, given.low) and np.array_equal(own.high, given.high)


def ready_mend(model: Any, config: Config | None = None) -> str:
    """A sentence that names the id which is ready to learn and has the model's shapes, if there is one."""
    rooms = [(env_id, SCENARIOS[name]) for env_id, name in READY_IDS.items()]
    if config is not None:
        rooms.append((next(iter(READY_IDS)), config))
    shapes = model.observation_space.shape, model.action_space.shape
    for env_id, room in rooms:
        if shapes == (relative_space(room).shape, shares_space(room).shape):
            return (
                f" It has the shapes of {env_id}{' with these settings' * (room is config)}. If it was "
                "trained there, pass that id in place of a config, as --env, or to agents.load as env_id=."
            )
    return ""


def check_fit(name: str, model: Any, config: Config, seen: gym.spaces.Box | None = None) -> None:
    """That a Stable-Baselines3 model has the spaces of one of the two ids, or the observations `seen`."""
    seen = seen or observation_space(config)
    actions = [action_space(config, whole) for whole in (True, False)]
    own = model.action_space
    can_act = any(is_like(own, ours, may_clip=True) for ours in actions)
    if not (is_like(model.observation_space, seen) and can_act):
        raise InputError(
            f"The model {name} does not fit this config: it has observations {model.observation_space!s:.90} "
            f"and actions {own!s:.90}, not {seen} and {actions[0].shape} or {actions[1].shape}. {MEND}"
            + ready_mend(model, config)
        )
