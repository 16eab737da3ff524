"""Plays a network in a room, and collects what PPO learns from."""

import dataclasses
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import torch

from pass_gym._base.arrays import Array
from pass_gym._envs.action import move_entries, tuning_seconds
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.observation import decode, some_worlds
from pass_gym._envs.vector import AutoAntennaVectorEnv, PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of
from pass_gym.agents._networks.choices import moves_of
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.view import view
from pass_gym.agents._tasks.controls import ControlNetwork
from pass_gym.agents._training.hyperparameters import Hyperparameters
from pass_gym.agents._training.ppo import Rollout
from pass_gym.agents._training.reward_scale import reward_scale
from pass_gym.agents._training.tries import Situations

_KEPT_FROM_A_ROLLOUT = 2


class Shared(NamedTuple):
    """What the episodes of all rooms have in common."""

    h: Hyperparameters
    controls: ControlNetwork | None
    memory: deque[Situations]
    """For learning by tries."""


class Episodes:
    """One episode in each env of a room. The envs of a group share a seed, and so their users' tracks."""

    aimed = False

    def __init__(self, config: Config, first_seed: int, shared: Shared) -> None:
        self.config = config
        h, self._controls, self._memory = shared
        self._h = h
        self.length = h.episode
        self.steps = 0
        self.earned = 0.0
        self._played = 0
        self._tried = self.aimed or self._controls is not None
        """Whether any network learns by tries."""
        if self._tried:
            self._envs = PassVectorEnv(h.envs, config, max_episode_steps=-1)
        else:
            effort = h.search_effort
            self._envs = AutoAntennaVectorEnv(h.envs, config, search_effort=effort, max_episode_steps=-1)
        self._at_rest, self._spread = reward_scale(config, self.aimed)
        seeds = [first_seed + w // h.group for w in range(h.envs)]
        observations, _ = self._envs.reset(seed=seeds)
        self._observe(observations)

    def _observe(self, observations: Array) -> None:
        self._observations = observations
        self._seen = decode(self.config, observations)

    def _placed(self, table: Array, choices: Array) -> Array:
        """The actions for the network's choices, without controls. `table` is what it saw."""
        config = self.config
        entries = move_entries(config, moves_of(config, self._seen, choices), tuning_seconds(config))
        if self._tried:  # the controls depend on the antennas, so the env cannot place them
            return AntennaSearch(config, self._h.search_effort).complete(self._observations, entries)
        return entries

    def _arrival_of(self, rows: Array) -> Any:
        return None

    def _remember(self, actions: Array) -> None:
        envs = self._envs
        rows = torch.randperm(len(actions))[: self._h.aim_minibatch].numpy()
        state = entries_of(self.config).state.split(envs._worlds.python.task_state)
        truth = dataclasses.replace(self._seen, users=envs.users, scatterers=envs.scatterers, state=state)
        scenes = some_worlds(self._seen, rows), some_worlds(truth, rows)
        situations = Situations(self.config, *scenes, self._spread, actions[rows], self._arrival_of(rows))
        self._memory.append(situations)

    def _actions(self, table: Array, choices: Array) -> Array:
        actions = self._placed(table, choices)
        self._played = self._played + 1
        if self._tried and self._played % max(self._h.rollout // _KEPT_FROM_A_ROLLOUT, 1) == 0:
            self._remember(actions)
        if self._controls:  # with noise, the critic also meets the states that other controls lead to
            return self._controls.completed(self.config, self._seen, actions, not self._seen.state)
        return actions

    def play(self, network: PairNetwork) -> Rollout:
        config = self.config
        steps = []
        rewards = []
        for step in range(self._h.rollout + 1):
            inputs = torch.from_numpy(view(config, self._seen, network._state > 0))
            with torch.inference_mode():
                choices, log_likelihoods, _, values = network(inputs)
            steps.append((inputs, choices, log_likelihoods, values))
            if step < self._h.rollout:  # the last look is only for its values
                actions = self._actions(inputs.numpy(), choices.numpy())
                observations, reward, *_ = self._envs.step(actions)
                self._observe(observations)
                rewards.append(reward)
        self.steps = self.steps + len(rewards)
        self.earned = self.earned + np.mean(rewards, axis=1).sum()
        # So that one set of hyperparameters fits every room, values are in spreads above the reward at rest.
        scaled = (np.array(rewards) - self._at_rest) / self._spread * (1 - self._h.discount)
        inputs, choices, log_likelihoods, values = map(torch.stack, zip(*steps, strict=True))
        scaled = torch.from_numpy(scaled).float()
        return Rollout(inputs[:-1], choices[:-1], log_likelihoods[:-1], scaled, values)
