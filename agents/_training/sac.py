"""The `sac` recipe: stock SAC on the AutoAntenna id, under our wrappers."""

from typing import Any

from gymnasium.wrappers.vector import RecordEpisodeStatistics
from stable_baselines3 import SAC
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.sac.policies import SACPolicy

from pass_gym._envs.action import action_space
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._sb3.vec_env import make_vec_env
from pass_gym._settings.config import Config
from pass_gym.agents._loading.archive import Tensors
from pass_gym.agents._networks.policies import relative_agent
from pass_gym.agents._training.hyperparameters import SacHyperparameters
from pass_gym.agents._training.recipe import TrainingSetup
from pass_gym.agents._training.reward_scale import StandardReward
from pass_gym.agents._training.stock import StockLearner, StockRecipe
from pass_gym.wrappers import DelayRamp, RelativeObservation
from pass_gym.wrappers._relative import relative_space


class _Learner(StockLearner):
    def _named_optimizers(self) -> dict[str, Any]:
        return {
            "actor-optimizer": self.model.actor.optimizer,
            "critic-optimizer": self.model.critic.optimizer,
            "entropy-optimizer": self.model.ent_coef_optimizer,
        }

    def learned(self) -> Tensors:
        return {**super().learned(), "log_ent_coef": self.model.log_ent_coef}


class Sac(StockRecipe):
    steps = 600_000
    hyperparameters = SacHyperparameters()
    rise = 0.02
    policy_class = SACPolicy
    agent_class = staticmethod(relative_agent)
    learner_class = _Learner

    def sizes(self, settings: dict[str, Any]) -> dict[str, Any]:
        motorised = settings.get("antenna_speed") is not None
        return {
            **{name: settings.get(name) for name in ("num_waveguides", "num_users")},
            "motorised antennas per waveguide": settings.get("antennas_per_waveguide") if motorised else 0,
        }

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return relative_space(config), action_space(config, antennas=False)

    def network_options(self) -> dict[str, Any]:
        return {"net_arch": [128, 128]}

    def make_envs(self, setup: TrainingSetup) -> VecEnv:
        def ramp(envs: Any) -> Any:
            ramped = DelayRamp(envs, setup.steps // 2)
            ramped.steps_done = setup.done
            return ramped

        wrappers: list[Any] = [RecordEpisodeStatistics, ramp, StandardReward, RelativeObservation]
        return make_vec_env(setup.config, 64, env_id=AUTO_ANTENNA_ID, search_effort=1, wrappers=wrappers)

    def make_model(self, envs: VecEnv, **options: Any) -> Any:
        return SAC(SACPolicy, envs, ent_coef="auto_0.1", **options)
