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
from pass_gym.agents._networks import first_format
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.policies import PairAgent
from pass_gym.agents._networks.task_state import signature_of, state_width
from pass_gym.agents._tasks.controls import ControllingAgent, ControlNetwork, WithControls
from pass_gym.agents._training.horizon import discount_for
from pass_gym.agents._training.hyperparameters import (
    Circumstances,
    Hyperparameters,
    default_hyperparameters,
    default_steps,
    for_short_blocks,
    learning_rate,
)
from pass_gym.agents._training.ppo import Rollout, update
from pass_gym.agents._training.recipe import Learner, Recipe, TrainingSetup
from pass_gym.agents._training.rollouts import Episodes, Shared
from pass_gym.agents._training.soap import optimizer_for
from pass_gym.agents._training.tries import Judge, control_loss, learn_by_tries
from pass_gym.baselines import Policy

_ROOM_SEEDS = 2**21, 2**31  # above those of validation, and within what every generator takes


def parts_of(network: Any) -> tuple[Any, ControlNetwork | None]:
    return (network.placing, network.controls) if isinstance(network, WithControls) else (network, None)


class PpoLearner(Learner):
    """Teaches the waveguides by PPO, and a task's controls by tries."""

    def __init__(self, setup: TrainingSetup, network: Any) -> None:
        self._setup = setup
        self._steps = setup.done
        self.network = network
        h = setup.hyperparameters
        self._placing, controls = parts_of(network)
        self._mover: PairNetwork = getattr(self._placing, "mover", self._placing)
        self.optimizers = {"optimizer": optimizer_for(self._mover.parameters(), h.soap_period)}
        if controls:
            self.optimizers["control_optimizer"] = optimizer_for(controls.parameters(), h.soap_period)
        self._rng = np.random.default_rng([setup.seed, setup.done])
        self._begun = 0
        self._shared = Shared(h, controls, deque(maxlen=h.aim_memory))
        self._judge = Judge(self._mover, h.discount, self._rng)

    @property
    def steps(self) -> int:
        return self._steps

    def _new_episodes(self) -> Episodes:
        setup = self._setup
        h = self._setup.hyperparameters
        room = setup.rooms(int(self._rng.integers(*_ROOM_SEEDS))) if setup.rooms else setup.config
        self._begun += h.envs
        return self._episodes(room, setup.first_episode + self._begun - h.envs)

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        return Episodes(room, first_seed, self._shared)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        """Of the waveguides' network. Returns figures for the log."""
        h = self._setup.hyperparameters
        optimizer = self.optimizers["optimizer"]
        rate = learning_rate(h.learning_rate, remaining, rise=0.02)
        optimizer.param_groups[0]["lr"] = rate
        figures = update(self._mover, optimizer, rollouts, h, remaining)
        return {**figures, "learning_rate": rate}

    def _update_controls(self, network: ControlNetwork, remaining: float) -> float:
        """Returns their noise."""
        h = self._setup.hyperparameters
        optimizer = self.optimizers["control_optimizer"]
        optimizer.param_groups[0]["lr"] = learning_rate(h.control_learning_rate, remaining, rise=0.002)
        loss_of = functools.partial(control_loss, network, self._judge, h)
        least_std = h.least_control_std * 50 ** (remaining - 1)
        for _ in range(h.control_updates):
            noise = learn_by_tries(optimizer, loss_of, self._shared.memory, h, self._rng)
            network.log_std.data.clamp_(math.log(least_std), 0)
        return noise

    def learn(self, logger: Logger, between_rollouts: Callable[[], None]) -> None:
        total = self._setup.steps
        h = self._setup.hyperparameters
        playing = [self._new_episodes() for _ in range(h.rooms)]
        for place, episodes in enumerate(playing):  # the first end early, so that the rooms change in turn
            episodes.length = h.episode * (h.rooms - place) // h.rooms
        while self._steps < total:
            between_rollouts()

            # Play some steps in every room.
            rollouts = [episodes.play(self._mover) for episodes in playing]
            self._steps += h.rooms * h.envs * h.rollout

            # Learn from them.
            remaining = max(1 - self._steps / total, 0.0)
            figures = self._update(rollouts, remaining)
            if self._shared.controls:
                figures["control_std"] = self._update_controls(self._shared.controls, remaining)
            for name, figure in figures.items():
                logger.record(f"train/{name}", figure)

            # Replace the episodes that have ended.
            for place, episodes in enumerate(playing):
                if episodes.steps >= episodes.length:
                    episode_return = episodes.earned * EPISODE_STEPS / episodes.steps
                    logger.record_mean("rollout/ep_rew_mean", episode_return)
                    playing[place] = self._new_episodes()
            logger.dump(self._steps)


class PairRecipe(Recipe):
    """It has a `PairNetwork`, and so takes any room and any task."""

    takes_many_rooms = takes_tasks = True
    learner_class = PpoLearner
    aimed = False

    @abc.abstractmethod
    def placing_network(self, h: Any, state: int) -> torch.nn.Module:
        """For waveguides and perhaps antennas, with so many inputs for a task's state."""

    def defaults(self, run: Circumstances) -> tuple[int, Hyperparameters]:
        return default_steps(self.aimed, run), default_hyperparameters(self.aimed, run)

    def for_room(self, hyperparameters: Any, config: Config) -> Any:
        return for_short_blocks(hyperparameters, config.block_duration)

    def for_task(self, hyperparameters: Any, config: Config) -> Any:
        return hyperparameters.changed({"discount": discount_for(config, hyperparameters.discount)})

    def blank_network(self, config: Config, hyperparameters: Any) -> torch.nn.Module:
        placing = self.placing_network(hyperparameters, state_width(config))
        if signature_of(config).get("controls"):
            return WithControls(placing, ControlNetwork(config, hyperparameters.control_width))
        return placing

    def learner(self, setup: TrainingSetup) -> Learner:
        return self.learner_class(setup, self.blank_network(setup.config, setup.hyperparameters))

    def agent(self, config: Config, network: Any, search_effort: int | None = None) -> Policy:
        placing, controls = parts_of(network)
        policy = self.agent_class(config, placing, search_effort)
        return ControllingAgent(config, policy, controls) if controls else policy


class Scratch(PairRecipe):
    agent_class = PairAgent
    unrecorded = first_format.HYPERPARAMETERS

    def placing_network(self, h: Hyperparameters, state: int) -> PairNetwork:
        return PairNetwork(h.width, h.rounds, _state=state)

    def upgraded(self, tensors: Tensors, version: int) -> Tensors:
        return first_format.widened(tensors) if version == 1 else tensors
