"""The ways to train: for each, its env, its algorithm and its network."""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.sac.policies import SACPolicy

from pass_gym._envs.action import action_space
from pass_gym._envs.observation import observation_space
from pass_gym._envs.shell import sizes
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._settings.config import Config
from pass_gym.agents import _guided
from pass_gym.agents._cloning import clone_teacher
from pass_gym.agents._network import SharedPolicy
from pass_gym.agents._paired import PairedBuffer
from pass_gym.agents._policies import GuidedAgent, PlainAgent, ScratchAgent, relative_agent
from pass_gym.agents._scratch import view
from pass_gym.agents._scratch.env import Choices, SharedTracks, StandardReward
from pass_gym.agents._scratch.network import PairPolicy
from pass_gym.agents._scratch.ppo import FactoredPPO
from pass_gym.agents._vec_env import make_vec_env
from pass_gym.baselines._policies.policy import Policy
from pass_gym.wrappers import DelayRamp, RelativeObservation
from pass_gym.wrappers._relative import relative_space


def _schedule(peak: float, rise: float = 10) -> Callable[[float], float]:
    """A learning rate that rises over the first 1 / `rise` of the run, and then falls linearly."""
    return lambda remaining: peak * max(min(remaining, rise * (1 - remaining)), 0.02)


def _ramp(steps: float, done: int) -> Callable[[Any], Any]:
    def wrap(envs: Any) -> Any:
        ramped = DelayRamp(envs, int(steps))
        ramped.steps_done = done
        return ramped

    return wrap


class Recipe(abc.ABC):
    steps: int
    policy_class: type[BasePolicy]
    agent_class: Callable[..., Policy]

    @abc.abstractmethod
    def spaces(self, config: Config) -> tuple[Any, Any]:
        """Of the network's inputs and outputs."""

    @abc.abstractmethod
    def make_envs(self, config: Config, steps: int, done: int) -> VecEnv:
        """For a run of `steps` steps, of which `done` lie behind."""

    @abc.abstractmethod
    def make_model(self, config: Config, envs: VecEnv, **common: Any) -> Any:
        """The Stable-Baselines3 algorithm."""

    def network_options(self, config: Config) -> dict[str, Any]:
        return {}

    def sizes(self, settings: dict[str, Any]) -> dict[str, Any]:
        """What the weights' shapes depend on, from a config as `describe` gives it."""
        return {}

    def optimizers(self, model: Any) -> dict[str, torch.optim.Optimizer]:
        """By their names in a checkpoint."""
        return {"optimizer": model.policy.optimizer}

    def learned(self, model: Any) -> dict[str, torch.Tensor]:
        """All tensors that a checkpoint keeps beside the optimizers' own."""
        return model.policy.state_dict()

    def warm_up(self, policy: Any, envs: Any, steps: int, seed: int) -> None:  # noqa: B027 (optional)
        """Runs once, before the first of `steps` steps."""

    def prepare_rollout(self, policy: Any, progress: float) -> None:  # noqa: B027 (optional)
        """Runs before each rollout; `progress` goes from 0 to 1."""

    def blank_network(self, config: Config) -> BasePolicy:
        with torch.random.fork_rng(devices=[]):  # loading a model must not disturb the user's seeds
            return self.policy_class(*self.spaces(config), lambda _: 0.0, **self.network_options(config))


@dataclass
class Scratch(Recipe):
    """The fields are its aids, which `benchmarks.ablations` leaves out one by one."""

    paired: bool = True
    standard_reward: bool = True

    steps, policy_class, agent_class = 1_000_000, PairPolicy, ScratchAgent
    _DISCOUNT = 0.995

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return view.feature_space(config), view.choice_space(config)

    def network_options(self, config: Config) -> dict[str, Any]:
        return {"sizes": (config.num_waveguides, config.num_users)}

    def make_envs(self, config: Config, steps: int, done: int) -> VecEnv:
        wanted = [
            (functools.partial(StandardReward, scale=1 - self._DISCOUNT), self.standard_reward),
            (Choices, True),
            (SharedTracks, self.paired),
        ]
        wrappers: list[Any] = [wrapper for wrapper, used in wanted if used]
        return make_vec_env(config, 64, env_id=AUTO_ANTENNA_ID, search_effort=1, wrappers=wrappers)

    def make_model(self, config: Config, envs: VecEnv, **common: Any) -> Any:
        return FactoredPPO(
            PairPolicy,
            envs,
            learning_rate=_schedule(2.5e-3, 50),
            n_steps=50,
            batch_size=400,
            n_epochs=2,
            gamma=self._DISCOUNT,
            gae_lambda=0.92,
            ent_coef=0.04,
            vf_coef=5,
            max_grad_norm=1,
            rollout_buffer_class=PairedBuffer if self.paired else None,
            **common,
        )


