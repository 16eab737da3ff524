"""What antennas and layouts promise in the sixteen rooms of a `Belief`, which are the lanes here.

Each waveguide has *options*: a user to serve, and a place from which to do so. The value of one option for
each is the phase-free estimate of `_search/layouts.py`, averaged over the rooms. So a waveguide that is not
needed elsewhere tries a path that may be clear, and thereby probes it. A further bonus for doubt earned
nothing.
"""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, owned
from pass_gym._base.compiled import inline, inner, kernel
from pass_gym._base.lanes import WIDTH, Lanes
from pass_gym._base.numbers import as_variable, clip, most
from pass_gym._physics.channel import sight_amplitude
from pass_gym._physics.obstacles import boxes_of
from pass_gym._physics.zero_forcing import first_seat, seat_of, value_of_costs
from pass_gym._search.layouts import in_order
from pass_gym._search.limits import pinned, waveguide_limits
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params, search_params
from pass_gym.baselines._searches.belief import ROOMS, in_all_rooms, stretch_inside

_OFFSETS = np.array([0, 0.12, -0.12, 0.27, -0.27, 0.45, -0.45, 0.7, -0.7, 1, -1, 1.4, -1.4, 2, -2, 0.0])
"""A row of antennas may stand so many heights along its waveguide from its user."""
_PLACES = 2 * WIDTH  # that a waveguide tries between its limits
_STEPS_IN_A_HEIGHT = 8  # of the table over y
_MOST_STEPS = 160
_SWEEPS = 3
_HOPE = 0.5
"""So much of a waveguide's later gain is taken to be that of each room's own best spot, which probing finds.
"""
_STRAY = 0.4
"""A row's amplitude to other users than its own is this share of what it would be in phase."""
_FLOOR = 1e-15  # of a gain: keeps a user whom nothing reaches from dividing by zero


class _Scratch(NamedTuple):
    """One thread's working memory. The last axis of all but the first two is the room."""

    obstacles: Array
    chosen: Array
    """Entry n is waveguide n's option, as (user, place)."""
    favourites: Array
    """Entry [n, k] is the place from which waveguide n reaches user k best."""
    options: Array
    """Entry [n, k, place, seat] is the amplitude to a seat, if waveguide n serves user k from that place."""
    sums: Array
    peaks: Array
    inverses: Array
    costs: Array
    spots: Array
    clear: Array


@functools.lru_cache(maxsize=8)
def _memory(config: Config, thread: int) -> _Scratch:
    count = config.num_waveguides
    users = config.num_users
    return _Scratch(
        obstacles=boxes_of(config),
        chosen=np.zeros((count, 2), np.int64),
        favourites=np.zeros((count, users), np.int64),
        options=np.zeros((count, users, _PLACES, users, ROOMS), np.float32),
        sums=np.zeros((users, users, ROOMS), np.float32),
        peaks=np.zeros((users, users, ROOMS), np.float32),
        inverses=np.zeros((users, ROOMS), np.float32),
        costs=np.zeros((users, ROOMS), np.float32),
        spots=np.zeros(WIDTH, np.float32),
        clear=np.zeros(WIDTH, np.float32),
    )


# Amplitudes.


@inner
def _through_clutter(p: Params, boxes: Array, user: Array, x: float, y: float) -> Lanes:
    """Return the share of the amplitude that passes from a row at (x, y) to a user, in each room.

    A box in which the user would stand does not count, since a walk that is carried on may end in one.
    """
    ray = user[X], user[Y], 1 / (x - user[X] + 1e-9), 1 / (y - user[Y] + 1e-9), 1 / p.height
    share = lanes.cast(1.0, boxes)
    for j in range(len(boxes)):
        enter, leave = stretch_inside(in_all_rooms(boxes, j), ray)
        ahead = lanes.where_less(enter, 0.0, 2.0, enter)
        share = lanes.where_less(ahead, leave, share * p.through_box, share)
    return share


