"""How `AimNetwork` learns: it tries several aims in one situation, and favours those that earn more.

An aim counts for one block only, so it needs no critic. This is PPO's gradient at its first step, with the
other tries as the baseline.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pass_gym._base.arrays import Array
from pass_gym._envs.observation import Scene, some_worlds
from pass_gym._envs.simulate import simulate
from pass_gym._settings.config import Config
from pass_gym.agents._aimed.agent import Arrival, actions_of
from pass_gym.agents._aimed.network import AimNetwork
from pass_gym.agents._training.hyperparameters import within
from pass_gym.agents._training.ppo import Hyperparameters


@dataclass(frozen=True)
class AimedHyperparameters(Hyperparameters):
    """Of the `aimed` recipe. Those of `scratch` hold for the waveguides, but for `search_effort`."""

    aim_width: int = within(32, 1, 1024)
    """Of the aiming network's layers."""
    aim_rounds: int = within(3, 1, 16)
    """How often the waveguides hear of each other's leanings."""
    aim_updates: int = within(4, 1, 10_000)
    """The steps of its optimiser after each rollout."""
    aim_minibatch: int = within(64, 1, 100_000)
    """The situations in a minibatch, which all come from one step in one room."""
    aim_memory: int = within(16, 1, 10_000)
    """So many of the latest minibatches are kept to draw from. Their aims are tried afresh each time."""
    tries: int = within(8, 2, 4096)
    """Of aims, in each situation."""
    aim_learning_rate: float = within(4e-3, 0, 1)
    """At its peak."""
    aim_entropy: float = within(0.03, 0, 100)
    """The bonus for an uncertain user and pattern. It falls to 0 over the run."""
    least_aim_std: float = within(0.15, 1e-6, 10)
    """Of the noise on an aim's offset, in heights."""


class Situations(NamedTuple):
    """Worlds of one room, as the agent saw them and as they really were."""

    config: Config
    arrival: Arrival
    truth: Scene
    """Before the move."""


def earned(situations: Situations, aims: Array, rng: np.random.Generator) -> Array:
    """The true reward of each try, (W, T)."""
    config, arrival, truth = situations
    return simulate(config, some_worlds(truth, np.s_[:, None]), actions_of(config, arrival, aims), rng).reward


def aim_loss(
    network: AimNetwork,
    situations: Situations,
    h: AimedHyperparameters,
    remaining: float,
    rng: np.random.Generator,
) -> tuple[Tensor, Tensor]:
    """The loss, and the entropy for the log."""
    aims, log_likelihoods, entropy = network.draw(situations.arrival.view, h.tries)
    values = earned(situations, aims.numpy(), rng)
    advantages = values - values.mean(axis=1, keepdims=True)
    advantages /= advantages.std() + 1e-6 * np.abs(values).mean() + 1e-300
    gain = (torch.from_numpy(advantages).float() * log_likelihoods).mean() / math.sqrt(aims.shape[2])
    return -gain - remaining * h.aim_entropy * entropy, entropy.detach()


def update_aims(
    network: AimNetwork,
    optimizer: torch.optim.Optimizer,
    memory: Sequence[Situations],
    h: AimedHyperparameters,
    remaining: float,
    rng: np.random.Generator,
) -> dict[str, float]:
    """Returns the figures for the log."""
    entropies = []
    for chosen in rng.integers(len(memory), size=(h.aim_updates, h.rooms_per_step)):
        optimizer.zero_grad()
        for index in chosen:
            loss, entropy = aim_loss(network, memory[index], h, remaining, rng)
            (loss / len(chosen)).backward()
            entropies.append(entropy)
        torch.nn.utils.clip_grad_norm_(network.parameters(), h.max_gradient, foreach=True)
        optimizer.step()
        network.log_std.data.clamp_(min=math.log(h.least_aim_std))
    return {"aim_entropy": float(torch.stack(entropies).mean())}
