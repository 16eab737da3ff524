"""Plays a network in a room, and collects what PPO learns from."""

import numpy as np
import torch

from pass_gym._base.arrays import Array
from pass_gym._envs.action import move_entries, tuning_seconds
from pass_gym._envs.observation import decode
from pass_gym._envs.vector import AutoAntennaVectorEnv, PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym.agents._networks.choices import moves_of
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.view import view
from pass_gym.agents._training.ppo import Hyperparameters, Rollout
from pass_gym.agents._training.reward_scale import reward_scale


class Episodes:
    """One episode in each env of a room. The envs of a group share a seed, and so their users' tracks."""

    def __init__(self, config: Config, first_seed: int, h: Hyperparameters) -> None:
        self.config, self._h, self.length = config, h, h.episode
        self.steps, self.earned = 0, 0.0
        self._envs, (self._at_rest, self._spread) = self._make_envs()
        self._seen = decode(
            config, self._envs.reset(seed=[first_seed + w // h.group for w in range(h.envs)])[0]
        )

    def _make_envs(self) -> tuple[PassVectorEnv, tuple[float, float]]:
        """And their `reward_scale`."""
        config, h = self.config, self._h
        envs = AutoAntennaVectorEnv(h.envs, config, search_effort=h.search_effort, max_episode_steps=-1)
        return envs, reward_scale(config)

    def _actions(self, table: Array, choices: Array) -> Array:
        """For the network's choices. `table` is what it saw."""
        return move_entries(
            self.config, moves_of(self.config, self._seen, choices), tuning_seconds(self.config)
        )

    def play(self, network: PairNetwork) -> Rollout:
        config, steps, rewards = self.config, [], []
        for step in range(self._h.rollout + 1):
            inputs = torch.from_numpy(view(config, self._seen))
            with torch.inference_mode():
                choices, log_likelihoods, _, values = network(inputs)
            steps.append((inputs, choices, log_likelihoods, values))
            if step < self._h.rollout:  # the last look is only for its values
                observations, reward, *_ = self._envs.step(self._actions(inputs.numpy(), choices.numpy()))
                self._seen = decode(config, observations)
                rewards.append(reward)
        self.steps, self.earned = self.steps + len(rewards), self.earned + np.mean(rewards, axis=1).sum()
        # So that one set of hyperparameters fits every room, values are in spreads above the reward at rest.
        scaled = (np.array(rewards) - self._at_rest) / self._spread * (1 - self._h.discount)
        inputs, choices, log_likelihoods, values = map(torch.stack, zip(*steps, strict=True))
        return Rollout(
            inputs[:-1], choices[:-1], log_likelihoods[:-1], torch.from_numpy(scaled).float(), values
        )
