"""Completes an action that only moves waveguides, with antennas placed by search."""

import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, owned, scratch_array
from pass_gym._base.compiled import direct, inner, kernel
from pass_gym._base.numbers import clip
from pass_gym._envs.action import action_size
from pass_gym._envs.observation import decode_part, scaling_for
from pass_gym._physics.motors import antenna_reach, motor_time, move_waveguides
from pass_gym._search.antennas import (
    DEFAULT_EFFORT,
    Bench,
    bench,
    checked_effort,
    search_antennas,
    search_detail,
)
from pass_gym._search.detail import Detail, needs_detail
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.record import Params, params, search_params

_THREAD = threading.local()


class Completion(NamedTuple):
    """One thread's working memory."""

    params: Params
    action: Array
    request: Array
    bench: Bench


def completion(config: Config, effort: int) -> Completion:
    action, request = scratch_array((action_size(config),)), scratch_array((config.num_waveguides,))
    return Completion(search_params(config), action, request, bench(config, effort))


@inner
def complete(
    p: Params,
    movable: Array,
    scaling: Array,
    observation: Array,
    moves: Array,
    c: Completion,
    d: Detail | None,
) -> None:
    """Write the whole `c.action` for its first 1 + N entries. It knows only what the observation shows."""
    b = c.bench
    at = decode_part(b.users, 0 * len(moves), scaling, observation)  # a literal 0 would compile it twice
    at += b.users.size + b.users.shape[1]  # the velocities and rest times
    at = decode_part(b.waveguides, at, scaling, observation)
    at = decode_part(b.antennas, at, scaling, observation)
    decode_part(b.scatterers, at, scaling, observation)
    move_waveguides(p, movable, moves, b.waveguides, c.request, b.pools)
    search_antennas(c.params, antenna_reach(p, motor_time(p, moves)), b, d)
    for i in range(len(moves)):
        c.action[i] = moves[i]
    for i in range(b.antennas.size):
        c.action[len(moves) + i] = clip(2 * b.antennas.flat[i] / p.size_x - 1, -1.0, 1.0)


@direct
@kernel
def _complete_all(
    p: Params,
    movable: Array,
    scaling: Array,
    observations: Array,
    moves: Array,
    out: Array,
    c: Completion,
    d: Detail | None,
) -> None:
    for w in range(len(moves)):
        complete(p, movable, scaling, observations[w], moves[w], c, d)
        for i in range(len(c.action)):
            out[w, i] = c.action[i]


class AntennaSearch:
    """The AutoAntenna env's search, for a policy that acts on the plain env."""

    def __init__(self, config: Config, effort: int = DEFAULT_EFFORT) -> None:
        self.config, self.effort = config, checked_effort(effort)

    def _memory(self) -> tuple[Params, Array, Array, Completion, Detail | None]:
        """Each thread keeps its last: making one is slow beside a search."""
        if getattr(_THREAD, "owner", None) is not self:
            config = self.config
            _THREAD.memory = (
                params(config),
                movable_mask(config),
                scaling_for(config),
                completion(config, self.effort),
                search_detail(config, self.effort) if needs_detail(config) else None,
            )
            _THREAD.owner = self
        return _THREAD.memory

    def complete(self, observations: Array, moves: Array) -> Array:
        """Whole actions for a batch of observations and of the actions' first 1 + N entries."""
        p, movable, scaling, memory, detail = self._memory()
        actions = np.empty((len(moves), len(memory.action)))
        observations, moves = owned(observations, moves)
        _complete_all(p, movable, scaling, observations, moves, actions, memory, detail)
        return actions
