"""The `scratch` recipe: our own PPO on `PairNetwork`, in one room or in many."""

import abc
import functools
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._settings.config import Config
from pass_gym.agents._loading.archive import Tensors
from pass_gym.agents._networks.first_format import widened
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.policies import PairAgent
from pass_gym.agents._networks.task_state import signature_of, state_width
from pass_gym.agents._tasks.controls import ControllingAgent, ControlNetwork, WithControls
from pass_gym.agents._training.hyperparameters import learning_rate
from pass_gym.agents._training.ppo import Hyperparameters, Rollout, update
from pass_gym.agents._training.recipe import Course, Learner, Recipe
from pass_gym.agents._training.rollouts import Episodes, Shared
from pass_gym.agents._training.soap import optimizer_for
from pass_gym.agents._training.tries import Judge, control_loss, learn_by_tries
from pass_gym.baselines import Policy

# What differs from the defaults of `Hyperparameters`: with drawn rooms, a task or `init`, and in 0.2.0.
MANY_ROOMS = {
    **{"rooms": 4, "envs": 96, "episode": 100, "rollout": 20},
    **{"epochs": 2, "minibatch": 384, "rooms_per_step": 2, "learning_rate": 2e-3, "anchor_entropy": 0.02},
    "aim_memory": 600,
}
A_TASK = {
    **{"discount": 0.9, "gae_lambda": 0.7, "soap_period": 20},
    # A move may pay only once the controls are good, so the waveguides must explore until then.
    **{"budget_entropy": 0.12, "anchor_entropy": 0.06},
}
FROM_WEIGHTS = {"learning_rate": 7e-4, "budget_entropy": 0.005, "anchor_entropy": 0.001}
_FIRST_FORMAT = {
    **{"envs": 64, "rollout": 50, "epochs": 2, "minibatch": 400, "learning_rate": 2.5e-3},
    **{"discount": 0.995, "gae_lambda": 0.92, "value_weight": 5.0, "contrast_weight": 0.0},
    "least_offset_std": 1e-6,
}
_TUNED_SECONDS, _MOST_SHORTNESS = (
    10,
    10,
)  # of a block; and so many times shorter, beyond which nothing changes
_LEAST_BLOCKS_AHEAD = 10  # of the tuned length
_ROOM_SEEDS = 2**21, 2**31  # above those of validation, and within what every generator takes


def parts_of(network: Any) -> tuple[Any, ControlNetwork | None]:
    return (network.placing, network.controls) if isinstance(network, WithControls) else (network, None)


class PpoLearner(Learner):
    """Teaches the waveguides by PPO, and a task's controls by tries."""

    def __init__(self, course: Course, network: Any) -> None:
        self._course = course
        self._steps = course.done
        self.network = network
        h = course.hyperparameters
        self._placing, controls = parts_of(network)
        self._mover: PairNetwork = getattr(self._placing, "mover", self._placing)
        self.optimizers = {"optimizer": optimizer_for(self._mover.parameters(), h.soap_period)}
        if controls:
            self.optimizers["control_optimizer"] = optimizer_for(controls.parameters(), h.soap_period)
        self._rng = np.random.default_rng([course.seed, course.done])
        self._begun = 0
        self._shared = Shared(h, controls, deque(maxlen=h.aim_memory))
        self._judge = Judge(self._mover, h.discount, self._rng)

    @property
    def steps(self) -> int:
        return self._steps

    def _new_episodes(self) -> Episodes:
        course = self._course
        h = self._course.hyperparameters
        room = course.rooms(int(self._rng.integers(*_ROOM_SEEDS))) if course.rooms else course.config
        self._begun += h.envs
        return self._episodes(room, course.first_episode + self._begun - h.envs)

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        return Episodes(room, first_seed, self._shared)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        h = self._course.hyperparameters
        optimizer = self.optimizers["optimizer"]
        rate = optimizer.param_groups[0]["lr"] = learning_rate(h.learning_rate, remaining, rise=0.02)
        return {**update(self._mover, optimizer, rollouts, h, remaining), "learning_rate": rate}

    def _update_controls(self, network: ControlNetwork, remaining: float) -> float:
        """Returns their noise."""
        h, _, memory = self._shared
        optimizer = self.optimizers["control_optimizer"]
        optimizer.param_groups[0]["lr"] = learning_rate(h.control_learning_rate, remaining, rise=0.002)
        loss_of = functools.partial(control_loss, network, self._judge, h)
        for _ in range(h.control_updates):
            noise = learn_by_tries(optimizer, loss_of, memory, h, self._rng)
            network.log_std.data.clamp_(math.log(h.least_control_std * 50 ** (remaining - 1)), 0)
        return noise

    def learn(self, logger: Logger, between_rollouts: Callable[[], None]) -> None:
        total, h = self._course.steps, self._course.hyperparameters
        playing = [self._new_episodes() for _ in range(h.rooms)]
        for place, episodes in enumerate(playing):  # the first end early, so that the rooms change in turn
            episodes.length = h.episode * (h.rooms - place) // h.rooms
        while self._steps < total:
            between_rollouts()
            rollouts = [episodes.play(self._mover) for episodes in playing]
            self._steps += h.rooms * h.envs * h.rollout
            for name, figure in self._update(
                rollouts, remaining := max(1 - self._steps / total, 0.0)
            ).items():
                logger.record(f"train/{name}", figure)
            if controls := self._shared.controls:
                logger.record("train/control_std", self._update_controls(controls, remaining))
            for place, episodes in enumerate(playing):
                if episodes.steps >= episodes.length:
                    logger.record_mean(
                        "rollout/ep_rew_mean", episodes.earned * EPISODE_STEPS / episodes.steps
                    )
                    playing[place] = self._new_episodes()
            logger.dump(self._steps)