@inner
def _shine(p: Params, s: _Scratch, user: Array, y: float) -> None:
    """Write the amplitudes without clutter, from rows at each of the `spots`."""
    one = sight_amplitude(p, s.obstacles, user[X], user[Y], lanes.load(s.spots, (0,)), lanes.cast(y, s.spots))
    lanes.store(s.clear, (0,), one / p.antenna_share**2)


@inline
def _set_spots(p: Params, s: _Scratch, user: Array) -> None:
    for q in range(WIDTH):
        s.spots[q] = clip(user[X] + _OFFSETS[q] * p.height, 0.0, p.last_x)


@inner
def _prospect(p: Params, s: _Scratch, boxes: Array, user: Array, y: float) -> tuple[Lanes, Lanes]:
    """Return a user's amplitudes from a waveguide: at the best spot on average, and at each room's best."""
    _set_spots(p, s, user)
    _shine(p, s, user, y)
    safe = best = lanes.cast(0.0, boxes)
    for q in range(WIDTH - 1):
        if s.clear[q] > -lanes.largest(best * -1.0):  # or it is no better in any room
            amplitudes = _through_clutter(p, boxes, user, s.spots[q], y) * s.clear[q]
            best = most(amplitudes, best)
            if lanes.total(amplitudes) > lanes.total(safe):
                safe = amplitudes
    return safe, best


# The best options.


@inner
def _leave_out(p: Params, s: _Scratch, n: int) -> None:
    """Sum up the chosen options of all waveguides but n."""
    users = len(s.costs)
    for slot in range(p.slots):
        first = first_seat(p, users, slot)
        for i in range(first, first_seat(p, users, slot + 1)):
            for j in range(first, i + 1):
                total = peak = lanes.cast(0.0, s.costs)
                for m in range(len(s.chosen)):
                    if m != n:
                        column = s.options[m, s.chosen[m, 0], s.chosen[m, 1]]
                        term = lanes.load(column, (i, 0)) * lanes.load(column, (j, 0))
                        total += term
                        peak = most(term, peak)
                lanes.store(s.sums, (i, j, 0), total)
                lanes.store(s.peaks, (i, j, 0), peak)


@inner
def _value(p: Params, s: _Scratch, column: Array) -> float:
    """Return the value with this column of amplitudes beside the waveguides that were summed up."""
    users = len(s.costs)
    for slot in range(p.slots):
        first = first_seat(p, users, slot)
        for i in range(first, first_seat(p, users, slot + 1)):
            own = lanes.load(column, (i, 0))
            cost = inverse = 1.0 / (own * own + lanes.load(s.sums, (i, i, 0)) + _FLOOR)
            lanes.store(s.inverses, (i, 0), inverse)
            for j in range(first, i):
                term = own * lanes.load(column, (j, 0))
                peak = most(term, lanes.load(s.peaks, (i, j, 0)))
                excess = most(peak * 2.0 - term - lanes.load(s.sums, (i, j, 0)), 0.0)
                loss = 1.0 / most(1.0 - excess * inverse * excess * lanes.load(s.inverses, (j, 0)), 1e-6)
                cost *= loss
                lanes.store(s.costs, (j, 0), lanes.load(s.costs, (j, 0)) * loss)
            lanes.store(s.costs, (i, 0), cost)
    return lanes.total(value_of_costs(p, s.costs)) / ROOMS


@inner
def _find_favourites(p: Params, s: _Scratch, places: int) -> None:
    count, users = s.favourites.shape
    for n in range(count):
        for k in range(users):
            strongest = -1.0
            for place in range(places):
                strength = lanes.total(lanes.load(s.options, (n, k, place, seat_of(p, users, k), 0)))
                if strength > strongest:
                    strongest = strength
                    s.favourites[n, k] = place


@inline
def _give(s: _Scratch, n: int, k: int, place: int) -> None:
    s.chosen[n, 0] = k
    s.chosen[n, 1] = place


