"""Our antenna search, for policies that act on the plain env."""

import dataclasses
import functools
import math
import threading

import numpy as np

from pass_gym._base.arrays import Array, owned
from pass_gym._envs.action import action_size
from pass_gym._envs.completion import Completion, complete_all, completion
from pass_gym._envs.observation import scaling_for
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._search.antennas import DEFAULT_EFFORT, any_link_scratch_at, checked_effort, checked_span
from pass_gym._search.ranking import AnyLinkScratch, needs_any_link
from pass_gym._settings.config import Config, movable_mask, without_task
from pass_gym._settings.params import Params, params, shortest_span, usual_span

# How long our search's rows of antennas should be under a `path_model`.
#
# The search cannot see the model. Over a wide band, say, it would spread antennas so far that they fall out
# of phase. So a few spans are tried, on blocks that no episode shares.

_FIRST_SEED = 2**31  # above those of tuning and tests, and below those of training
_MOST_WORLDS = 256
_LEAST_WORLDS = 4
_MOST_PATHS = 100_000  # from an antenna to a user, over all worlds
_STRETCHES = 1, 2, 4, 12, 36  # of the shortest span
_DOUBT = 2  # standard errors, which are taken off a span's mean gain


def _first_rewards(envs: PassVectorEnv, span: float | None) -> Array:
    """Return the reward of each world's first block, in which the waveguides rest."""
    config = envs.config
    observations, _ = envs.reset(seed=_FIRST_SEED)
    resting = np.zeros((envs.num_envs, action_size(config, antennas=False)))
    actions = np.empty((envs.num_envs, action_size(config)))
    search = completion(config, DEFAULT_EFFORT, span)
    link = any_link_scratch_at(config, DEFAULT_EFFORT) if needs_any_link(config) else None
    state = envs._worlds.state
    observations, resting = owned(observations, resting)
    complete_all(params(config), state.movable, state.scaling, observations, resting, actions, search, link)
    return envs.step(actions)[1]


@functools.lru_cache(maxsize=32)
def _best_span(config: Config) -> float | None:
    room = dataclasses.replace(without_task(config), antenna_speed=None)  # so that one block shows the result
    paths = room.num_waveguides * room.antennas_per_waveguide * room.num_users
    worlds = min(max(_MOST_PATHS // paths, _LEAST_WORLDS), _MOST_WORLDS)
    envs = PassVectorEnv(worlds, room, num_threads=1)
    usual = _first_rewards(envs, None)

    mean_gains = {}
    for stretch in _STRETCHES:
        span = stretch * shortest_span(room)
        if span < min(usual_span(room), room.size_x):
            gains = _first_rewards(envs, span) - usual
            if gains.mean() > _DOUBT * gains.std(ddof=1) / math.sqrt(worlds):
                mean_gains[span] = gains.mean()
    return max(mean_gains, key=lambda span: mean_gains[span], default=None)


def tried_span(config: Config) -> float | None:
    """The span that earns the most under the config's `path_model`. None if the usual one is as good."""
    if config.path_model is None or config.antennas_per_waveguide == 1:
        return None
    return _best_span(config)


# The AutoAntenna env's search, for policies that act on the plain env.

_THREAD = threading.local()


def _memory(
    config: Config, effort: int, span: float | None
) -> tuple[Params, Array, Array, Completion, AnyLinkScratch | None]:
    """Each thread keeps its last: making one is slow beside a search."""
    if getattr(_THREAD, "key", None) != (config, effort, span):
        link = any_link_scratch_at(config, effort) if needs_any_link(config) else None
        _THREAD.memory = (
            params(config),
            movable_mask(config),
            scaling_for(config),
            completion(config, effort, span),
            link,
        )
        _THREAD.key = config, effort, span
    return _THREAD.memory


class AntennaSearch:
    span: float | None = None

    def __init__(self, config: Config, effort: int = DEFAULT_EFFORT, span: float | None = None) -> None:
        self.config = config
        self.effort = checked_effort(effort)
        self.span = checked_span(config, span)

    def complete(self, observations: Array, moves: Array) -> Array:
        """Whole actions for a batch of observations and of the actions' first 1 + N entries."""
        p, movable, scaling, memory, link = _memory(self.config, self.effort, self.span)
        actions = np.empty((len(moves), len(memory.action)))
        observations, moves = owned(observations, moves)
        complete_all(p, movable, scaling, observations, moves, actions, memory, link)
        return actions


def our_search(config: Config, effort: int, span: float | None = None) -> AntennaSearch:
    """The search of a policy. Unlike the AutoAntenna env's, its rows suit the config's `path_model`."""
    return AntennaSearch(config, effort, tried_span(config) if span is None else span)
