"""The policy on the plain env that each recipe's network makes."""

from stable_baselines3.common.policies import BasePolicy

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.observation import Scene, parts_of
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
        actions, _ = self._network.predict(self._inputs(observations), deterministic=deterministic)
        return (
            actions
            if actions.shape[1] == action_size(self.config)
            else self._search.complete(observations, actions)
        )


class RelativeAgent(PlainAgent):
    """The same for a network that was trained under `RelativeObservation`."""

    def __init__(self, config: Config, network: BasePolicy, search_effort: int | None = None) -> None:
        super().__init__(config, network, SEARCH_EFFORT if search_effort is None else search_effort)

    def _inputs(self, observations: Array) -> Array:
        return relative(self.config, observations)