@inner
def _exchange(p: Params, s: _Scratch, n: int, m: int, value: float) -> float:
    """Let two waveguides exchange their users, if that beats the `value`. Returns the new one."""
    own = s.chosen[n, 0]
    other, place = s.chosen[m, 0], s.chosen[m, 1]
    _give(s, m, own, s.favourites[m, own])
    _leave_out(p, s, n)
    exchanged = _value(p, s, s.options[n, other, s.favourites[n, other]])
    if exchanged > value:
        _give(s, n, other, s.favourites[n, other])
        return exchanged
    _give(s, m, other, place)
    return value


@inner
def _choose(p: Params, s: _Scratch, users: Array, places: int) -> float:
    """Choose each waveguide's option among so many places for each user, and return their value.

    The waveguides are first dealt out in the order of y. Then each in turn takes its best option.
    """
    count = len(s.chosen)
    _find_favourites(p, s, places)
    for k in range(len(users)):
        rank = 0
        for other in range(len(users)):
            rank += (users[other, Y], other) < (users[k, Y], k)
        for n in range(count):
            if (2 * n + 1) * len(users) // (2 * count) == rank:
                _give(s, n, k, s.favourites[n, k])
    _leave_out(p, s, as_variable(0))
    value = _value(p, s, s.options[0, s.chosen[0, 0], s.chosen[0, 1]])
    for _ in range(_SWEEPS):
        before = value
        for n in range(count):
            _leave_out(p, s, n)
            for k in range(len(users)):
                for place in range(places):
                    tried = _value(p, s, s.options[n, k, place])
                    if tried > value * (1 + 1e-5):
                        value = tried
                        _give(s, n, k, place)
            for m in range(max(n - 2, 0), n):
                if s.chosen[m, 0] != s.chosen[n, 0]:
                    value = _exchange(p, s, n, m, value)
        if value <= before:
            break
    return value


# Where the antennas should stand in this block.


@kernel
def _aim_all(
    p: Params,
    s: _Scratch,
    boxes: Array,
    users: Array,
    waveguides: Array,
    owners: Array,
    spots: Array,
) -> None:
    people = users.shape[1]
    for w in range(len(users)):
        for n in range(waveguides.shape[1]):
            y = waveguides[w, n]
            for k in range(people):
                _set_spots(p, s, users[w, k])
                for other in range(people):
                    _shine(p, s, users[w, other], y)
                    share = 1.0 if other == k else _STRAY
                    for q in range(WIDTH - 1):
                        passing = _through_clutter(p, boxes[w], users[w, other], s.spots[q], y)
                        at = n, k, q, seat_of(p, people, other), 0
                        lanes.store(s.options, at, passing * (share * s.clear[q]))
        _choose(p, s, users[w], as_variable(WIDTH - 1))
        for n in range(waveguides.shape[1]):
            owners[w, n] = s.chosen[n, 0]
            x = users[w, owners[w, n], X] + _OFFSETS[s.chosen[n, 1]] * p.height
            spots[w, n] = clip(x, 0.0, p.last_x)


def best_aims(config: Config, boxes: Array, users: Array, waveguides: Array) -> tuple[Array, Array]:
    """Return the user that each waveguide should serve, and the x of its row. Both are (W, N)."""
    owners = np.empty(waveguides.shape, np.int64)
    spots = np.empty(waveguides.shape)
    memory = _memory(config, threading.get_ident())
    users, waveguides = owned(users, waveguides)
    _aim_all(search_params(config), memory, boxes, users, waveguides, owners, spots)
    return owners, spots


# What waveguides will earn at other places.


@kernel
def _prospect_all(p: Params, s: _Scratch, boxes: Array, users: Array, places: Array, out: Array) -> None:
    for w in range(len(users)):
        for i in range(places.shape[1]):
            for k in range(users.shape[1]):
                safe, best = _prospect(p, s, boxes[w], users[w, k], places[w, i])
                out[0, w, i, k] = lanes.total(safe) / ROOMS
                out[1, w, i, k] = lanes.total(best) / ROOMS


