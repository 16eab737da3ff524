"""The paper's schemes as policies."""

import abc
import math
from collections.abc import Callable

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import integer
from pass_gym._envs.action import (
    action_for,
    action_size,
    action_toward,
    antenna_entries,
    move_entries,
    outcome,
    tuning_seconds,
)
from pass_gym._envs.antenna_search import our_search
from pass_gym._envs.observation import Scene, decode
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._physics import motors
from pass_gym._physics.bounds import loose_bound
from pass_gym._physics.placement import Placement
from pass_gym._physics.rates import evaluate
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._search.ascent import ascend
from pass_gym._search.limits import antenna_limits, waveguide_limits
from pass_gym._settings.config import Config, calls_python, scatterer_count
from pass_gym._settings.params import params
from pass_gym.baselines._policies.policy import Policy, State
from pass_gym.baselines._searches import paper
from pass_gym.baselines._searches.paper import statistical_waveguides
from pass_gym.baselines._searches.typical import period_for

_BUDGETS = (0, 0.0025, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 1)


def _go(config: Config, seen: Scene, waveguides: Array) -> Array:
    """The first 1 + N entries of the action that heads for `waveguides`."""
    return move_entries(config, waveguides - seen.placement.waveguides, tuning_seconds(config))


def _go_and_place(config: Config, seen: Scene, waveguides: Array, window: float | None = None) -> Array:
    """The whole action, with the paper's antenna search where the waveguides arrive."""
    moves = _go(config, seen, waveguides)
    action = np.concatenate([moves, antenna_entries(config, seen.placement.antennas)])
    arrival, _ = outcome(config, seen.placement, action)
    limits = antenna_limits(config, seen.placement.antennas, motors.motor_time(params(config), action))
    found = paper.place_antennas(
        config, seen.users, pack_scatterers(config, seen.scatterers), arrival.waveguides, limits, window
    )
    return np.concatenate([moves, antenna_entries(config, found.antennas)])


def _within(config: Config, seen: Scene, reach: float, window: float | None = None) -> Placement:
    """Algorithm 2 with no waveguide further than `reach` from where it is."""
    start = paper.random_start(config, seen.placement.waveguides)
    limits = waveguide_limits(config, seen.placement.waveguides, reach)
    return ascend(
        config,
        paper.two_scale_stages(config, antenna_window=window),
        seen.users,
        pack_scatterers(config, seen.scatterers),
        start,
        limits,
    )


def delay_aware_action(config: Config, seen: Scene, window: float | None = None) -> Array:
    """The action with the best throughput in this block.

    The delay is a maximum over waveguides, so moving one at a time would stall. Instead Algorithm 2 runs
    once for each of several reaches that all waveguides share.
    """
    p = params(config)
    here = seen.placement
    ceiling = math.inf if scatterer_count(config) or calls_python(config) else loose_bound(config)
    best = np.empty(0)
    most = -math.inf
    for share in _BUDGETS:
        reach = share * config.block_duration * config.waveguide_speed
        if reach == 0:
            action = _go_and_place(config, seen, seen.placement.waveguides, window)
        elif config.antenna_speed is None:
            action = action_toward(config, here, _within(config, seen, reach, window))
        else:
            action = _go_and_place(config, seen, _within(config, seen, reach, window).waveguides, window)
        there, delay = outcome(config, here, action)
        carried = motors.throughput(
            p, delay, evaluate(config, there, seen.users, pack_scatterers(config, seen.scatterers))
        )
        if carried > most:
            best = action
            most = carried
        no_further = config.waveguide_speed == 0 or reach >= config.size_y
        if no_further or (1 - share) * config.block_duration * ceiling <= most:
            break
    return best


def _each(
    decide: Callable[[Scene, State], Array], config: Config, observations: Array, memory: State
) -> Array:
    return np.array(
        [decide(decode(config, one), tuple(part[w] for part in memory)) for w, one in enumerate(observations)]
    )


