"""Plays a network in a room, and collects what PPO and the tries of aims and controls learn from."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pass_gym._base.arrays import Array
from pass_gym._envs.action import antenna_entries, move_entries, tuning_seconds
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.observation import Scene, decode, some_worlds
from pass_gym._envs.simulate import simulate
from pass_gym._envs.tracking import blank_track, tracked
from pass_gym._envs.vector import AutoAntennaVectorEnv, PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of
from pass_gym._settings.spans import usual_span
from pass_gym.agents._networks.controls import ControlNetwork, control_inputs
from pass_gym.agents._networks.inputs import state_width, view, with_state
from pass_gym.agents._networks.pair import PairNetwork, moves_of
from pass_gym.agents._training.hyperparameters import Hyperparameters
from pass_gym.agents._training.ppo import Rollout
from pass_gym.agents._training.probes import reward_scale
from pass_gym.baselines._policies.mapping import aimed_rows
from pass_gym.baselines._searches.belief import Belief, blank_belief, take_in

# Learning by tries, for aims and controls: simulate several in one situation, and favour the better ones.
#
# This is PPO's gradient at its first step, with the other tries as the baseline. A try earns its block's
# reward. If a task has state, it also earns what the waveguides' critic expects of the state that it leaves.


class Situations(NamedTuple):
    """W worlds of one room before a move."""

    config: Config
    seen: Scene
    truth: Scene
    """This is the scene with the users where they really were, and with the state that no policy sees."""
    spread: float
    """This is the spread of the room's `reward_scale`."""
    actions: Array
    """Whole ones, without controls."""
    arrival: Any = None
    """In the recipe `aimed`, this is what the aiming network saw."""


def for_tries(scene: Scene, tries: int) -> Scene:
    """Each world so many times in a row."""
    return some_worlds(scene, np.arange(len(scene.users)).repeat(tries))


class ActionValues(NamedTuple):
    critic: PairNetwork
    discount: float
    rng: np.random.Generator

    def worth(self, situations: Situations, actions: Array) -> Array:
        """Return the worth of T tries of actions with their controls, (W, T), in the reward's unit."""
        config = situations.config
        worlds, tries, _ = actions.shape
        scenes = for_tries(situations.truth, tries)
        after = simulate(config, scenes, actions.reshape(worlds * tries, -1), self.rng)
        worth = after.reward
        if state_width(config):  # all of a world's tries leave the waveguides in one place
            table = view(config, some_worlds(after.scene, np.s_[::tries])).repeat(tries, axis=0)
            with torch.inference_mode():
                inputs = torch.from_numpy(with_state(config, after.scene, table))
                values = self.critic(inputs, torch.zeros(len(table), 1 + 2 * config.num_waveguides)).values
            per_value = situations.spread * self.discount / (1 - self.discount)
            worth = worth + values.double().numpy() * per_value
        return worth.reshape(worlds, tries)


def advantages_among(worth: Array, spread: float) -> Tensor:
    """Tries that differ only by rounding get none. Rewards with a large offset may differ by a tiny share."""
    negligible = min(1e-6 * np.abs(worth).mean(), 1e-3 * spread)
    advantages = worth - worth.mean(axis=1, keepdims=True)
    advantages /= advantages.std() + negligible + 1e-300
    return torch.from_numpy(advantages).float()


