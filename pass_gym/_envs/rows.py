"""Blocks that Python takes part in, for tasks, a config's functions and planners.

Each world's block is one row of numbers, so that a kernel gets it as one array. A row has what was known
before the block, and what came of it. `Columns` names its parts. No world changes until `finish`.
"""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import IMAG, REAL, Array, owned
from pass_gym._base.compiled import direct, inline, kernel
from pass_gym._base.numbers import as_flag
from pass_gym._envs.action import drive_all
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
from pass_gym._physics.flaws import FlawedPlacement, flaw_shape, true_antennas
from pass_gym._physics.functions import (
    Functions,
    block_generator,
    in_lanes,
    modelled_rates,
    new_functions,
    objectives_of,
    path_factors,
)
from pass_gym._physics.link import Link, empty_link, find_channel, transmit
from pass_gym._physics.motors import drive
from pass_gym._physics.obstacles import NO_BOXES
from pass_gym._physics.placement import Placement
from pass_gym._physics.rates import Cases, measure
from pass_gym._physics.scatterers import SCATTERER_FIELDS, Scatterers, unpack_scatterers
from pass_gym._physics.zero_forcing import seat_of
from pass_gym._settings.config import (
    Config,
    has_functions,
    movable_mask,
    root_beta,
    scatterer_count,
    shadow_shape,
)
from pass_gym._settings.entries import entries_of
from pass_gym._settings.params import Params, params
from pass_gym._users.mobility import Crowd
from pass_gym._users.routes import Floor

_RESULTS = "reward", "rate", "throughput", "true_delay", "travel", "energy"
"""A row begins with these, in the order of a step's results, so that `settle` can write them."""

Walk = Callable[[Array], Array]
"""This function goes from the delays of W worlds to their users at the instant that is scored, (W, K, 2)."""


class Starts(NamedTuple):
    """The first column of each part that kernels look for."""

    true_delay: int
    delay: int
    seconds: int
    waveguides: int
    antennas: int
    users: int
    scatterers: int
    flaws: int
    velocities: int
    state: int
    channel: int
    rates: int
    shadows: int


class Columns:
    """Where each part lies in a row."""

    def __init__(self, config: Config) -> None:
        users = config.num_users
        waveguides = config.num_waveguides
        entries = entries_of(config)
        self.shapes: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(_RESULTS, ()),
            "delay": (),  # as a task sees it
            "seconds": (),
            "waveguides": (waveguides,),
            "antennas": (waveguides, config.antennas_per_waveguide),
            "users": (users, 2),
            "scatterers": (users, scatterer_count(config), SCATTERER_FIELDS),
            "flaws": flaw_shape(config),
            "velocities": (users, 2),
            "state": (entries.state.size,),
            "controls": (entries.controls.size,),
            "channel": (users, waveguides, 2),
            "rates": (users,),
            "shadows": (math.prod(shadow_shape(config)),),
        }
        self.size = 0
        self.at: dict[str, slice] = {}
        self._indices = {}  # of the parts that need no reshaping
        for name, shape in self.shapes.items():
            start = self.size
            self.size += math.prod(shape)
            self.at[name] = slice(start, self.size)
            if len(shape) < 2:
                self._indices[name] = ..., self.at[name] if shape else start
        self.starts = Starts(*(self.at[name].start for name in Starts._fields))

    def get(self, rows: Array, name: str) -> Array:
        """A view. The rows may have any leading axes."""
        if name in self._indices:
            return rows[self._indices[name]]
        part = rows[..., self.at[name]].reshape(rows.shape[:-1] + self.shapes[name])
        return part.view(complex)[..., 0] if name == "channel" else part


columns_of = functools.lru_cache(maxsize=32)(Columns)


@dataclass(slots=True)
class Blocks:
    """One block in each of W worlds. It is all that a task may know of them."""

    rows: Array
    keys: Array
    """These are the episodes' keys. With the `numbers` of the blocks in them, they fix all draws."""
    numbers: Array

    def some(self, worlds: Any) -> "Blocks":
        return Blocks(self.rows[worlds], self.keys[worlds], self.numbers[worlds])


