"""The `plain` recipe: stock PPO, end to end on the plain env."""

from typing import Any

from gymnasium.wrappers.vector import RecordEpisodeStatistics
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from pass_gym._envs.action import action_space
from pass_gym._envs.base import sizes
from pass_gym._envs.observation import observation_space
from pass_gym._sb3.vec_env import make_vec_env
from pass_gym._settings.config import Config
from pass_gym.agents._networks.policies import PlainAgent
from pass_gym.agents._training.hyperparameters import PpoHyperparameters
from pass_gym.agents._training.recipe import TrainingSetup
from pass_gym.agents._training.reward_scale import StandardReward
from pass_gym.agents._training.stock import StockRecipe


class Plain(StockRecipe):
    steps = 3_000_000
    hyperparameters = PpoHyperparameters()
    policy_class = ActorCriticPolicy
    agent_class = PlainAgent

    def sizes(self, settings: dict[str, Any]) -> dict[str, Any]:
        return sizes(settings)

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return observation_space(config), action_space(config)

    def network_options(self) -> dict[str, Any]:
        return {"log_std_init": -1.0}

    def make_envs(self, setup: TrainingSetup) -> VecEnv:
        if isinstance(setup.config.objective, str):
            return VecMonitor(make_vec_env(setup.config, 64))
        # The hyperparameters suit rates, and the user's objective may be in any unit.
        return make_vec_env(setup.config, 64, wrappers=[RecordEpisodeStatistics, StandardReward])

    def make_model(self, envs: VecEnv, **options: Any) -> Any:
        return PPO(ActorCriticPolicy, envs, **options)
