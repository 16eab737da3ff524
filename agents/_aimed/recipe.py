"""The `aimed` recipe: waveguides and antennas on the plain env. No search runs in it.

The waveguides learn as in `scratch`, while the antennas follow the aiming network's likeliest choices. After
each rollout, the aiming network learns from some of the situations that were met.
"""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pass_gym._base.arrays import Array
from pass_gym._settings.config import Config
from pass_gym.agents._aimed.agent import AimedAgent, AimedNetworks, Arrival, actions_of, arrive, some_arrivals
from pass_gym.agents._aimed.network import AimNetwork
from pass_gym.agents._tasks.controls import ControlNetwork
from pass_gym.agents._training.hyperparameters import AimedHyperparameters, learning_rate
from pass_gym.agents._training.ppo import Rollout
from pass_gym.agents._training.recipe import TrainingSetup
from pass_gym.agents._training.rollouts import Episodes, Shared
from pass_gym.agents._training.scratch import PairRecipe, PpoLearner
from pass_gym.agents._training.soap import optimizer_for
from pass_gym.agents._training.tries import Judge, Situations, advantages_among, for_tries, learn_by_tries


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


class _AimedEpisodes(Episodes):
    aimed = True

    def __init__(self, config: Config, first_seed: int, shared: Shared, aimer: AimNetwork) -> None:
        super().__init__(config, first_seed, shared)
        self._aimer = aimer

    def _placed(self, table: Array, choices: Array) -> Array:
        self._arrival = arrive(self.config, self._seen, table, choices)
        with torch.inference_mode():
            aims = self._aimer.likeliest(self._arrival.view)
        return actions_of(self.config, self._arrival, aims.numpy())[:, 0]

    def _arrival_of(self, rows: Array) -> Arrival:
        return some_arrivals(self._arrival, rows)


class _Learner(PpoLearner):
    def __init__(self, setup: TrainingSetup, network: Any) -> None:
        super().__init__(setup, network)
        self._aimer: AimNetwork = self._placing.aimer
        self.optimizers["aim_optimizer"] = optimizer_for(
            self._aimer.parameters(), setup.hyperparameters.soap_period
        )

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        return _AimedEpisodes(room, first_seed, self._shared, self._aimer)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        h = self._setup.hyperparameters
        optimizer = self.optimizers["aim_optimizer"]
        _, controls, memory = self._shared
        optimizer.param_groups[0]["lr"] = learning_rate(h.aim_learning_rate, remaining, rise=0.002)
        loss_of = functools.partial(
            aim_loss, self._aimer, controls, self._judge, remaining * h.aim_entropy, h.tries
        )
        entropy = 0.0
        for _ in range(h.aim_updates):
            entropy += learn_by_tries(optimizer, loss_of, memory, h, self._rng) / h.aim_updates
            self._aimer.log_std.data.clamp_(min=math.log(h.least_aim_std))
        return {**super()._update(rollouts, remaining), "aim_entropy": entropy}


class Aimed(PairRecipe):
    agent_class = AimedAgent
    learner_class = _Learner
    aimed = True

    def placing_network(self, h: AimedHyperparameters, state: int) -> AimedNetworks:
        return AimedNetworks(h.width, h.rounds, h.aim_width, h.aim_rounds, state)
