"""The `guided` recipe: PPO from a clone of a planner."""

from collections.abc import Callable
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_space
from pass_gym._envs.observation import Scene
from pass_gym._sb3.vec_env import make_vec_env
from pass_gym._settings.config import Config
from pass_gym.agents._guided.cloning import clone_teacher
from pass_gym.agents._guided.env import DISCOUNT, GuidedEnv, PairedBuffer, feature_space
from pass_gym.agents._guided.features import moves_for, view
from pass_gym.agents._guided.network import SharedPolicy
from pass_gym.agents._networks.policies import MovingAgent
from pass_gym.agents._torch_state import acting
from pass_gym.agents._training.hyperparameters import PpoHyperparameters
from pass_gym.agents._training.recipe import TrainingSetup
from pass_gym.agents._training.stock import StockLearner, StockRecipe


class GuidedAgent(MovingAgent):
    def moves(self, scene: Scene, deterministic: bool) -> Array:
        features = view(self.config, scene).features
        with acting():
            return moves_for(self.config, self._network.predict(features, deterministic=deterministic)[0])


class _PacedPPO(PPO):
    """Multiplies the learning rate of an optimizer's parameter group by its `pace`, if it has one."""

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        for group in self.policy.optimizer.param_groups:
            group["lr"] *= group.get("pace", 1)


class _Learner(StockLearner):
    envs: Any

    def warm_up(self) -> None:
        # Not in groups, whose members the teacher would move alike.
        self.envs.venv.seed(self.setup.first_episode + 2**31)
        clone_teacher(
            self.model.policy, self.envs, min(-(-self.setup.steps // (4 * self.envs.num_envs)), 400)
        )

    def learn(self, logger: Logger, between_rollouts: Callable[[], None]) -> None:
        def narrowing() -> None:
            self.model.policy.narrow_exploration(self.steps / self.setup.steps)
            between_rollouts()

        super().learn(logger, narrowing)


class Guided(StockRecipe):
    steps = 3_000_000
    policy_class = SharedPolicy
    agent_class = GuidedAgent
    learner_class = _Learner
    hyperparameters = PpoHyperparameters(
        learning_rate=4e-4,
        n_steps=100,
        batch_size=2560,
        n_epochs=2,
        gamma=DISCOUNT,
        gae_lambda=0.95,
        vf_coef=0.1,
        max_grad_norm=50,
    )

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return feature_space(config), action_space(config, antennas=False)

    def make_envs(self, setup: TrainingSetup) -> VecEnv:
        return GuidedEnv(make_vec_env(setup.config, 256), setup.config)

    def make_model(self, envs: VecEnv, **options: Any) -> Any:
        return _PacedPPO(SharedPolicy, VecMonitor(envs), rollout_buffer_class=PairedBuffer, **options)
