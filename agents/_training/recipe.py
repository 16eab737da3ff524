"""What every recipe provides to `train` and `load`."""

import abc
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.logger import Logger

from pass_gym._settings.config import Config
from pass_gym.agents._loading.archive import Tensors
from pass_gym.agents._training.hyperparameters import Circumstances
from pass_gym.baselines import Policy

VALIDATION_SEED = 1_000_000


class TrainingSetup(NamedTuple):
    """What a learner is given."""

    config: Config
    """The room, or one example if there are `rooms`."""
    rooms: Callable[[int], Config] | None
    hyperparameters: Any
    steps: int
    done: int
    """The steps that lie behind."""
    seed: int

    @property
    def first_episode(self) -> int:
        """Its env seed. A resumed run meets new episodes."""
        return 2**32 * (self.seed + 1) + self.done


class Learner(abc.ABC):
    """A run in progress."""

    network: torch.nn.Module
    optimizers: dict[str, torch.optim.Optimizer]
    """By their names in a checkpoint."""

    @property
    @abc.abstractmethod
    def steps(self) -> int:
        """The env steps so far."""

    def learned(self) -> Tensors:
        """All tensors that a checkpoint keeps beside the optimizers' own."""
        return self.network.state_dict()

    def warm_up(self) -> None:  # noqa: B027 (optional)
        """Runs once before a run from random weights."""

    @abc.abstractmethod
    def learn(self, logger: Logger, between_rollouts: Callable[[], None]) -> None:
        """Train until the setup's steps are done."""


class Recipe(abc.ABC):
    agent_class: Callable[..., Policy]
    """Makes a policy of a config, a network and a search effort."""
    takes_many_rooms = takes_tasks = False
    unrecorded: Mapping[str, float] = MappingProxyType({})
    """How a run of format version 1, which records no hyperparameters, differs from today's defaults."""

    @abc.abstractmethod
    def defaults(self, run: Circumstances) -> tuple[int, Any]:
        """The steps and the hyperparameters."""

    def for_room(self, hyperparameters: Any, config: Config) -> Any:
        """The defaults, fitted to the one room of a run."""
        return hyperparameters

    def for_task(self, hyperparameters: Any, config: Config) -> Any:
        """The defaults, fitted to how slowly the config's task pays."""
        return hyperparameters

    @abc.abstractmethod
    def blank_network(self, config: Config, hyperparameters: Any) -> torch.nn.Module: ...

    @abc.abstractmethod
    def learner(self, setup: TrainingSetup) -> Learner: ...

    def agent(self, config: Config, network: Any, search_effort: int | None = None) -> Policy:
        return self.agent_class(config, network, search_effort)

    def sizes(self, settings: dict[str, Any]) -> dict[str, Any]:
        """What the weights' shapes depend on, from a config as `describe` gives it."""
        return {}

    def upgraded(self, tensors: Tensors, version: int) -> Tensors:
        """The tensors of a weights file or checkpoint of that format version, as today's network has them."""
        return tensors
