"""What the recipes share that run one of Stable-Baselines3's algorithms."""

import abc
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from pass_gym._settings.config import Config
from pass_gym.agents._training.hyperparameters import Checked, Circumstances, learning_rate
from pass_gym.agents._training.recipe import Learner, Recipe, TrainingSetup


class _BetweenRollouts(BaseCallback):
    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self._function = function

    def _on_rollout_start(self) -> None:
        self._function()

    def _on_step(self) -> bool:
        return True


class StockLearner(Learner):
    def __init__(self, recipe: "StockRecipe", setup: TrainingSetup) -> None:
        self.setup = setup
        self.envs = recipe.make_envs(setup)
        options = dict(vars(setup.hyperparameters))
        peak = options.pop("learning_rate")
        rise = recipe.rise
        self.model = recipe.make_model(
            self.envs,
            learning_rate=lambda remaining: learning_rate(peak, remaining, rise),
            policy_kwargs=recipe.network_options(),
            seed=setup.seed,
            device="cpu",
            **options,
        )
        self.model.num_timesteps = setup.done
        self.network = self.model.policy
        self.optimizers = self._named_optimizers()

    def _named_optimizers(self) -> dict[str, Any]:
        return {"optimizer": self.model.policy.optimizer}

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def learn(self, logger: Logger, between_rollouts: Callable[[], None]) -> None:
        self.model.set_logger(logger)
        self.envs.seed(self.setup.first_episode)
        self.model.learn(
            self.setup.steps - self.steps, _BetweenRollouts(between_rollouts), reset_num_timesteps=False
        )


class StockRecipe(Recipe):
    steps: int
    hyperparameters: Checked
    policy_class: type[BasePolicy]
    learner_class = StockLearner
    rise = 0.1
    """The share of the run over which the learning rate rises."""

    @abc.abstractmethod
    def spaces(self, config: Config) -> tuple[Any, Any]:
        """Of the network's inputs and outputs."""

    @abc.abstractmethod
    def make_envs(self, setup: TrainingSetup) -> VecEnv: ...

    @abc.abstractmethod
    def make_model(self, envs: VecEnv, **options: Any) -> Any:
        """The Stable-Baselines3 algorithm."""

    def network_options(self) -> dict[str, Any]:
        return {}

    def defaults(self, run: Circumstances) -> tuple[int, Checked]:
        return self.steps, self.hyperparameters

    def blank_network(self, config: Config, hyperparameters: Checked) -> torch.nn.Module:
        return self.policy_class(*self.spaces(config), lambda _: 0.0, **self.network_options())

    def learner(self, setup: TrainingSetup) -> Learner:
        return self.learner_class(self, setup)