def mean_gains(config: Config, boxes: Array, users: Array, places: Array) -> Array:
    """Return the gains from waveguides at the `places`, (W, P), to the users, over those from right above.

    The result has the shape (2, W, P, K): at the spot that is best on average, and at each room's best.
    """
    out = np.empty((2, *places.shape, config.num_users), np.float32)
    memory = _memory(config, threading.get_ident())
    users, places = owned(users, places)
    _prospect_all(search_params(config), memory, boxes, users, places, out)
    return out**2 * np.float32(config.height**2 / config.antennas_per_waveguide)


@kernel
def _tabulate(p: Params, s: _Scratch, boxes: Array, users: Array, table: Array) -> None:
    """Write entry [step, k, seat]: the amplitude to a seat from a waveguide at that y which serves user k."""
    for step in range(len(table)):
        y = step / (len(table) - 1) * p.size_y
        for k in range(len(users)):
            safe, best = _prospect(p, s, boxes, users[k], y)
            for other in range(len(users)):
                amplitudes = safe + (best - safe) * _HOPE
                if other != k:
                    _shine(p, s, users[other], y)
                    amplitudes = _through_clutter(p, boxes, users[other], s.spots[0], y)
                    amplitudes *= _STRAY * s.clear[0]
                lanes.store(table, (step, k, seat_of(p, len(users), other), 0), amplitudes)


@inline
def _place(limits: Array, place: int, places: int) -> float:
    return limits[LOW] + (limits[HIGH] - limits[LOW]) * place / max(places - 1, 1)


@kernel
def _arrange_all(
    p: Params,
    s: _Scratch,
    table: Array,
    users: Array,
    limits: Array,
    places: int,
    layouts: Array,
    values: Array,
) -> None:
    for c in range(len(limits)):
        for n in range(limits.shape[1]):
            for place in range(places):
                steps = clip(_place(limits[c, n], place, places) / p.size_y, 0.0, 1.0) * (len(table) - 1)
                step = min(int(steps), len(table) - 2)
                for k in range(len(users)):
                    for seat in range(len(users)):
                        below = lanes.load(table, (step, k, seat, 0))
                        above = lanes.load(table, (step + 1, k, seat, 0))
                        lanes.store(
                            s.options, (n, k, place, seat, 0), below + (above - below) * (steps - step)
                        )
        values[c] = _choose(p, s, users, places)
        for n in range(limits.shape[1]):
            layouts[c, n] = _place(limits[c, n], s.chosen[n, 1], places)


class BelievedLayouts:
    """Answers a planner's questions about one world, as `planning.KnownLayouts` does for a known room."""

    def __init__(self, config: Config, boxes: Array) -> None:
        self._config = config
        self._boxes = boxes
        self._tables: dict[bytes, Array] = {}

    def _arranged(self, users: Array, limits: Array, places: int) -> tuple[Array, Array]:
        """Return the best layouts within each of the limits, (C, N, 2), and their values."""
        config = self._config
        p = search_params(config)
        memory = _memory(config, threading.get_ident())
        users, limits = owned(users, limits)
        key = users.tobytes()
        if key not in self._tables:
            steps = min(math.ceil(_STEPS_IN_A_HEIGHT * config.size_y / config.height), _MOST_STEPS) + 1
            self._tables[key] = np.empty((steps, len(users), len(users), ROOMS), np.float32)
            _tabulate(p, memory, self._boxes, users, self._tables[key])
        layouts = np.empty(limits.shape[:2])
        values = np.empty(len(limits))
        _arrange_all(p, memory, self._tables[key], users, limits, places, layouts, values)
        return layouts, values

    def best_within_each(self, users: Array, here: Array, reaches: Array) -> Array:
        if not len(users):
            return np.empty((0, len(reaches), here.shape[1]))
        limits = waveguide_limits(self._config, here.repeat(len(reaches), axis=0), reaches[:, None])
        return in_order(self._config, self._arranged(users[0], limits, _PLACES - 1)[0])[None]

    def estimates(self, users: Array, layouts: Array) -> Array:
        if not len(users):
            return np.empty(layouts.shape[:2])
        return self._arranged(users[0], pinned(layouts[0]), 1)[1][None]
