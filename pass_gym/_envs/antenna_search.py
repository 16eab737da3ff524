"""Our antenna search, for policies that act on the plain env."""

import copy
import dataclasses
import functools
import math
import threading

import numpy as np

from pass_gym._base.arrays import Array, owned
from pass_gym._envs.action import action_size
from pass_gym._envs.aiming import SHARES, following_actions
from pass_gym._envs.completion import Completion, complete_all, completion
from pass_gym._envs.observation import scaling_for
from pass_gym._envs.tracking import blank_track, tracked
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._search.antennas import (
    DEFAULT_EFFORT,
    SEARCH_EFFORT,
    any_link_scratch_at,
    checked_effort,
    checked_span,
)
from pass_gym._search.ranking import AnyLinkScratch, needs_any_link
from pass_gym._settings.config import (
    Config,
    has_flaws,
    has_position_errors,
    movable_mask,
    walks_on,
    without_task,
)
from pass_gym._settings.params import Params, params
from pass_gym._settings.spans import packed_span, shortest_span, usual_span

# How long the rows of our policies are.
#
# The formula of `usual_span` cannot know what a `path_model` does, how well the users can be tracked, or what
# a long row is worth in this room. So other spans are tried against it, with all of the room's errors
# together, on blocks that no episode shares.

_FIRST_SEED = 2**31  # above those of tuning and tests, and below those of training
_MOST_WORLDS = 512
_LEAST_WORLDS = 4
_MOST_PATHS = 60_000  # from an antenna to a user, over all worlds
_MORE_WORLDS = 4  # times as many under an `antenna_error`, whose draws blur the spans' differences
_STRETCHES = 1, 2, 4, 8, 16, 32  # of the shortest span
_REFINEMENTS = 2**0.5, 2**0.25
_DOUBT = 3  # standard errors, by which the best of some ten spans must beat the formula's
_TRACKED_BLOCKS = 10
_QUICK = 1000  # crossings of the room in a block


class _Trial:
    """It holds worlds whose users have been tracked for a while, and plays their next block with any span.

    The waveguides go to the users in equal shares, since errors do the most harm close by.
    """

    def __init__(self, config: Config) -> None:
        speed = min(_QUICK * config.size_y / config.block_duration, 1e9) if config.waveguide_speed else 0.0
        room = dataclasses.replace(without_task(config), antenna_speed=None, waveguide_speed=speed)
        paths = room.num_waveguides * room.antennas_per_waveguide * room.num_users
        worlds = min(max(_MOST_PATHS // paths, _LEAST_WORLDS), _MOST_WORLDS)
        if room.antenna_error:
            worlds *= _MORE_WORLDS
        self._envs = PassVectorEnv(worlds, room, num_threads=1)
        track = blank_track(room, worlds)
        self._observations = tracked(room, self._envs.reset(seed=_FIRST_SEED)[0], track)
        blocks = _TRACKED_BLOCKS if track else 0
        for _ in range(blocks):
            shown, *_ = self._envs.step(np.zeros((worlds, action_size(room))))
            self._observations = tracked(room, shown, track)
        shares = np.ones((worlds, SHARES + room.num_users))
        following = following_actions(room, self._observations.astype(np.float32), shares, is_sorted=False)
        self._moves = following[:, : action_size(room, antennas=False)]

    def rewards(self, span: float) -> Array:
        search = AntennaSearch(self._envs.config, SEARCH_EFFORT, span)
        return copy.deepcopy(self._envs).step(search.complete(self._observations, self._moves))[1]


@functools.lru_cache(maxsize=32)
def _best_span(config: Config) -> float:
    trial = _Trial(config)
    by_formula = usual_span(config, is_tracked=True)
    usual = trial.rewards(by_formula)
    gains: dict[float, Array] = {}

    def best_with(spans: list[float]) -> float:
        for span in spans:
            if packed_span(config) < span < config.size_x:
                gains[span] = trial.rewards(span) - usual
        return max(gains, key=lambda span: gains[span].mean(), default=by_formula)

    best = best_with([stretch * shortest_span(config) for stretch in _STRETCHES])
    for ratio in _REFINEMENTS:
        best = best_with([best / ratio, best * ratio])
    if best not in gains:
        return by_formula
    doubt = _DOUBT * gains[best].std(ddof=1) / math.sqrt(len(usual))
    return best if gains[best].mean() > doubt else by_formula


def tried_span(config: Config) -> float | None:
    """Return the span that earns our policies the most. None if the usual one is as good."""
    misses_users = has_position_errors(config) or walks_on(config)
    is_inexact = misses_users or has_flaws(config) or config.path_model is not None
    if config.antennas_per_waveguide == 1 or not is_inexact:
        return None
    best = _best_span(config)
    return None if best == usual_span(config) else best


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
    """The search of a policy. Unlike the AutoAntenna env's, it has the span that did best in a trial."""
    return AntennaSearch(config, effort, tried_span(config) if span is None else span)
