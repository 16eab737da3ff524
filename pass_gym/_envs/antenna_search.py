"""The AutoAntenna env's search, for policies that act on the plain env."""

import threading

import numpy as np

from pass_gym._base.arrays import Array, owned
from pass_gym._envs.completion import Completion, complete_all, completion
from pass_gym._envs.observation import scaling_for
from pass_gym._envs.spans import tried_span
from pass_gym._search.antennas import DEFAULT_EFFORT, any_link_scratch_at, checked_effort, checked_span
from pass_gym._search.any_link import AnyLinkScratch, needs_any_link
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.params import Params, params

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
    span: float | None = None  # for pickles of 0.4.0 and earlier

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
