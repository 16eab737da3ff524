"""The baselines that learn about the task, the objective and the channel through `simulate`."""

import abc

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import integer
from pass_gym._envs.action import action_size
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._settings.config import Config
from pass_gym.baselines._policies import mpc
from pass_gym.baselines._policies.policy import SEARCH_EFFORT, Policy, State
from pass_gym.baselines._searches import swarm

_SWARM = swarm.Tuning()


class _Drawing(Policy):
    """Its random numbers follow from its `seed` and the number of the block."""

    _blind = False

    def __init__(self, config: Config, seed: int) -> None:
        super().__init__(config)
        self.seed = integer("seed", seed, 0)

    def blank_memory(self, worlds: int) -> State:
        return (np.zeros(worlds, int),)

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        (blocks,) = memory
        blocks += 1
        actions = np.empty((len(observations), action_size(self.config)))
        for block in np.unique(blocks):  # worlds that restarted alone are at other blocks
            worlds = blocks == block
            actions[worlds] = self._decide(observations[worlds], np.random.default_rng([self.seed, block]))
        return actions

    @abc.abstractmethod
    def _decide(self, observations: Array, rng: np.random.Generator) -> Array:
        """Whole actions without controls, for worlds that share their random numbers."""


class Mpc(_Drawing):
    """Model-predictive control: see `mpc`."""

    tuning = mpc.Tuning()

    def __init__(self, config: Config, search_effort: int = SEARCH_EFFORT, seed: int = 0) -> None:
        super().__init__(config, seed)
        self._search = AntennaSearch(config, search_effort)

    def _decide(self, observations: Array, rng: np.random.Generator) -> Array:
        return mpc.Decision(self._search, observations, self.tuning, rng).best_actions()


class ParticleSwarm(_Drawing):
    """Searches for the best reward in this block alone."""

    def __init__(
        self, config: Config, rounds: int = _SWARM.rounds, particles: int = _SWARM.particles, seed: int = 0
    ) -> None:
        super().__init__(config, seed)
        self.tuning = swarm.Tuning(
            integer("rounds", rounds, 1, 1000), integer("particles", particles, 2, 10_000)
        )

    def _decide(self, observations: Array, rng: np.random.Generator) -> Array:
        return swarm.best_actions(self.config, observations, self.tuning, rng)
