"""The `aimed` recipe: waveguides and antennas on the plain env. No search runs in it.

The waveguides learn as in `scratch`, while the antennas follow the aiming network's likeliest choices. After
each rollout, the aiming network learns from some of the situations that were met.
"""

import functools
import math
from typing import Any

import torch

from pass_gym._base.arrays import Array
from pass_gym._settings.config import Config
from pass_gym.agents._aimed.agent import AimedAgent, AimedNetworks, Arrival, actions_of, arrive, some_arrivals
from pass_gym.agents._aimed.learning import AimedHyperparameters, aim_loss
from pass_gym.agents._aimed.network import AimNetwork
from pass_gym.agents._training.hyperparameters import learning_rate
from pass_gym.agents._training.ppo import Rollout
from pass_gym.agents._training.recipe import Course
from pass_gym.agents._training.rollouts import Episodes, Shared
from pass_gym.agents._training.scratch import A_TASK, FROM_WEIGHTS, MANY_ROOMS, PairRecipe, PpoLearner
from pass_gym.agents._training.soap import optimizer_for
from pass_gym.agents._training.tries import learn_by_tries

# What differs from the defaults of `AimedHyperparameters`, beyond what differs in `scratch`.
_ALWAYS = {"soap_period": 20}
_MANY_ROOMS = {"aim_updates": 8, "aim_entropy": 0.1}
_FROM_WEIGHTS = {"aim_learning_rate": 1e-3, "aim_entropy": 0.02}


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
    def __init__(self, course: Course, network: Any) -> None:
        super().__init__(course, network)
        self._aimer: AimNetwork = self._placing.aimer
        self.optimizers["aim_optimizer"] = optimizer_for(
            self._aimer.parameters(), course.hyperparameters.soap_period
        )

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        return _AimedEpisodes(room, first_seed, self._shared, self._aimer)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        h = self._course.hyperparameters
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

    def defaults(
        self, many_rooms: bool, from_weights: bool, task: bool = False
    ) -> tuple[int, AimedHyperparameters]:
        changes: dict[str, float] = {
            **_ALWAYS,
            **({**MANY_ROOMS, **_MANY_ROOMS} if many_rooms else {}),
            **(A_TASK if task else {}),
            **({**FROM_WEIGHTS, **_FROM_WEIGHTS} if from_weights else {}),
        }
        steps = (4_000_000 if many_rooms else 400_000 if task else 600_000) // (4 if from_weights else 1)
        return steps, AimedHyperparameters().changed(changes)

    def placing_network(self, h: AimedHyperparameters, state: int) -> AimedNetworks:
        return AimedNetworks(h.width, h.rounds, h.aim_width, h.aim_rounds, state)
