"""Completes an action that only moves waveguides, with antennas placed by search."""

from typing import NamedTuple

from pass_gym._base.arrays import Array, scratch_array
from pass_gym._base.compiled import direct, inner, kernel
from pass_gym._base.numbers import clip
from pass_gym._envs.action import action_size
from pass_gym._envs.observation import decode_part
from pass_gym._physics.motors import antenna_reach, motor_time, move_waveguides
from pass_gym._search.antennas import (
    Bench,
    bench,
    search_antennas,
)
from pass_gym._search.detail import Detail
from pass_gym._settings.config import Config
from pass_gym._settings.record import Params, search_params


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
def complete_all(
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
