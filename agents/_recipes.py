"""The two ways to train, and the policy on the plain env that each one's network makes."""

import abc
from typing import Any, ClassVar

import torch
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size, action_space
from pass_gym._envs.completion import AntennaSearch
from pass_gym._envs.observation import Scene, observation_space, parts_of
from pass_gym._search.antennas import DEFAULT_EFFORT
from pass_gym._settings.config import Config
from pass_gym.agents._cloning import clone_lookahead
from pass_gym.agents._features import moves_for, view
from pass_gym.agents._guided import DISCOUNT, GuidedEnv, PairedBuffer, feature_space
from pass_gym.agents._network import SharedPolicy
from pass_gym.baselines._policies.policy import SEARCH_EFFORT, Policy, State, WaveguidePolicy


class GuidedAgent(WaveguidePolicy):
    def __init__(self, config: Config, network: BasePolicy, search_effort: int | None = None) -> None:
        super().__init__(config, SEARCH_EFFORT if search_effort is None else search_effort)
        self._network = network

    def moves(self, scene: Scene, deterministic: bool) -> Array:
        outputs, _ = self._network.predict(
            view(self.config, parts_of(scene)).features, deterministic=deterministic
        )
        return moves_for(self.config, outputs)


class PlainAgent(Policy):
    """A network that maps observations to the actions of either env id."""

    def __init__(self, config: Config, network: BasePolicy, search_effort: int | None = None) -> None:
        super().__init__(config)
        self._network = network
        self._search = AntennaSearch(config, DEFAULT_EFFORT if search_effort is None else search_effort)

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        actions, _ = self._network.predict(observations, deterministic=deterministic)
        return (
            actions
            if actions.shape[1] == action_size(self.config)
            else self._search.complete(observations, actions)
        )


class Recipe(abc.ABC):
    """`ppo` and `network` are arguments of Stable-Baselines3's PPO and of the policy class."""

    steps: int
    envs: int
    learning_rate: float
    ppo: ClassVar[dict[str, Any]]
    network: ClassVar[dict[str, Any]]
    policy_class: type[ActorCriticPolicy]
    agent_class: type[GuidedAgent | PlainAgent]

    @abc.abstractmethod
    def spaces(self, config: Config) -> tuple[Any, Any]:
        """Of the network's inputs and outputs."""

    def wrap(self, envs: VecEnv, config: Config) -> VecEnv:
        return envs

    def warm_up(self, policy: Any, envs: Any, steps: int, seed: int) -> None:  # noqa: B027 (optional)
        """Runs once, before PPO's first of `steps` steps."""

    def prepare_rollout(self, policy: Any, progress: float) -> None:  # noqa: B027 (optional)
        """Runs before each rollout; `progress` goes from 0 to 1."""

    def blank_network(self, config: Config) -> ActorCriticPolicy:
        with torch.random.fork_rng(devices=[]):  # loading a model must not disturb the user's seeds
            return self.policy_class(*self.spaces(config), lambda _: 0.0, **self.network)


class Guided(Recipe):
    steps, envs, learning_rate = 3_000_000, 256, 4e-4
    ppo: ClassVar = {
        "n_steps": 100,
        "batch_size": 2560,
        "n_epochs": 2,
        "gamma": DISCOUNT,
        "gae_lambda": 0.95,
        "vf_coef": 0.1,
        "max_grad_norm": 50,
        "rollout_buffer_class": PairedBuffer,
    }
    network: ClassVar = {}
    policy_class, agent_class = SharedPolicy, GuidedAgent

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return feature_space(config), action_space(config, antennas=False)

    def wrap(self, envs: VecEnv, config: Config) -> VecEnv:
        return GuidedEnv(envs, config)

    def warm_up(self, policy: Any, envs: Any, steps: int, seed: int) -> None:
        envs.venv.seed(seed)  # not in groups, whose members the teacher would move alike
        clone_lookahead(policy, envs, min(-(-steps // (4 * self.envs)), 400))

    def prepare_rollout(self, policy: Any, progress: float) -> None:
        policy.narrow_exploration(progress)


class Plain(Recipe):
    steps, envs, learning_rate = 3_000_000, 64, 1e-3
    ppo: ClassVar = {"n_steps": 64, "batch_size": 512, "n_epochs": 4, "gamma": 0.5, "gae_lambda": 0.5}
    network: ClassVar = {"log_std_init": -1.0}
    policy_class, agent_class = ActorCriticPolicy, PlainAgent

    def spaces(self, config: Config) -> tuple[Any, Any]:
        return observation_space(config), action_space(config)


RECIPES: dict[str, Recipe] = {"guided": Guided(), "plain": Plain()}
