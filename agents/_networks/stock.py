"""The policy that a network of Stable-Baselines3 makes on the plain env."""

import numpy as np
from stable_baselines3.common.policies import BasePolicy

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size, control_count
from pass_gym._envs.antenna_search import our_search
from pass_gym._envs.observation import layout
from pass_gym._envs.relative import relative
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._sb3.model import Statistics
from pass_gym._search.antennas import DEFAULT_EFFORT
from pass_gym._settings.config import Config, without_task
from pass_gym.agents._torch_state import acting
from pass_gym.baselines._policies.policy import Policy, State


class StockAgent(Policy):
    """It maps observations to the actions of either plain id. Its network may be recurrent.

    With `relative` it sees through `RelativeObservation`, and then through the `statistics` of its training.
    """

    def __init__(
        self,
        config: Config,
        network: BasePolicy,
        search_effort: int | None,
        relative: bool = False,
        statistics: Statistics | None = None,
    ) -> None:
        super().__init__(config)
        self._network = network
        self._search = our_search(config, DEFAULT_EFFORT if search_effort is None else search_effort)
        self._relative = relative
        self._statistics = statistics

    @property
    def _uses_search(self) -> bool:  # type: ignore[override]
        room = without_task(self.config) if self._blind else self.config
        return self._network.action_space.shape != (action_size(room) + control_count(room),)

    @property
    def _tracks_users(self) -> bool:  # type: ignore[override]
        return self._uses_search and self.env_id != AUTO_ANTENNA_ID

    def _inputs(self, room: Config, observations: Array) -> Array:
        inputs = relative(room, observations) if self._relative else observations
        return inputs if self._statistics is None else self._statistics(inputs)

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        return self._act_with_estimate(observations, observations, memory, deterministic)

    def _act_with_estimate(self, shown: Array, estimated: Array, memory: State, deterministic: bool) -> Array:
        """The network gets the observations that it was trained on, and our search the estimate."""
        state = tuple(part.swapaxes(0, 1) for part in memory) or None  # an LSTM's layers come first
        room = without_task(self.config) if self._blind else self.config
        inputs = self._inputs(room, shown[:, : len(layout(room).centres)])
        with acting():
            actions, state = self._network.predict(inputs, state, deterministic=deterministic)
        for part, new in zip(memory, state or (), strict=True):
            part[...] = new.swapaxes(0, 1)
        moves, controls = np.split(actions, [actions.shape[1] - control_count(room)], axis=1)
        if moves.shape[1] < action_size(room) and self.env_id != AUTO_ANTENNA_ID:
            moves = self._search.complete(estimated, moves)
        unused = np.zeros((len(moves), action_size(room) - moves.shape[1]))  # the AutoAntenna id's antennas
        return np.c_[moves, unused, controls]

    def blank_memory(self, worlds: int) -> State:
        if (shape := getattr(self._network, "lstm_hidden_state_shape", None)) is None:
            return ()
        return tuple(np.zeros((worlds, shape[0], shape[2]), np.float32) for _ in range(2))
