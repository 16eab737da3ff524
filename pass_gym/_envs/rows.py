"""A block in the open, for tasks, a config's functions and planners: one row of numbers for each world.

A row has what was known before the block, and what came of it. Nothing else changes until `finish`.
"""

import functools
import itertools
import math
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import IMAG, REAL, Array
from pass_gym._base.compiled import direct, inline, kernel
from pass_gym._envs.observation import encode_part
from pass_gym._envs.step import (
    DELAY,
    RESULTS,
    REWARD,
    TRAVEL,
    Scratch,
    State,
    move_on,
    scratch_for,
    serve,
    settle,
)
from pass_gym._physics.channel import fill_channel, trace_paths
from pass_gym._physics.link import Link, empty_link, transmit
from pass_gym._physics.motors import drive
from pass_gym._physics.scatterers import SCATTERER_FIELDS
from pass_gym._physics.slots import seat_of
from pass_gym._settings.config import Config, movable_mask, root_beta, scatterer_count
from pass_gym._settings.entries import entries_of
from pass_gym._settings.record import Params, params
from pass_gym._users.mobility import Crowd
from pass_gym._users.routes import Floor

_KNOWN = RESULTS + 2
"""The column at which the waveguides begin."""


class Columns:
    """Where each part lies in a row. The kernels below go through the parts in this order."""

    def __init__(self, config: Config) -> None:
        users = config.num_users
        count = config.num_waveguides
        state, controls = entries_of(config)
        self.shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(("reward", "rate", "throughput", "true delay", "travel", "energy"), ()),
            **dict.fromkeys(("delay", "seconds"), ()),  # as a task sees them
            "waveguides": (count,),
            "antennas": (count, config.antennas_per_waveguide),
            "users": (users, 2),
            "scatterers": (users, scatterer_count(config), SCATTERER_FIELDS),
            "velocities": (users, 2),
            "state": (state.size,),
            "controls": (controls.size,),
            "channel": (users, count, 2),
            "rates": (users,),
        }
        edges = list(itertools.accumulate(map(math.prod, self.shapes.values()), initial=0))
        self.size = edges[-1]
        self.at = dict(zip(self.shapes, map(slice, edges, edges[1:]), strict=True))
        self._plain = {
            name: (..., at if self.shapes[name] else at.start)
            for name, at in self.at.items()
            if len(self.shapes[name]) < 2
        }

    def get(self, rows: Array, name: str) -> Array:
        """A view. The rows may have any leading axes."""
        if name in self._plain:
            return rows[self._plain[name]]
        shape, at = self.shapes[name], self.at[name]
        part = rows[..., at].reshape(rows.shape[:-1] + shape)
        return part.view(complex)[..., 0] if name == "channel" else part


columns_of = functools.lru_cache(maxsize=32)(Columns)


class World(NamedTuple):
    """Working memory for one row."""

    waveguides: Array
    antennas: Array
    users: Array
    scatterers: Array


@inline
def _read(row: Array, at: int, values: Array) -> int:
    for i in range(values.size):
        values.flat[i] = row[at + i]
    return at + values.size


@inline
def _write(row: Array, at: int, values: Array) -> int:
    for i in range(values.size):
        row[at + i] = values.flat[i]
    return at + values.size


@direct
@kernel
def begin(known: World, velocities: Array, task_state: Array, worlds: Array, rows: Array) -> None:
    """Fill in what is known of the listed worlds. Here the arrays of `known` have an axis for the world."""
    for i in range(len(worlds)):
        w, row = worlds[i], rows[i]
        at = _write(row, _write(row, _KNOWN + 0 * i, known.waveguides[w]), known.antennas[w])
        at = _write(row, _write(row, at, known.users[w]), known.scatterers[w])
        _write(row, _write(row, at, velocities[w]), task_state[w])