class Outcomes(NamedTuple):
    """What a task makes of W blocks, as views of one table with a row for each."""

    rewards: Array
    metrics: Array
    rates: Array
    """It has no columns if the task gives none."""
    state: Array


def outcomes_in(table: Array, metric_count: int, state_size: int) -> Outcomes:
    first_rate = 1 + metric_count
    first_of_state = table.shape[1] - state_size
    rates = table[:, first_rate:first_of_state]
    return Outcomes(table[:, 0], table[:, 1:first_rate], rates, table[:, first_of_state:])


_outcomes_in = inline(outcomes_in)


class _World(NamedTuple):
    """Working memory for one row."""

    waveguides: Array
    antennas: Array
    users: Array
    scatterers: Array
    flaws: Array


class Known(NamedTuple):
    """The worlds' own arrays, of which a row starts as a copy. The first axis is the world."""

    waveguides: Array
    antennas: Array
    users: Array
    scatterers: Array
    velocities: Array
    task_state: Array


@inline
def _read(row: Array, start: int, values: Array) -> None:
    for i in range(values.size):
        values.flat[i] = row[start + i]


@inline
def _write(row: Array, start: int, values: Array) -> None:
    for i in range(values.size):
        row[start + i] = values.flat[i]


@direct
@kernel
def begin(at: Starts, known: Known, worlds: Array, rows: Array) -> None:
    """Fill in what is known of the listed worlds."""
    for i in range(len(worlds)):
        w = worlds[i]
        row = rows[i]
        _write(row, at.waveguides, known.waveguides[w])
        _write(row, at.antennas, known.antennas[w])
        _write(row, at.users, known.users[w])
        _write(row, at.scatterers, known.scatterers[w])
        _write(row, at.velocities, known.velocities[w])
        _write(row, at.state, known.task_state[w])


@direct
@kernel
def _play(
    actions: Array,
    rows: Array,
    boxes: Array,
    delay_share: float,
    at: Starts,
    p: Params,
    movable: Array,
    amplitude: float,
    world: _World,
    scratch: Scratch,
    link: Link,
    factors: Array | None,
) -> None:
    """The motors, the channel and the built-in link, as in `step`. `factors` must be `in_lanes`."""
    waveguides, antennas, users, scatterers, flaws = world
    radio = scratch.rate
    for w in range(len(rows)):
        row = rows[w]
        _read(row, at.waveguides, waveguides)
        _read(row, at.antennas, antennas)
        _read(row, at.users, users)
        _read(row, at.scatterers, scatterers)
        _read(row, at.flaws, flaws)

        # The motors make the placement.
        delay, travel = drive(p, movable, actions[w], waveguides, antennas, scratch.request, scratch.pools)
        _write(row, at.waveguides, waveguides)
        _write(row, at.antennas, antennas)
        row[at.delay] = delay_share * delay
        row[at.seconds] = p.block_duration - delay_share * delay

        # The channel.
        block = waveguides, antennas, users, scatterers, flaws
        if factors is None:
            find_channel(p, block, boxes, w, as_flag(False), radio, None, link)
        else:
            find_channel(p, block, boxes, w, as_flag(False), radio, factors[w], link)
        _write(row, at.shadows, link.shadows)
        column = at.channel
        for k in range(len(users)):
            seat = seat_of(p, len(users), k)
            for n in range(len(waveguides)):
                row[column + REAL] = amplitude * radio.channel[REAL, seat, n]
                row[column + IMAG] = amplitude * radio.channel[IMAG, seat, n]
                column += 2

        # The link, the objective and the paper's reward.
        settle(p, transmit(p, radio, link), delay, travel, rows.T, w)
        for k in range(len(users)):
            row[at.rates + k] = link.rates[seat_of(p, len(users), k), 0]


@functools.lru_cache(maxsize=16)
def _memory(config: Config, thread: int) -> tuple[Starts, Params, Array, float, _World, Scratch, Link]:
    """The arguments of `_play` from `at` to `link`."""
    columns = columns_of(config)
    world = _World(*(np.empty(columns.shapes[name]) for name in _World._fields))
    room = columns.starts, params(config), movable_mask(config), root_beta(config)
    return *room, world, scratch_for(config), empty_link(config)


