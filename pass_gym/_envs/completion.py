"""Completes an action that only moves waveguides, with antennas placed by search."""

from typing import NamedTuple

from pass_gym._base.arrays import Array, scratch_array
from pass_gym._base.compiled import direct, inner, kernel
from pass_gym._base.numbers import as_variable, clip
from pass_gym._envs.action import action_size
from pass_gym._envs.observation import decode_part
from pass_gym._envs.walking import aim_ahead
from pass_gym._physics.motors import antenna_reach, motor_time, move_waveguides
from pass_gym._search.antennas import (
    AntennaScratch,
    antenna_scratch,
    search_antennas,
)
from pass_gym._search.ranking import AnyLinkScratch
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params, search_params


class Completion(NamedTuple):
    """One thread's working memory."""

    params: Params
    action: Array
    request: Array
    search: AntennaScratch


def completion(config: Config, effort: int, span: float | None = None) -> Completion:
    action = scratch_array((action_size(config),))
    request = scratch_array((config.num_waveguides,))
    p = search_params(config).copy()
    if span is not None:
        p["span"] = span
    return Completion(p, action, request, antenna_scratch(config, effort, p["span"]))


@inner
def complete(
    p: Params,
    movable: Array,
    scaling: Array,
    observation: Array,
    moves: Array,
    c: Completion,
    link: AnyLinkScratch | None,
) -> None:
    """Write the whole `c.action` for its first 1 + N entries. It knows only what the observation shows."""
    s = c.search
    at = decode_part(s.users, as_variable(0), scaling, observation)
    aim_ahead(p, scaling, observation, s.users[0])
    at += s.users.size + s.users.shape[1]  # the velocities and rest times
    at = decode_part(s.waveguides, at, scaling, observation)
    at = decode_part(s.antennas, at, scaling, observation)
    decode_part(s.scatterers, at, scaling, observation)
    move_waveguides(p, movable, moves, s.waveguides, c.request, s.pools)
    search_antennas(c.params, antenna_reach(p, motor_time(p, moves)), s, link)
    for i in range(len(moves)):
        c.action[i] = moves[i]
    for i in range(s.antennas.size):
        c.action[len(moves) + i] = clip(2 * s.antennas.flat[i] / p.size_x - 1, -1.0, 1.0)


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
    link: AnyLinkScratch | None,
) -> None:
    for w in range(len(moves)):
        complete(p, movable, scaling, observations[w], moves[w], c, link)
        for i in range(len(c.action)):
            out[w, i] = c.action[i]
