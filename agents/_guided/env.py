"""The env that the `guided` recipe trains on. Nothing is ever evaluated on it."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size, action_space, antenna_entries, move_entries
from pass_gym._envs.observation import decode
from pass_gym._search.spots import plan
from pass_gym._settings.config import Config
from pass_gym.agents._guided.features import OWN, SHARED, View, moves_for, view

GROUP = 4
"""This many envs in a row have the same tracks."""
DISCOUNT = 0.995
_POTENTIAL_BLOCKS = 25


def feature_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-10, 10, (config.num_waveguides, OWN + SHARED), np.float32)


def _potential(shown: View) -> Array:
    return _POTENTIAL_BLOCKS * (shown.estimate - shown.ideal)


class GuidedEnv(VecEnvWrapper):
    """Features in, waveguide moves out, and a reward that is cheap and quiet.

    The reward has the phase-free estimate in place of the rate, so no antenna search runs. Two more terms
    leave the best policy as it is: the ideal estimate, which only the users decide, is subtracted, and a
    potential pays for a better layout at once.
    """

    def __init__(self, envs: VecEnv, config: Config) -> None:
        super().__init__(envs, feature_space(config), action_space(config, antennas=False))
        self.config = config

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self.venv._seeds = in_groups(self.venv.seed(seed))
        return self.venv._seeds

    def reset(self) -> Array:
        self.seen = decode(self.config, np.asarray(self.venv.reset()))
        self._view = view(self.config, self.seen)
        return self._view.features

    def step_async(self, actions: Array) -> None:
        whole = np.empty((self.num_envs, action_size(self.config)))
        whole[:, : actions.shape[1]] = move_entries(self.config, moves_for(self.config, actions))
        whole[:, actions.shape[1] :] = antenna_entries(self.config, self.seen.placement.antennas)
        self.venv.step_async(whole)

    def step_wait(self) -> VecEnvStepReturn:
        config = self.config
        before = self._view
        users = self.seen.users
        observations, _, ended, infos = self.venv.step_wait()
        self.seen = reached = decode(config, np.asarray(observations))
        self._view = after = view(config, reached)
        if ended.any():
            last = [
                info.get("terminal_observation", now)
                for info, now in zip(infos, np.asarray(observations), strict=True)
            ]
            reached = decode(config, np.array(last))
            after = view(config, reached)
            for w in np.flatnonzero(ended):
                infos[w]["terminal_observation"] = after.features[w]
        rates = plan(config, users, reached.placement.waveguides).rates
        shares = 1 - np.array([info["delay"] for info in infos]) / config.block_duration
        rewards = shares * rates - config.energy_weight * np.array([info["energy"] for info in infos])
        rewards += DISCOUNT * _potential(after) - _potential(before) - before.ideal
        return self._view.features, rewards.astype(np.float32), ended, infos


def in_groups(seeds: Sequence[Any]) -> list[Any]:
    return [seeds[w - w % GROUP] for w in range(len(seeds))]


class PairedBuffer(RolloutBuffer):
    """Judges each action against those of the other envs with the same tracks.

    Where the users go next swamps what a move earns. It is the same for all of a group, and so cancels.
    """

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        groups = self.advantages.reshape(self.buffer_size, -1, GROUP)
        groups -= groups.mean(axis=-1, keepdims=True)