@direct
@kernel
def _settle_again(p: Params, achieved: Array, rows: Array) -> None:
    """Work out the results again, for other values of the objective."""
    for w in range(len(rows)):
        settle(p, achieved[w], rows[w, DELAY], rows[w, TRAVEL], rows.T, w)


def play_built_in(
    config: Config,
    rows: Array,
    actions: Array,
    delay_share: float,
    factors: Array | None,
    boxes: Array = NO_BOXES,
) -> None:
    """The compiled part of `play_physics`, which calls no function of the user's."""
    if factors is not None:
        factors = in_lanes(config, factors)
    _play(actions, rows, boxes, delay_share, *_memory(config, threading.get_ident()), factors)


def play_physics(
    config: Config,
    blocks: Blocks,
    actions: Array,
    walk: Walk | None = None,
    delay_share: float = 1.0,
    functions: list[Functions] | None = None,
    boxes: Array = NO_BOXES,
) -> Array | None:
    """Complete the rows as the paper's problem has them. Returns the factors of a `path_model`.

    A task will see only that share of the delay. `functions` are each world's own, and by default new copies.
    Only an env with clutter gives the `boxes` of each world, and then gets the rows' shadows.
    """
    rows = blocks.rows
    if functions is None:
        functions = new_functions(config, len(rows))
    factors = None

    # Users who walk on, and a path model, need to know beforehand what the motors will do.
    if walk is not None or config.path_model is not None:
        columns = columns_of(config)
        waveguides, antennas = owned(columns.get(rows, "waveguides"), columns.get(rows, "antennas"))
        delays = drive_all(config, waveguides, antennas, actions)
        users = columns.get(rows, "users")
        if walk is not None:
            users[...] = walk(delays)
        if config.path_model is not None:
            generators = map(block_generator, blocks.keys.tolist(), blocks.numbers.tolist())
            antennas = true_antennas(antennas, columns.get(rows, "flaws"))
            factors = path_factors(config, waveguides, antennas, users.copy(), generators, functions)

    play_built_in(config, rows, actions, delay_share, factors, boxes)

    # A rate model or an objective of the user's takes the place of ours.
    if has_functions(config):
        columns = columns_of(config)
        rates = columns.get(rows, "rates")
        if config.rate_model is not None:
            for w, channel in enumerate(columns.get(rows, "channel")):
                rates[w] = modelled_rates(config, channel, functions[w])
        _settle_again(params(config), objectives_of(config, rates, functions), rows)
    return factors


def take_rates(config: Config, rows: Array, rates: Array) -> None:
    """Put a task's rates into the rows, with the objective and the throughput that they give."""
    columns_of(config).get(rows, "rates")[...] = rates
    _settle_again(params(config), objectives_of(config, rates), rows)


@inline
def _keep_task_state(state: State, task_state: Array, seen: int, w: int, values: Array) -> None:
    """World w's observation ends with the first `seen` of them."""
    for i in range(len(values)):
        task_state[w, i] = values[i]
    observation = state.observations[w]
    encode_part(task_state[w, :seen], len(observation) - seen, state.scaling, observation)


@kernel
def start_task(state: State, task_state: Array, seen: int, worlds: Array, first_state: Array) -> None:
    for i in range(len(worlds)):
        _keep_task_state(state, task_state, seen, worlds[i], first_state[i])