class _Scheme(Policy):
    batched = False  # it would only loop over the worlds

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        return _each(self._decide, self.config, observations, memory)

    @abc.abstractmethod
    def _decide(self, seen: Scene, memory: State) -> Array:
        """The action in one world."""

    def _move(self, seen: Scene, memory: State) -> Array:
        """Return the first 1 + N entries of the action."""
        return self._decide(seen, memory)[: action_size(self.config, antennas=False)]


class _WaveguidesFirst(_Scheme):
    """This scheme finds the waveguides' goal first, and the paper's search then places the antennas."""

    @abc.abstractmethod
    def _goal(self, seen: Scene, memory: State) -> Array: ...

    def _decide(self, seen: Scene, memory: State) -> Array:
        return _go_and_place(self.config, seen, self._goal(seen, memory))

    def _move(self, seen: Scene, memory: State) -> Array:
        return _go(self.config, seen, self._goal(seen, memory))


class SparseFixed(_WaveguidesFirst):
    """The waveguides stay, and the paper's search places the antennas."""

    initial_layout = "sparse"

    def _goal(self, seen: Scene, memory: State) -> Array:
        return seen.placement.waveguides


class DenseFixed(SparseFixed):
    initial_layout = "dense"


class SingleUser(_Scheme):
    """Algorithm 1 in every block, blind to delay."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        paper.require_one_user(config)

    def _decide(self, seen: Scene, memory: State) -> Array:
        config = self.config
        waveguides = paper.round_user(config, seen.users, seen.placement.waveguides)
        target = paper.place_antennas(
            config, seen.users, pack_scatterers(config, seen.scatterers), waveguides
        )
        return action_for(config, seen.placement, target)


class TwoScale(_Scheme):
    """Algorithm 2 in every block, blind to delay."""

    def _decide(self, seen: Scene, memory: State) -> Array:
        here = seen.placement
        return action_toward(self.config, here, _within(self.config, seen, math.inf))


class DelayAware(_Scheme):
    """Algorithm 2 on this block's throughput."""

    def _decide(self, seen: Scene, memory: State) -> Array:
        return delay_aware_action(self.config, seen)


class TwoTimescale(_WaveguidesFirst):
    """Plans waveguides every `period` blocks on `realisations` channel draws, and antennas each block."""

    def __init__(self, config: Config, period: int | None = None, realisations: int = 100) -> None:
        super().__init__(config)
        self.realisations = integer("realisations", realisations, 1, 10_000)
        self.period = period_for(config) if period is None else integer("period", period, 1)
        self._fitted_to_users = period is None

    def blank_memory(self, worlds: int) -> State:
        return np.zeros((worlds, 1)), np.zeros((worlds, self.config.num_waveguides))

    def _goal(self, seen: Scene, memory: State) -> Array:
        config = self.config
        blocks, target = memory
        if blocks[0] % self.period == 0:
            target[:] = statistical_waveguides(
                config, seen.users, seen.placement.waveguides, self.realisations
            )
        blocks += 1
        arrived = np.abs(target - seen.placement.waveguides).max() < 1e-6 * config.size_y  # as float32 shows
        return seen.placement.waveguides if arrived else target


class WithOurSearch(Policy):
    """A scheme of the paper moves the waveguides, and our search places the antennas."""

    _uses_search = True
    _tracks_users = True

    def __init__(self, scheme: _Scheme, search_effort: int = SEARCH_EFFORT) -> None:
        super().__init__(scheme.config)
        self.initial_layout = scheme.initial_layout
        self._scheme = scheme
        self._fitted_to_users = scheme._fitted_to_users
        self._search = our_search(scheme.config, search_effort)

    def blank_memory(self, worlds: int) -> State:
        return self._scheme.blank_memory(worlds)

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        return self._act_with_estimate(observations, observations, memory, deterministic)

    def _act_with_estimate(self, shown: Array, estimated: Array, memory: State, deterministic: bool) -> Array:
        entries = _each(self._scheme._move, self.config, shown, memory)
        return entries if self.env_id == AUTO_ANTENNA_ID else self._search.complete(estimated, entries)
