"""Learning by tries, for aims and controls: simulate several in one situation, and favour the better ones.

This is PPO's gradient at its first step, with the other tries as the baseline. A try earns its block's
reward. If a task has state, it also earns what the waveguides' critic expects of the state that it leaves.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pass_gym._base.arrays import Array
from pass_gym._envs.observation import Scene, some_worlds
from pass_gym._envs.simulate import simulate
from pass_gym._settings.config import Config
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.task_state import state_width
from pass_gym.agents._networks.view import view, with_state
from pass_gym.agents._tasks.controls import ControlNetwork, control_inputs
from pass_gym.agents._training.hyperparameters import Hyperparameters


class Situations(NamedTuple):
    """W worlds of one room before a move."""

    config: Config
    seen: Scene
    truth: Scene
    """With the users where they really were, and with the state that no policy sees."""
    spread: float
    """Of the room's `reward_scale`."""
    actions: Array
    """Whole ones, without controls."""
    arrival: Any = None
    """In the recipe `aimed`, what the aiming network saw."""


def for_tries(scene: Scene, tries: int) -> Scene:
    """Each world so many times in a row."""
    return some_worlds(scene, np.arange(len(scene.users)).repeat(tries))


class Judge(NamedTuple):
    critic: PairNetwork
    discount: float
    rng: np.random.Generator

    def worth(self, situations: Situations, actions: Array) -> Array:
        """(W, T), in the reward's unit, for T tries of actions with their controls."""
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
    network: ControlNetwork, judge: Judge, h: Hyperparameters, situations: Situations
) -> tuple[Tensor, Tensor]:
    """The loss, and the noise for the log. Tries come in opposite pairs, which cancels much of their luck."""
    config, placed = situations.config, situations.actions
    means, log_stds = network(config, control_inputs(config, situations.seen, placed))
    noise = torch.randn(len(means), (h.tries + 1) // 2, len(log_stds))
    tried = (means[:, None] + log_stds.exp() * torch.cat([noise, -noise], 1)).detach()
    actions = np.concatenate([placed[:, None].repeat(tried.shape[1], axis=1), tried.numpy()], axis=2)
    densities = (-((tried - means[:, None]) / log_stds.exp()).square() / 2 - log_stds).sum(2)
    advantages = advantages_among(judge.worth(situations, actions), situations.spread)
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