@direct
@kernel
def _play(
    actions: Array,
    rows: Array,
    delay_share: float,
    p: Params,
    movable: Array,
    amplitude: float,
    world: World,
    scratch: Scratch,
    link: Link,
    factors: Array | None,
) -> None:
    waveguides, antennas, users, scatterers = world
    radio = scratch.rate
    for w in range(len(rows)):
        row = rows[w]
        at = _read(row, _read(row, _KNOWN + 0 * w, waveguides), antennas)
        _read(row, _read(row, at, users), scatterers)
        delay, travel = drive(p, movable, actions[w], waveguides, antennas, scratch.request, scratch.pools)
        _write(row, _write(row, _KNOWN + 0 * w, waveguides), antennas)
        row[RESULTS] = delay_share * delay
        row[RESULTS + 1] = p.block_duration - delay_share * delay
        trace_paths(p, users, scatterers, radio.paths, link)
        if factors is None:
            fill_channel(p, waveguides, antennas, False, radio, None, link)
        else:
            fill_channel(p, waveguides, antennas, False, radio, factors[w], link)
        at = len(row) - len(users) * (2 * len(waveguides) + 1)
        for k in range(len(users)):
            seat = seat_of(p, len(users), k)
            for n in range(len(waveguides)):
                row[at] = amplitude * radio.channel[REAL, seat, n]
                row[at + 1] = amplitude * radio.channel[IMAG, seat, n]
                at += 2
        settle(p, transmit(p, radio, link), delay, travel, rows.T, w)
        for k in range(len(users)):
            row[at + k] = link.rates[seat_of(p, len(users), k), 0]


@functools.lru_cache(maxsize=16)
def _memory(config: Config, thread: int) -> tuple[Params, Array, float, World, Scratch, Link]:
    world = World(*(np.empty(columns_of(config).shapes[name]) for name in World._fields))
    return (
        params(config),
        movable_mask(config),
        root_beta(config),
        world,
        scratch_for(config),
        empty_link(config),
    )


def play(config: Config, rows: Array, actions: Array, delay_share: float, factors: Array | None) -> None:
    """The motors, the channel and the built-in link, as in `step`. `factors` must be `in_lanes`."""
    _play(actions, rows, delay_share, *_memory(config, threading.get_ident()), factors)


@direct
@kernel
def settle_again(p: Params, achieved: Array, rows: Array) -> None:
    """For other values of the objective."""
    for w in range(len(rows)):
        settle(p, achieved[w], rows[w, DELAY], rows[w, TRAVEL], rows.T, w)


class Ledger(NamedTuple):
    """What worlds keep for Python's sake. The first axis is the world."""

    task_state: Array
    blocks_played: Array


@inline
def _keep(state: State, task_state: Array, seen: int, w: int, row: Array) -> None:
    """Keep the task's state with which the row ends, and show its first `seen` numbers."""
    _read(row, len(row) - task_state.shape[1], task_state[w])
    encode_part(
        task_state[w, :seen], state.observations.shape[1] - seen, state.scaling, state.observations[w]
    )


@kernel
def start_task(state: State, task_state: Array, seen: int, worlds: Array, rows: Array) -> None:
    for i in range(len(worlds)):
        _keep(state, task_state, seen, worlds[i], rows[i])


@direct
@kernel
def finish(
    p: Params,
    state: State,
    crowd: Crowd,
    ledger: Ledger,
    seen: int,
    worlds: Array,
    rows: Array,
    earned: Array,
    results: Array,
    floor: Floor | None,
) -> None:
    """Take the rows into the listed worlds and into their `results`, and move on to the next block.

    A row of `earned` has the reward, a task's metrics, and its next state.
    """
    for i in range(len(worlds)):
        w = worlds[i]
        for at in range(len(results)):
            results[at, w] = rows[i, at] if REWARD < at < RESULTS else earned[i, max(at - RESULTS + 1, 0)]
        _read(rows[i], _read(rows[i], _KNOWN + 0 * i, state.waveguides[w]), state.antennas[w])
        _keep(state, ledger.task_state, seen, w, earned[i])
        ledger.blocks_played[w] += 1
        serve(p, state, crowd, w, rows[i, DELAY], floor)
        move_on(p, state, crowd, w, rows[i, DELAY])


@direct
@kernel
def all_finite(rows: Array, size: int) -> bool:
    finite = True
    for i in range(size):
        finite &= abs(rows.flat[i]) < math.inf
    return finite
