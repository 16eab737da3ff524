"""The policy on the plain env that each recipe's network makes."""

import numpy as np
from stable_baselines3.common.policies import BasePolicy

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.observation import Scene, parts_of
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._evaluation.normalization import Statistics
from pass_gym._search.antennas import DEFAULT_EFFORT
from pass_gym._settings.config import Config
from pass_gym.agents._features import moves_for, view
from pass_gym.agents._scratch import view as scratch
from pass_gym.baselines._policies.policy import SEARCH_EFFORT, Policy, State, WaveguidePolicy
from pass_gym.wrappers._relative import relative


class _Agent(WaveguidePolicy):
    def __init__(self, config: Config, network: BasePolicy, search_effort: int | None = None) -> None:
        super().__init__(config, SEARCH_EFFORT if search_effort is None else search_effort)
        self._network = network


class ScratchAgent(_Agent):
    def moves(self, scene: Scene, deterministic: bool) -> Array:
        seen = parts_of(scene)
        choices, _ = self._network.predict(scratch.view(self.config, seen), deterministic=deterministic)
        return scratch.moves_of(self.config, seen, choices)


class GuidedAgent(_Agent):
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

    def _inputs(self, observations: Array) -> Array:
        return observations

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        state = tuple(part.swapaxes(0, 1) for part in memory) or None  # an LSTM's layers come first
        actions, state = self._network.predict(self._inputs(observations), state, deterministic=deterministic)
        for part, new in zip(memory, state or (), strict=True):
            part[...] = new.swapaxes(0, 1)
        if actions.shape[1] == action_size(self.config) or self.env_id == AUTO_ANTENNA_ID:
            return actions
        return self._search.complete(observations, actions)


class FilteredAgent(PlainAgent):
    """A network, with what stood between it and the env in training. It may be recurrent."""

    def __init__(
        self,
        config: Config,
        network: BasePolicy,
        search_effort: int | None,
        relative: bool,
        statistics: Statistics | None,
    ) -> None:
        super().__init__(config, network, search_effort)
        self._relative, self._statistics = relative, statistics

    def _inputs(self, observations: Array) -> Array:
        inputs = relative(self.config, observations) if self._relative else observations
        return inputs if self._statistics is None else self._statistics(inputs)

    def blank_memory(self, worlds: int) -> State:
        if (shape := getattr(self._network, "lstm_hidden_state_shape", None)) is None:
            return ()
        return tuple(np.zeros((worlds, shape[0], shape[2]), np.float32) for _ in range(2))


def relative_agent(config: Config, network: BasePolicy, search_effort: int | None = None) -> FilteredAgent:
    """For a network of ours that was trained under `RelativeObservation`."""
    return FilteredAgent(
        config, network, SEARCH_EFFORT if search_effort is None else search_effort, True, None
    )
