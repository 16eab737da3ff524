"""The `aimed` recipe: waveguides and antennas on the plain env. No search runs in it.

The waveguides learn as in `scratch`, while the antennas follow the aiming network's likeliest choices. After
each rollout, the aiming network learns from some of the situations that were met.
"""

import dataclasses
from collections import deque

import torch

from pass_gym._base.arrays import Array
from pass_gym._envs.observation import some_worlds
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym.agents._aimed.agent import AimedAgent, AimedNetworks, actions_of, arrive, some_arrivals
from pass_gym.agents._aimed.learning import AimedHyperparameters, Situations, update_aims
from pass_gym.agents._aimed.network import AimNetwork
from pass_gym.agents._training.hyperparameters import learning_rate
from pass_gym.agents._training.ppo import Rollout
from pass_gym.agents._training.recipe import Course, Learner, Recipe
from pass_gym.agents._training.reward_scale import reward_scale
from pass_gym.agents._training.rollouts import Episodes
from pass_gym.agents._training.scratch import FROM_WEIGHTS, MANY_ROOMS, PpoLearner
from pass_gym.agents._training.soap import optimizer_for

# What differs from the defaults of `AimedHyperparameters`, beyond what differs in `scratch`.
_ALWAYS = {"soap_period": 20}
_MANY_ROOMS = {"aim_updates": 8, "aim_memory": 600, "aim_entropy": 0.1}
_FROM_WEIGHTS = {"aim_learning_rate": 1e-3, "aim_entropy": 0.02}
_KEPT_FROM_A_ROLLOUT = 2


class _AimedEpisodes(Episodes):
    def __init__(
        self,
        config: Config,
        first_seed: int,
        h: AimedHyperparameters,
        aimer: AimNetwork,
        memory: deque[Situations],
    ) -> None:
        super().__init__(config, first_seed, h)
        self._aimer, self._memory, self._minibatch = aimer, memory, h.aim_minibatch
        self._period, self._played = max(h.rollout // _KEPT_FROM_A_ROLLOUT, 1), 0

    def _make_envs(self) -> tuple[PassVectorEnv, tuple[float, float]]:
        envs = PassVectorEnv(self._h.envs, self.config, max_episode_steps=-1)
        return envs, reward_scale(self.config, aimed=True)

    def _actions(self, table: Array, choices: Array) -> Array:
        arrival = arrive(self.config, self._seen, table, choices)
        self._played += 1
        if self._played % self._period == 0:
            rows = torch.randperm(len(table))[: self._minibatch].numpy()
            envs = self._envs
            truth = dataclasses.replace(self._seen, users=envs.users, scatterers=envs.scatterers)
            self._memory.append(
                Situations(self.config, some_arrivals(arrival, rows), some_worlds(truth, rows))
            )
        with torch.inference_mode():
            aims = self._aimer.likeliest(arrival.view)
        return actions_of(self.config, arrival, aims.numpy())[:, 0]


class _Learner(PpoLearner):
    def __init__(self, course: Course, networks: AimedNetworks) -> None:
        super().__init__(course, networks.mover)
        self.network, self._aimer, h = networks, networks.aimer, course.hyperparameters
        self.optimizers["aim_optimizer"] = optimizer_for(networks.aimer.parameters(), h.soap_period)
        self._memory = deque[Situations](maxlen=h.aim_memory)

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        return _AimedEpisodes(room, first_seed, self._course.hyperparameters, self._aimer, self._memory)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        h, optimizer = self._course.hyperparameters, self.optimizers["aim_optimizer"]
        optimizer.param_groups[0]["lr"] = learning_rate(h.aim_learning_rate, remaining, rise=0.002)
        aiming = update_aims(self._aimer, optimizer, self._memory, h, remaining, self._rng)
        return {**super()._update(rollouts, remaining), **aiming}


class Aimed(Recipe):
    agent_class, takes_many_rooms = AimedAgent, True

    def defaults(self, many_rooms: bool, from_weights: bool) -> tuple[int, AimedHyperparameters]:
        changes: dict[str, float] = {
            **_ALWAYS,
            **({**MANY_ROOMS, **_MANY_ROOMS} if many_rooms else {}),
            **({**FROM_WEIGHTS, **_FROM_WEIGHTS} if from_weights else {}),
        }
        steps = (4_000_000 if many_rooms else 600_000) // (4 if from_weights else 1)
        return steps, AimedHyperparameters().changed(changes)

    def blank_network(self, config: Config, h: AimedHyperparameters) -> AimedNetworks:
        return AimedNetworks(h.width, h.rounds, h.aim_width, h.aim_rounds)

    def learner(self, course: Course) -> Learner:
        return _Learner(course, self.blank_network(course.config, course.hyperparameters))
