"""The baselines that learn about the task, the objective and the channel through `simulate`."""

import math
from collections.abc import Callable

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import integer
from pass_gym._envs.action import control_count
from pass_gym._envs.antenna_search import our_search
from pass_gym._envs.draws import RandomKeys, next_keys
from pass_gym._envs.observation import decode
from pass_gym._envs.simulate import rule_controls
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._settings.config import Config
from pass_gym.baselines._policies.mpc import Decision, Tuning, span_of
from pass_gym.baselines._policies.planning import WithHome
from pass_gym.baselines._policies.policy import Policy, State
from pass_gym.baselines._searches import cross_entropy, swarm
from pass_gym.baselines._searches.rollouts import Rollouts, candidates_at_once, with_best_controls

_CROSS = cross_entropy.Tuning()
_CANDIDATES = 256  # about as many as a search holds for one world
_SWARM = swarm.Tuning()


class _Drawing(Policy):
    """A policy whose random numbers follow from its `seed` and the number of the block."""

    _blind = False
    _tracks_users = True

    def __init__(self, config: Config, seed: int) -> None:
        super().__init__(config)
        self.seed = integer("seed", seed, 0)

    def blank_memory(self, worlds: int) -> State:
        return (np.zeros(worlds, int),)

    def _in_groups(self, memory: State, decide: Callable[[Array, np.random.Generator], Array]) -> Array:
        """Count a block, and call `decide` for groups of worlds that share their random numbers.

        It gets their indices. A group is small enough for a search to hold.
        """
        (blocks,) = memory
        blocks += 1
        size = max(candidates_at_once(self.config) // _CANDIDATES, 1)
        groups = []
        actions = []
        for block in np.unique(blocks):  # worlds that restarted alone are at other blocks
            worlds = np.flatnonzero(blocks == block)
            for start in range(0, len(worlds), size):
                groups.append(worlds[start : start + size])
                actions.append(decide(groups[-1], np.random.default_rng([self.seed, block])))
        return np.concatenate(actions)[np.concatenate(groups).argsort()]


class Mpc(_Drawing, WithHome):
    """Model-predictive control: see `mpc`."""

    tuning = Tuning()
    _uses_search = True

    def __init__(self, config: Config, search_effort: int = SEARCH_EFFORT, seed: int = 0) -> None:
        super().__init__(config, seed)
        self._search = our_search(config, search_effort)
        self._find_home()

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        random_keys = next_keys(self, observations) if control_count(self.config) else None

        def decide(worlds: Array, rng: np.random.Generator) -> Array:
            seen = observations[worlds]
            actions = Decision(self._search, self._habits, seen, self.tuning, rng).best_actions()
            if random_keys is None:
                return actions
            return self._with_controls(
                seen, actions, RandomKeys(random_keys.keys[worlds], random_keys.decisions), rng
            )

        return self._in_groups(memory, decide)

    def _with_controls(
        self, observations: Array, actions: Array, random_keys: RandomKeys, rng: np.random.Generator
    ) -> Array:
        config = self.config
        places_antennas = self.env_id != AUTO_ANTENNA_ID
        if not places_antennas:  # the controls must suit the antennas that the env will place
            actions = self._envs_search().complete(observations, actions[:, : 1 + config.num_waveguides])
        by_rule = np.concatenate([actions, rule_controls(config, observations, actions, random_keys)], axis=1)
        rollouts = Rollouts(config, decode(config, observations))
        may_tune = places_antennas and span_of(self._search) == math.inf
        return with_best_controls(rollouts, by_rule[:, None], self.tuning.blocks, may_tune, rng)[:, 0]


class ParticleSwarm(_Drawing):
    """Searches for the best reward in this block alone."""

    def __init__(
        self, config: Config, rounds: int = _SWARM.rounds, particles: int = _SWARM.particles, seed: int = 0
    ) -> None:
        super().__init__(config, seed)
        self.tuning = swarm.Tuning(
            integer("rounds", rounds, 1, 1000), integer("particles", particles, 2, 10_000)
        )

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:

        def decide(worlds: Array, rng: np.random.Generator) -> Array:
            return swarm.best_actions(self.config, observations[worlds], self.tuning, rng)

        return self._in_groups(memory, decide)


class CrossEntropy(Policy):
    """Searches for the best reward in this block. Every decision starts from the same `seed`."""

    _blind = False
    _tracks_users = True

    def __init__(
        self, config: Config, rounds: int = _CROSS.rounds, candidates: int = _CROSS.candidates, seed: int = 0
    ) -> None:
        super().__init__(config)
        rounds = integer("rounds", rounds, 1, 1000)
        candidates = integer("candidates", candidates, 2, 10_000)
        self.tuning = cross_entropy.Tuning(rounds, candidates)
        self.seed = integer("seed", seed, 0)

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        return cross_entropy.best_actions(self.config, observations, self.tuning, self.seed)
