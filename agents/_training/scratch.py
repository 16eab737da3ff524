"""The `scratch` recipe: our own PPO on `PairNetwork`, in one room or in many."""

from collections.abc import Callable

import numpy as np
from stable_baselines3.common.logger import Logger

from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._settings.config import Config
from pass_gym.agents._loading.archive import Tensors
from pass_gym.agents._networks.first_format import widened
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.policies import PairAgent
from pass_gym.agents._training.hyperparameters import learning_rate
from pass_gym.agents._training.ppo import Hyperparameters, Rollout, update
from pass_gym.agents._training.recipe import Course, Learner, Recipe
from pass_gym.agents._training.rollouts import Episodes
from pass_gym.agents._training.soap import optimizer_for

# What differs from the defaults of `Hyperparameters`: with drawn rooms, with `init`, and in a run of 0.2.0.
MANY_ROOMS = {
    **{"rooms": 4, "envs": 96, "episode": 100, "rollout": 20},
    **{"epochs": 2, "minibatch": 384, "rooms_per_step": 2, "learning_rate": 2e-3, "anchor_entropy": 0.02},
}
FROM_WEIGHTS = {"learning_rate": 7e-4, "budget_entropy": 0.005, "anchor_entropy": 0.001}
_FIRST_FORMAT = {
    **{"envs": 64, "rollout": 50, "epochs": 2, "minibatch": 400, "learning_rate": 2.5e-3},
    **{"discount": 0.995, "gae_lambda": 0.92, "value_weight": 5.0, "contrast_weight": 0.0},
    "least_offset_std": 1e-6,
}
_ROOM_SEEDS = 2**21, 2**31  # above those of validation, and within what every generator takes


class PpoLearner(Learner):
    """Teaches `mover` to move the waveguides."""

    def __init__(self, course: Course, mover: PairNetwork) -> None:
        self._course, self._steps = course, course.done
        self.network = self._mover = mover
        self.optimizers = {"optimizer": optimizer_for(mover.parameters(), course.hyperparameters.soap_period)}
        self._rng, self._begun = np.random.default_rng([course.seed, course.done]), 0

    @property
    def steps(self) -> int:
        return self._steps

    def _new_episodes(self) -> Episodes:
        course, h = self._course, self._course.hyperparameters
        room = course.rooms(int(self._rng.integers(*_ROOM_SEEDS))) if course.rooms else course.config
        self._begun += h.envs
        return self._episodes(room, course.first_episode + self._begun - h.envs)

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        return Episodes(room, first_seed, self._course.hyperparameters)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        h, optimizer = self._course.hyperparameters, self.optimizers["optimizer"]
        rate = optimizer.param_groups[0]["lr"] = learning_rate(h.learning_rate, remaining, rise=0.02)
        return {**update(self._mover, optimizer, rollouts, h, remaining), "learning_rate": rate}

    def learn(self, logger: Logger, between_rollouts: Callable[[], None]) -> None:
        total, h = self._course.steps, self._course.hyperparameters
        playing = [self._new_episodes() for _ in range(h.rooms)]
        for place, episodes in enumerate(playing):  # the first end early, so that the rooms change in turn
            episodes.length = h.episode * (h.rooms - place) // h.rooms
        while self._steps < total:
            between_rollouts()
            rollouts = [episodes.play(self._mover) for episodes in playing]
            self._steps += h.rooms * h.envs * h.rollout
            for name, figure in self._update(rollouts, max(1 - self._steps / total, 0.0)).items():
                logger.record(f"train/{name}", figure)
            for place, episodes in enumerate(playing):
                if episodes.steps >= episodes.length:
                    logger.record_mean(
                        "rollout/ep_rew_mean", episodes.earned * EPISODE_STEPS / episodes.steps
                    )
                    playing[place] = self._new_episodes()
            logger.dump(self._steps)


class Scratch(Recipe):
    agent_class, takes_many_rooms, unrecorded = PairAgent, True, _FIRST_FORMAT

    def defaults(self, many_rooms: bool, from_weights: bool) -> tuple[int, Hyperparameters]:
        changes = {**(MANY_ROOMS if many_rooms else {}), **(FROM_WEIGHTS if from_weights else {})}
        steps = (7_000_000 if many_rooms else 1_000_000) // (4 if from_weights else 1)
        return steps, Hyperparameters().changed(changes)

    def blank_network(self, config: Config, hyperparameters: Hyperparameters) -> PairNetwork:
        return PairNetwork(hyperparameters.width, hyperparameters.rounds)

    def learner(self, course: Course) -> Learner:
        return PpoLearner(course, self.blank_network(course.config, course.hyperparameters))

    def upgraded(self, tensors: Tensors, version: int) -> Tensors:
        return widened(tensors) if version == 1 else tensors