def control_loss(
    network: ControlNetwork, action_values: ActionValues, h: Hyperparameters, situations: Situations
) -> tuple[Tensor, Tensor]:
    """The loss, and the noise for the log. Tries come in opposite pairs, which cancels much of their luck."""
    config, placed = situations.config, situations.actions
    means, log_stds = network(config, control_inputs(config, situations.seen, placed))
    noise = torch.randn(len(means), (h.tries + 1) // 2, len(log_stds))
    tried = (means[:, None] + log_stds.exp() * torch.cat([noise, -noise], 1)).detach()
    actions = np.concatenate([placed[:, None].repeat(tried.shape[1], axis=1), tried.numpy()], axis=2)
    densities = (-((tried - means[:, None]) / log_stds.exp()).square() / 2 - log_stds).sum(2)
    advantages = advantages_among(action_values.worth(situations, actions), situations.spread)
    gain = (advantages * densities).mean()
    beyond = (means.abs() - 1.05).relu().square().sum(1).mean()  # out there, all tries would be clipped alike
    spread = log_stds.detach().exp().mean()
    return beyond - gain * spread, spread


def learn_by_tries(
    optimizer: torch.optim.Optimizer,
    loss_of: Callable[[Situations], tuple[Tensor, Tensor]],
    memory: Sequence[Situations],
    h: Hyperparameters,
    rng: np.random.Generator,
) -> float:
    """One step of the optimiser. Returns the mean of the figures that come with the losses."""
    optimizer.zero_grad()
    figures = []
    for index in rng.integers(len(memory), size=h.rooms_per_step):
        loss, figure = loss_of(memory[index])
        (loss / h.rooms_per_step).backward()
        figures.append(float(figure))
    torch.nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], h.max_gradient, foreach=True)
    optimizer.step()
    return math.fsum(figures) / len(figures)


_KEPT_FROM_A_ROLLOUT = 2


class SharedParts(NamedTuple):
    """What the episodes of all rooms have in common."""

    h: Hyperparameters
    controls: ControlNetwork | None
    memory: deque[Situations]
    """It keeps the situations for learning by tries."""


class Episodes:
    """One episode in each env of a room. The envs of a group share a seed, and so their users' tracks."""

    aimed = False
    _belief: Belief | None = None

    def __init__(self, config: Config, first_seed: int, shared: SharedParts) -> None:
        self.config = config
        h, self._controls, self._memory = shared
        self._h = h
        self.length = h.episode
        self.steps = 0
        self.earned = 0.0
        self._played = 0
        self._tried = self.aimed or self._controls is not None
        """Whether any network learns by tries."""
        self._track = blank_track(config, h.envs)
        self._env_searches = not (self._tried or self._belief or self._track)
        """The env cannot place the antennas if controls depend on them, or if they aim at an estimate."""
        self._envs: PassVectorEnv
        if self._env_searches:
            effort = h.search_effort
            self._envs = AutoAntennaVectorEnv(h.envs, config, search_effort=effort, max_episode_steps=-1)
        else:
            self._envs = PassVectorEnv(h.envs, config, max_episode_steps=-1)
        self._at_rest, self._spread = reward_scale(config, self.aimed)
        seeds = [first_seed + w // h.group for w in range(h.envs)]
        observations, _ = self._envs.reset(seed=seeds)
        self._observe(observations)

    def _observe(self, observations: Array) -> None:
        self._observations = tracked(self.config, observations, self._track)
        self._seen = decode(self.config, self._observations)

    def _placed(self, table: Array, choices: Array) -> Array:
        """The actions for the network's choices, without controls. `table` is what it saw."""
        config = self.config
        entries = move_entries(config, moves_of(config, self._seen, choices), tuning_seconds(config))
        return entries if self._env_searches else self._with_antennas(entries)

    def _with_antennas(self, entries: Array) -> Array:
        """The span is the formula's, since a trial for each drawn room would slow the training."""
        search = AntennaSearch(self.config, self._h.search_effort, usual_span(self.config, is_tracked=True))
        return search.complete(self._observations, entries)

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
            inputs = network._view(config, self._seen, self._belief.boxes if self._belief else None)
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


class BelievingEpisodes(Episodes):
    """A belief about the clutter places the antennas, by formulas alone, and no search runs."""

    _belief: Belief

    def __init__(self, config: Config, first_seed: int, shared: SharedParts) -> None:
        self._belief = blank_belief(config, shared.h.envs)
        super().__init__(config, first_seed, shared)

    def _observe(self, observations: Array) -> None:
        super()._observe(observations)
        take_in(self.config, self._belief, self._seen, self._h.belief_changes)

    def _with_antennas(self, entries: Array) -> Array:
        config = self.config
        rows = aimed_rows(config, self._belief.boxes, self._seen, entries)
        return np.c_[entries, antenna_entries(config, rows.antennas)]
