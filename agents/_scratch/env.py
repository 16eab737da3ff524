"""The AutoAntenna env as the network meets it in training."""

import functools
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size, move_entries, tuning_seconds
from pass_gym._envs.observation import decode
from pass_gym._envs.vector import AutoAntennaVectorEnv
from pass_gym._settings.config import Config
from pass_gym.agents._paired import in_groups
from pass_gym.agents._scratch.view import choice_space, feature_space, moves_of, view
from pass_gym.wrappers._either import config_of


@functools.lru_cache(maxsize=8)
def _reward_at_rest(config: Config) -> tuple[float, float]:
    """Its mean and its spread, the same in every run."""
    envs = AutoAntennaVectorEnv(128, config, search_effort=1)
    envs.reset(seed=2**32)
    rewards = envs.step(np.zeros((128, action_size(config, antennas=False))))[1]
    return float(rewards.mean()), float(max(rewards.std(), 0.03 * abs(rewards.mean()), 1e-9))


class StandardReward(VectorWrapper):
    """Shifts and scales the reward by constants, so that one set of hyperparameters fits every scenario."""

    def __init__(self, env: VectorEnv, scale: float) -> None:
        super().__init__(env)
        self._mean, spread = _reward_at_rest(config_of(env))
        self._scale = scale / spread

    def step(self, actions: Array) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        return observations, (rewards - self._mean) * self._scale, terminated, truncated, infos


class SharedTracks(VectorWrapper):
    """Seeds the envs in the groups that `PairedBuffer` expects."""

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        seeds: Any = in_groups(seed)
        return self.env.reset(seed=seeds, options=options)


class Choices(VectorWrapper):
    """Features in, and choices out."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.config = config = config_of(env)
        self.single_observation_space, self.single_action_space = feature_space(config), choice_space(config)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._seen = decode(self.config, observations)
        return view(self.config, self._seen), infos

    def step(self, actions: Array) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        config = self.config
        moves = move_entries(config, moves_of(config, self._seen, actions), tuning_seconds(config))
        observations, rewards, terminated, truncated, infos = self.env.step(moves)
        if "final_obs" in infos:  # all envs end together
            infos["final_obs"] = view(config, decode(config, np.stack(infos["final_obs"])))
        self._seen = decode(config, observations)
        return view(config, self._seen), rewards, terminated, truncated, infos
