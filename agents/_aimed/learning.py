"""How `AimNetwork` learns by tries."""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from pass_gym.agents._aimed.agent import actions_of
from pass_gym.agents._aimed.network import AimNetwork
from pass_gym.agents._tasks.controls import ControlNetwork
from pass_gym.agents._training.hyperparameters import within
from pass_gym.agents._training.ppo import Hyperparameters
from pass_gym.agents._training.tries import Judge, Situations, advantages_among, for_tries


@dataclass(frozen=True)
class AimedHyperparameters(Hyperparameters):
    """Of the `aimed` recipe. Those of `scratch` hold for the waveguides, but for `search_effort`."""

    aim_width: int = within(32, 1, 1024)
    """Of the aiming network's layers."""
    aim_rounds: int = within(3, 1, 16)
    """How often the waveguides hear of each other's leanings."""
    aim_updates: int = within(4, 1, 10_000)
    """The steps of its optimiser after each rollout."""
    aim_learning_rate: float = within(4e-3, 0, 1)
    """At its peak."""
    aim_entropy: float = within(0.03, 0, 100)
    """The bonus for an uncertain user and pattern. It falls to 0 over the run."""
    least_aim_std: float = within(0.15, 1e-6, 10)
    """Of the noise on an aim's offset, in heights."""


def aim_loss(
    network: AimNetwork,
    controls: ControlNetwork | None,
    judge: Judge,
    bonus: float,
    tries: int,
    situations: Situations,
) -> tuple[Tensor, Tensor]:
    """The loss, and the entropy for the log. Each try gets the controls that the agent would give it."""
    config, arrival = situations.config, situations.arrival
    aims, log_likelihoods, entropy = network.draw(arrival.view, tries)
    actions = actions_of(config, arrival, aims.numpy())
    if controls:
        whole = controls.completed(config, for_tries(situations.seen, tries), np.concatenate(actions))
        actions = whole.reshape(len(actions), tries, -1)
    advantages = advantages_among(judge.worth(situations, actions), situations.spread)
    gain = (advantages * log_likelihoods).mean()
    return -gain / math.sqrt(aims.shape[2]) - bonus * entropy, entropy.detach()
