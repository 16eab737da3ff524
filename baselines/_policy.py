"""What all policies share: Stable-Baselines3's `predict`."""

import abc

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._action import action_size, move_entries
from pass_gym._auto_antenna import AntennaSearch
from pass_gym._checks import InputError, integer
from pass_gym._config import Config, checked_config
from pass_gym._core.compile import Array
from pass_gym._observation import Parts, checked_observations, decode

State = tuple[Array, ...]
SEARCH_EFFORT = 8
"""Of the antenna search in `at-rest`, `lookahead` and `ppo`: about as much time as `sparse-fpw` takes."""
_TUNING_SHARE = 0.02


def tuning_seconds(config: Config) -> float:
    """The time that motorised antennas get in a block in which the waveguides rest."""
    return _TUNING_SHARE * config.block_duration if config.antenna_speed else 0.0


class Policy(abc.ABC):
    """A policy for `MovableWaveguidePASS-v0`. It sees observations and the config, nothing else."""

    initial_layout: str | None = None
    """The layout that a comparison starts this policy in; None leaves it to the config."""

    def __init__(self, config: Config) -> None:
        self.config = checked_config(config)

    def predict(
        self,
        observation: ArrayLike,
        state: State | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, State | None]:
        """The action for one observation or a batch, and the memory to pass back as `state`."""
        values = checked_observations(self.config, observation)
        batch = np.atleast_2d(values)
        memory = self._blank_memory(len(batch))
        if memory and state is not None:
            if [np.shape(part) for part in state] != [part.shape for part in memory]:
                raise InputError("state does not fit this batch. Pass the last call's state, or None.")
            going_on = ~np.broadcast_to(np.asarray(episode_start, bool), len(batch))
            for blank, part in zip(memory, state, strict=True):
                blank[going_on] = part[going_on]
        actions = self._act(batch, memory, deterministic).astype(np.float32)
        return (actions if values.ndim == 2 else actions[0]), memory or None

    def _blank_memory(self, worlds: int) -> State:
        return ()

    @abc.abstractmethod
    def _act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        """Actions for a batch. `memory` is updated in place."""


class WaveguidePolicy(Policy):
    """Decides only how the waveguides move; the fast search places the antennas."""

    def __init__(self, config: Config, search_effort: int = SEARCH_EFFORT) -> None:
        super().__init__(config)
        self._search = AntennaSearch(config, search_effort)

    def _act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        moves = self._moves(decode(self.config, observations), deterministic)
        return self._search.complete(
            observations, move_entries(self.config, moves, tuning_seconds(self.config))
        )

    @abc.abstractmethod
    def _moves(self, seen: Parts, deterministic: bool) -> Array:
        """Metres for each world and waveguide."""


class AtRest(WaveguidePolicy):
    """Never moves a waveguide: what the antenna search earns alone."""

    def _moves(self, seen: Parts, deterministic: bool) -> Array:
        return np.zeros_like(seen.waveguides)


class Random(Policy):
    """Samples the action space."""

    def __init__(self, config: Config, seed: int = 0) -> None:
        super().__init__(config)
        self.seed_episode(seed)

    def seed_episode(self, seed: int) -> None:
        self._rng = np.random.default_rng([integer("seed", seed, 0), 1])  # not the env's stream for this seed

    def _act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        return self._rng.uniform(-1, 1, (len(observations), action_size(self.config)))