class PairRecipe(Recipe):
    """It has a `PairNetwork`, and so takes any room and any task."""

    takes_many_rooms = takes_tasks = True
    learner_class = PpoLearner

    @abc.abstractmethod
    def placing_network(self, h: Any, state: int) -> torch.nn.Module:
        """For waveguides and perhaps antennas, with so many inputs for a task's state."""

    def for_room(self, hyperparameters: Any, config: Config) -> Any:
        """In blocks shorter than the defaults were tuned for, a move and its gain span more steps."""
        h = hyperparameters
        shortness = min(_TUNED_SECONDS / config.block_duration, _MOST_SHORTNESS)
        if shortness <= 1:
            return h
        stretch = math.sqrt(shortness)
        return h.changed(
            {
                "discount": max(h.discount, 1 - 1 / (_LEAST_BLOCKS_AHEAD * shortness)),
                "gae_lambda": 1 - (1 - h.gae_lambda) / stretch,
                "rollout": round(h.rollout * stretch),
                "envs": h.envs // 2 if stretch > 2 else h.envs,  # to keep the updates frequent
            }
        )

    def blank_network(self, config: Config, hyperparameters: Any) -> torch.nn.Module:
        placing = self.placing_network(hyperparameters, state_width(config))
        if signature_of(config).get("controls"):
            return WithControls(placing, ControlNetwork(config, hyperparameters.control_width))
        return placing

    def learner(self, course: Course) -> Learner:
        return self.learner_class(course, self.blank_network(course.config, course.hyperparameters))

    def agent(self, config: Config, network: Any, search_effort: int | None = None) -> Policy:
        placing, controls = parts_of(network)
        policy = self.agent_class(config, placing, search_effort)
        return ControllingAgent(config, policy, controls) if controls else policy


class Scratch(PairRecipe):
    agent_class = PairAgent
    unrecorded = _FIRST_FORMAT

    def defaults(
        self, many_rooms: bool, from_weights: bool, task: bool = False
    ) -> tuple[int, Hyperparameters]:
        changes = {
            **(MANY_ROOMS if many_rooms else {}),
            **(A_TASK if task else {}),
            **(FROM_WEIGHTS if from_weights else {}),
        }
        steps = (7_000_000 if many_rooms else 1_000_000) // (4 if from_weights else 1)
        return steps, Hyperparameters().changed(changes)

    def placing_network(self, h: Hyperparameters, state: int) -> PairNetwork:
        return PairNetwork(h.width, h.rounds, _state=state)

    def upgraded(self, tensors: Tensors, version: int) -> Tensors:
        return widened(tensors) if version == 1 else tensors