class Sac(Recipe):
    steps, policy_class, agent_class = 600_000, SACPolicy, staticmethod(relative_agent)

    def sizes(self, settings: dict[str, Any]) -> dict[str, Any]:
        motorised = settings.get("antenna_speed") is not None
        return {
            **{name: settings.get(name) for name in ("num_waveguides", "num_users")},
            "motorised antennas per waveguide": settings.get("antennas_per_waveguide") if motorised else 0,
        }

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return relative_space(config), action_space(config, antennas=False)

    def network_options(self, config: Config) -> dict[str, Any]:
        return {"net_arch": [128, 128]}

    def make_envs(self, config: Config, steps: int, done: int) -> VecEnv:
        wrappers: list[Any] = [
            _ramp(0.5 * steps, done),
            functools.partial(StandardReward, scale=1),
            RelativeObservation,
        ]
        return make_vec_env(config, 64, env_id=AUTO_ANTENNA_ID, search_effort=1, wrappers=wrappers)

    def make_model(self, config: Config, envs: VecEnv, **common: Any) -> Any:
        return SAC(
            SACPolicy,
            envs,
            learning_rate=_schedule(1.5e-3, 50),
            buffer_size=200_000,
            learning_starts=5000,
            batch_size=256,
            tau=0.02,
            gamma=0.9,
            gradient_steps=2,
            ent_coef="auto_0.1",
            **common,
        )

    def optimizers(self, model: Any) -> dict[str, torch.optim.Optimizer]:
        return {
            "actor-optimizer": model.actor.optimizer,
            "critic-optimizer": model.critic.optimizer,
            "entropy-optimizer": model.ent_coef_optimizer,
        }

    def learned(self, model: Any) -> dict[str, torch.Tensor]:
        return {**super().learned(model), "log_ent_coef": model.log_ent_coef}


class _PacedPPO(PPO):
    """Multiplies the learning rate of an optimizer's parameter group by its `pace`, if it has one."""

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        for group in self.policy.optimizer.param_groups:
            group["lr"] *= group.get("pace", 1)


class Guided(Recipe):
    steps, policy_class, agent_class = 3_000_000, SharedPolicy, GuidedAgent

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return _guided.feature_space(config), action_space(config, antennas=False)

    def make_envs(self, config: Config, steps: int, done: int) -> VecEnv:
        return _guided.GuidedEnv(make_vec_env(config, 256), config)

    def make_model(self, config: Config, envs: VecEnv, **common: Any) -> Any:
        return _PacedPPO(
            SharedPolicy,
            VecMonitor(envs),
            learning_rate=_schedule(4e-4),
            n_steps=100,
            batch_size=2560,
            n_epochs=2,
            gamma=_guided.DISCOUNT,
            gae_lambda=0.95,
            vf_coef=0.1,
            max_grad_norm=50,
            rollout_buffer_class=PairedBuffer,
            **common,
        )

    def warm_up(self, policy: Any, envs: Any, steps: int, seed: int) -> None:
        envs.venv.seed(seed)  # not in groups, whose members the teacher would move alike
        clone_teacher(policy, envs, min(-(-steps // (4 * envs.num_envs)), 400))

    def prepare_rollout(self, policy: Any, progress: float) -> None:
        policy.narrow_exploration(progress)


class Plain(Recipe):
    steps, policy_class, agent_class = 3_000_000, ActorCriticPolicy, PlainAgent

    def sizes(self, settings: dict[str, Any]) -> dict[str, Any]:
        return sizes(settings)

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return observation_space(config), action_space(config)

    def network_options(self, config: Config) -> dict[str, Any]:
        return {"log_std_init": -1.0}

    def make_envs(self, config: Config, steps: int, done: int) -> VecEnv:
        if isinstance(config.objective, str):
            return VecMonitor(make_vec_env(config, 64))
        # The hyperparameters suit rates, and the user's objective may be in any unit.
        wrappers: list[Any] = [RecordEpisodeStatistics, functools.partial(StandardReward, scale=1)]
        return make_vec_env(config, 64, wrappers=wrappers)

    def make_model(self, config: Config, envs: VecEnv, **common: Any) -> Any:
        return PPO(
            ActorCriticPolicy,
            envs,
            learning_rate=_schedule(1e-3),
            n_steps=64,
            batch_size=512,
            n_epochs=4,
            gamma=0.5,
            gae_lambda=0.5,
            **common,
        )


RECIPES: dict[str, Recipe] = {"scratch": Scratch(), "sac": Sac(), "guided": Guided(), "plain": Plain()}
