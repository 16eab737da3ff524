"""The observation of `RelativeObservation`. Stored weights depend on every detail here."""

import functools
import math
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.compiled import direct, inline, kernel
from pass_gym._base.lanes import padded
from pass_gym._base.numbers import as_variable, clip
from pass_gym._envs.observation import MOST_SHADOW_DB, decode_part, scaling_for, shadow_columns
from pass_gym._physics.channel import square_distance
from pass_gym._physics.obstacles import boxes_of
from pass_gym._search.layouts import gain_scale, path_amplitudes
from pass_gym._settings.config import Config, shadow_shape
from pass_gym._settings.entries import Entries, entries_of
from pass_gym._settings.params import Params, params

# Puts the users, and what an observation or an action holds for each, in the order of their y.


@functools.lru_cache(maxsize=32)
def may_sort(config: Config) -> bool:
    """Tell whether the users may be sorted. A number in the task that names a user would not follow."""
    return not any(entries.could_name_one_of(config.num_users) for entries in entries_of(config))


def per_user_runs(entries: Entries, first: int, end: int) -> list[tuple[int, int]]:
    """Return the first column and the width for one user of each per-user entry in the columns `first` to
    `end`.
    """
    runs = []
    for columns, shape, per_user in entries.places.values():
        if per_user and first + columns.stop <= end:
            runs.append((first + columns.start, (columns.stop - columns.start) // shape[0]))
    return runs


def as_array(runs: Iterable[tuple[int, int]]) -> Array:
    return np.array(list(runs), np.int64).reshape(-1, 2)


@inline
def order_by_y(users: Array, order: Array) -> None:
    """Write the users' indices, from the lowest y to the highest. Equal ones keep their order."""
    for k in range(len(users)):
        place = k
        while place > 0 and users[order[place - 1], Y] > users[k, Y]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k


@inline
def sort_runs(runs: Array, order: Array, row: Array, out: Array) -> None:
    """Copy the runs from a row in the env's order of users to one in the sorted order."""
    for run in range(len(runs)):
        first, width = runs[run, 0], runs[run, 1]
        for rank in range(len(order)):
            for i in range(width):
                out[first + rank * width + i] = row[first + order[rank] * width + i]


@inline
def unsort_runs(runs: Array, order: Array, row: Array, out: Array) -> None:
    """The reverse of `sort_runs`."""
    for run in range(len(runs)):
        first, width = runs[run, 0], runs[run, 1]
        for rank in range(len(order)):
            for i in range(width):
                out[first + order[rank] * width + i] = row[first + rank * width + i]


_GAIN_RANGE_DB = 40.0
_PER_LOG = 20 / math.log(10.0) / _GAIN_RANGE_DB
_NEPERS_PER_DB = -math.log(10.0) / 10
_ONE: Any = np.float32(1)
_SLOWEST_SCALE = 0.1
"""This speed, in m/s, scales the velocities of users whose `user_speed` is 0."""


class _Room(NamedTuple):
    """What is fixed for a config."""

    scaling: Array
    boxes: Array
    state_runs: Array
    state_size: int
    gain_scale: float
    may_sort: bool
    first_shadow: int
    shows_antennas: bool


class _Scratch(NamedTuple):
    """One world, in SI units. What `path_amplitudes` takes has a first axis of that one world."""

    users: Array
    velocities: Array
    rest_times: Array
    waveguides: Array
    antennas: Array
    order: Array
    padded_waveguides: Array
    amplitudes: Array


Parts = dict[str, tuple[int, ...]]
"""It has the shapes of an observation's parts by their names, in their order."""


def parts_size(parts: Parts) -> int:
    return sum(map(math.prod, parts.values()))


def extra_parts(config: Config) -> Parts:
    """Return the parts that only some rooms have. They end the observation."""
    count, users = config.num_waveguides, config.num_users
    parts: Parts = {}
    if config.antenna_speed is not None:
        parts["antennas"] = count, config.antennas_per_waveguide
    if config.clutter:
        parts["shadows"] = users, count
        parts["user_losses"] = (users,)
        parts["waveguide_losses"] = (count,)
        parts["best_gains"] = (users,)
        parts["worst"] = (2,)
    for name, entry in entries_of(config).state.entries.items():
        if entry.observed:
            parts[f"state.{name}"] = entries_of(config).state.places[name].shape
    return parts


def relative_parts(config: Config) -> Parts:
    count, users = config.num_waveguides, config.num_users
    own: Parts = {
        "users": (users, 2),
        "velocities": (users, 2),
        "rest_times": (users,),
        "waveguides": (count,),
    }
    pairs = dict.fromkeys(("offsets", "near_offsets", "gains"), (count, users))
    return own | pairs | extra_parts(config)


def relative_size(config: Config) -> int:
    return parts_size(relative_parts(config))


@functools.lru_cache(maxsize=16)
def _memory(config: Config, thread: int) -> tuple[Params, _Room, _Scratch, Array | None, int]:
    count, users = config.num_waveguides, config.num_users
    state = entries_of(config).state
    runs = as_array(per_user_runs(state, 0, state.seen))
    room = _Room(
        scaling_for(config),
        boxes_of(config),
        runs,
        state.seen,
        float(gain_scale(config)),
        may_sort(config),
        shadow_columns(config).start,
        config.antenna_speed is not None,
    )
    reads_antennas = config.antenna_speed is not None or config.clutter
    scratch = _Scratch(
        users=np.zeros((1, users, 2)),
        velocities=np.zeros((users, 2)),
        rest_times=np.zeros(users),
        waveguides=np.zeros(count),
        antennas=np.zeros((count if reads_antennas else 0, config.antennas_per_waveguide)),
        order=np.zeros(users, np.int64),
        padded_waveguides=np.zeros((1, padded(count)), np.float32),
        amplitudes=np.zeros((1, users, padded(count)), np.float32),
    )
    shadows = np.zeros(shadow_shape(config)) if config.clutter else None
    return params(config), room, scratch, shadows, relative_size(config)


@inline
def _tanh(x: float) -> float:
    """Several times as fast as the library's, and as exact as a float32 needs."""
    return 1 - 2 / (math.exp(np.float32(2 * x)) + 1)


@inline
def _write_users(p: Params, s: _Scratch, out: Array) -> int:
    """Returns the next column."""
    count = len(s.order)
    speed = 2 * max(p.user_speed, _SLOWEST_SCALE)
    for rank in range(count):
        k = s.order[rank]
        out[2 * rank + X] = 2 * s.users[0, k, X] / p.size_x - 1
        out[2 * rank + Y] = 2 * s.users[0, k, Y] / p.size_y - 1
        out[2 * (count + rank) + X] = s.velocities[k, X] / speed
        out[2 * (count + rank) + Y] = s.velocities[k, Y] / speed
        out[4 * count + rank] = 2 * s.rest_times[k] / (1.5 * p.dwell_time) - 1
    return 5 * count


@inline
def _write_waveguides(p: Params, room: _Room, s: _Scratch, at: int, out: Array) -> int:
    """Write the waveguides' y, and their offsets and gains to the users. Returns the next column."""
    count, users = len(s.waveguides), len(s.order)
    pairs = count * users
    per_width, per_height = 1 / p.size_y, 1 / p.height
    for n in range(s.padded_waveguides.size):
        s.padded_waveguides[0, n] = s.waveguides[min(n, count - 1)]
    path_amplitudes(p, room.boxes, s.users, s.padded_waveguides, s.amplitudes)
    for n in range(count):
        out[at + n] = 2 * s.waveguides[n] / p.size_y - 1
        for rank in range(users):
            k = s.order[rank]
            offset = s.users[0, k, Y] - s.waveguides[n]
            gain = s.amplitudes[0, k, n] ** 2 * room.gain_scale
            column = at + count + n * users + rank
            out[column] = offset * per_width
            out[column + pairs] = _tanh(offset * per_height)
            out[column + 2 * pairs] = 1 + math.log(np.float32(gain + 1e-30)) * _PER_LOG
    return at + count + 3 * pairs


@inline
def _passing(shadows: Array, k: int, n: int) -> float:
    """Return the share of the gain from waveguide n to user k that the clutter let pass."""
    return math.exp(np.float32(shadows[k, n] * _NEPERS_PER_DB))


@inline
def _write_shadows(p: Params, room: _Room, s: _Scratch, shadows: Array, out: Array) -> None:
    """Write the shadows and what follows from them, as the table of `RelativeObservation` lists."""
    users, count = shadows.shape
    middle = s.antennas.shape[1] // 2
    losses = out[users * count :]
    own_losses = losses[users:]
    best_gains = own_losses[count:]
    lowest_gain = math.inf
    highest_loss = 0.0
    for rank in range(users):
        k = s.order[rank]
        clear = kept = best = 0.0
        for n in range(count):
            out[rank * count + n] = shadows[k, n] / MOST_SHADOW_DB
            dx = s.antennas[n, middle] - s.users[0, k, X]
            dy = s.waveguides[n] - s.users[0, k, Y]
            gain = 1 / square_distance(dx, dy, p.height**2)
            passing = _passing(shadows, k, n)
            clear += gain
            kept += gain * passing
            best = max(best, s.amplitudes[0, k, n] ** 2 * room.gain_scale * passing)
        losses[rank] = 1 - kept / clear
        best_gains[rank] = 1 + math.log10(np.float32(best + 1e-30))
        lowest_gain = min(lowest_gain, best_gains[rank])
        highest_loss = max(highest_loss, losses[rank])
    for n in range(count):
        x = s.antennas[n, middle]
        own = 0
        for k in range(users):
            if abs(s.users[0, k, X] - x) < abs(s.users[0, own, X] - x):
                own = k
        own_losses[n] = 1 - _passing(shadows, own, n)
    best_gains[users] = lowest_gain
    best_gains[users + 1] = highest_loss


@direct
@kernel
def _relative_all(
    p: Params, room: _Room, observations: Array, sort: bool, out: Array, s: _Scratch, shadows: Array | None
) -> None:
    """Without clutter `shadows` is None, so that Numba does not compile the code for them."""
    for w in range(len(observations)):
        observation, row = observations[w], out[w]
        at = decode_part(s.users, as_variable(0), room.scaling, observation)
        at = decode_part(s.velocities, at, room.scaling, observation)
        at = decode_part(s.rest_times, at, room.scaling, observation)
        at = decode_part(s.waveguides, at, room.scaling, observation)
        decode_part(s.antennas, at, room.scaling, observation)
        if sort and room.may_sort:
            order_by_y(s.users[0], s.order)
        else:
            for k in range(len(s.order)):
                s.order[k] = k

        at = _write_users(p, s, row)
        at = _write_waveguides(p, room, s, at, row)
        if room.shows_antennas:
            for a in range(s.antennas.size):
                row[at + a] = 2 * s.antennas.flat[a] / p.size_x - 1
            at += s.antennas.size
        if shadows is not None:
            decode_part(shadows, room.first_shadow, room.scaling, observation)
            _write_shadows(p, room, s, shadows, row[at:])
        state = observation[len(observation) - room.state_size :]
        shown_state = row[len(row) - room.state_size :]
        for i in range(room.state_size):
            shown_state[i] = state[i]
        sort_runs(room.state_runs, s.order, state, shown_state)
        for i in range(len(row)):
            row[i] = clip(row[i], -_ONE, _ONE)


def relative(config: Config, observations: Array, sort: bool = True) -> Array:
    """Return the relative observations for a batch of the env's observations."""
    return relative_of_own(config, np.array(observations, np.float32, order="C"), sort)


def relative_of_own(config: Config, observations: Array, sort: bool = True) -> Array:
    """For an array that the env itself has just made, and which is therefore fit for a kernel."""
    p, room, scratch, shadows, size = _memory(config, threading.get_ident())
    out = np.empty((len(observations), size), np.float32)
    _relative_all(p, room, observations, sort, out, scratch, shadows)
    return out


@direct
@kernel
def _unsort_all(
    scaling: Array, observations: Array, runs: Array, rows: Array, out: Array, s: _Scratch
) -> None:
    for w in range(len(rows)):
        decode_part(s.users, as_variable(0), scaling, observations[w])
        order_by_y(s.users[0], s.order)
        unsort_runs(runs, s.order, rows[w], out[w])


@functools.lru_cache(maxsize=16)
def _runs_of_actions(config: Config, size: int, first_share: int | None) -> Array:
    controls = entries_of(config).controls
    runs = per_user_runs(controls, size - controls.size, size)
    if first_share is not None:
        runs.append((first_share, 1))
    return as_array(runs)


def unsorted(config: Config, observations: Array, actions: Array, first_share: int | None) -> Array:
    """Checked actions that list the users by their y, with any shares and controls in the env's order.

    The observations are the env's own.
    """
    _, room, scratch, *_ = _memory(config, threading.get_ident())
    if not room.may_sort:
        return actions
    runs = _runs_of_actions(config, actions.shape[1], first_share)
    out = actions.copy()
    _unsort_all(room.scaling, observations, runs, actions, out, scratch)
    return out