@direct
@kernel
def finish(
    at: Starts,
    p: Params,
    state: State,
    crowd: Crowd,
    task_state: Array,
    seen: int,
    blocks_played: Array,
    worlds: Array,
    rows: Array,
    outcome_table: Array,
    results: Array,
    floor: Floor | None,
) -> None:
    """Take the rows into the listed worlds and into their `results`, and move on to the next block."""
    outcomes = _outcomes_in(outcome_table, len(results) - RESULTS, task_state.shape[1])
    for i in range(len(worlds)):
        w = worlds[i]
        row = rows[i]
        for result in range(RESULTS):
            results[result, w] = row[result]
        results[REWARD, w] = outcomes.rewards[i]
        for metric in range(outcomes.metrics.shape[1]):
            results[RESULTS + metric, w] = outcomes.metrics[i, metric]

        _read(row, at.waveguides, state.waveguides[w])
        _read(row, at.antennas, state.antennas[w])
        _keep_task_state(state, task_state, seen, w, outcomes.state[i])
        blocks_played[w] += 1
        serve(p, state, crowd, w, row[at.true_delay], floor)
        move_on(p, state, crowd, w, row[at.true_delay])


# A block as users see it: the one just played, and the one that a task gets.


@dataclass(frozen=True, eq=False)
class Block:
    """What `env.unwrapped.last_block` gives. On a vector env every array has a first axis for the env."""

    users: Array
    """The true positions of those it served, (K, 2)."""
    placement: Placement
    """It shows the antennas where they were sent, without the `antenna_error`."""
    scatterers: Scatterers | None
    channel: Array
    """It is the true channel, (K, N), in the units of `pass_gym.channel`."""
    rates: Any
    """Each user's, in bit/s/Hz, (K,). None under a task that has controls and gives no rates."""
    delay: Any
    """The seconds that the motors took."""


def block_of(
    config: Config, cases: Cases, delay: Array, factors: Array | None, rates: Array | None, boxes: Array
) -> Block:
    """Make the block of a batch, or of one world if `delay` is one number.

    `factors` and `rates` are those of the user's own models.
    """
    links = measure(config, cases, factors, boxes=boxes)
    rates = links.rates if rates is None else rates.copy()
    channels = links.channels * root_beta(config)
    arrays = [cases.waveguides, cases.antennas, cases.users, cases.scatterers, channels, rates]
    for array in arrays:
        array[np.isnan(delay).reshape(-1)] = np.nan
    if not delay.ndim:
        arrays = [array[0] for array in arrays]
    waveguides, antennas, users, scatterers, channel, rates = arrays
    placement = Placement(waveguides, antennas)
    seconds = delay.copy() if delay.ndim else float(delay)
    return Block(users, placement, unpack_scatterers(scatterers), channel, rates, seconds)


def _frozen(arrays: Placement | Scatterers | None) -> Any:
    if arrays is not None:
        for array in vars(arrays).values():
            array.setflags(write=False)
    return arrays


def _placement_in(columns: Columns, rows: Array) -> Placement:
    sent = columns.get(rows, "waveguides"), columns.get(rows, "antennas")
    flaws = columns.get(rows, "flaws")
    return FlawedPlacement(*sent, flaws) if flaws.size else Placement(*sent)


class _FromRows:
    """A field of `TaskBlock`. Most tasks read few, so each is taken from the rows at its first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, block: Any, owner: type) -> Any:
        name = self._name
        if block is None:  # so that `dataclass` does not take this for a default
            raise AttributeError(name)
        columns, rows = block._source
        if name == "placement":
            value = _frozen(_placement_in(columns, rows))
        elif name == "scatterers":
            value = _frozen(unpack_scatterers(columns.get(rows, name)))
        else:
            value = columns.get(rows, name)
        block.__dict__[name] = value
        return value


def _from_rows() -> Any:
    return _FromRows()


@dataclass(frozen=True, eq=False)
class TaskBlock(Block):
    """What a task's methods get as `block`. Every array has a first axis of worlds, and cannot be changed."""

    users: Array = _from_rows()
    placement: Placement = _from_rows()
    scatterers: Scatterers | None = _from_rows()
    channel: Array = _from_rows()
    rates: Array = _from_rows()
    delay: Array = _from_rows()
    seconds: Array = _from_rows()
    travel: Array = _from_rows()
    energy: Array = _from_rows()
    velocities: Array = _from_rows()


def task_block(columns: Columns, rows: Array) -> TaskBlock:
    """Make the block that a task gets, for rows that cannot be changed."""
    block = object.__new__(TaskBlock)
    block.__dict__["_source"] = columns, rows
    return block
