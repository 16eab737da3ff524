"""Which users to serve from their queues: one group, for a whole block, by zero forcing at equal power."""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import IMAG, REAL, Array, owned, scratch_array
from pass_gym._base.compiled import direct, inline, inner, kernel
from pass_gym._base.lanes import padded
from pass_gym._base.numbers import as_variable
from pass_gym._physics.zero_forcing import Factors, empty_factors, factorise, rate_for_cost
from pass_gym._settings.config import Config, root_beta
from pass_gym._settings.params import Params, params

_MOST_GROUPS = 1000
"""With more, each group is the best one of the size before, and one more user."""


class _Queues(NamedTuple):
    """The queues of one world."""

    channel: Array
    backlog: Array
    weights: Array
    seconds: float


class _Scratch(NamedTuple):
    group: Array
    best: Array
    """The best group of the size that was tried last."""
    carried: Array
    rows: Array
    factors: Factors


@inner
def _value(p: Params, queues: _Queues, size: int, s: _Scratch) -> float:
    """Return the value of the first `size` users of `s.group`. What each is sent goes into `s.carried`."""
    for seat in range(size):
        for n in range(queues.channel.shape[1]):
            entry = queues.channel[s.group[seat], n]
            s.rows[REAL, seat, n], s.rows[IMAG, seat, n] = entry.real, entry.imag
    factorise(s.rows, as_variable(0), size, s.factors)
    value = 0.0
    for seat in range(size):
        k = s.group[seat]
        rate = rate_for_cost(p, size * s.factors.costs[seat])
        s.carried[seat] = min(queues.backlog[k], queues.seconds * rate)
        value += queues.weights[k] * s.carried[seat]
    return value


@inline
def _next_group(group: Array, size: int, users: int, first_free: int) -> bool:
    """Step the seats from `first_free` on to the next rising choice of users. False if there is none."""
    seat = size - 1
    while seat >= first_free and group[seat] == users - size + seat:
        seat -= 1
    if seat < first_free:
        return False
    group[seat] += 1
    for later in range(seat + 1, size):
        group[later] = group[later - 1] + 1
    return True


@inline
def _last_is_new(group: Array, size: int) -> bool:
    is_new = True
    for seat in range(size - 1):
        is_new &= group[seat] != group[size - 1]
    return is_new


@inner
def _try_size(p: Params, queues: _Queues, size: int, greedy: bool, s: _Scratch) -> None:
    """Put the best group of that size into `s.best` and `s.group`. Of equal ones, the first wins."""
    first_free = size - 1 if greedy else 0
    for seat in range(first_free, size):
        s.group[seat] = seat - first_free
    most = -math.inf
    going = True
    while going:
        value = _value(p, queues, size, s) if _last_is_new(s.group, size) else -math.inf
        if value > most:
            most = value
            for seat in range(size):
                s.best[seat] = s.group[seat]
        going = _next_group(s.group, size, len(queues.backlog), first_free)
    for seat in range(size):
        s.group[seat] = s.best[seat]


@direct
@kernel
def _schedule_all(
    p: Params,
    channels: Array,
    backlog: Array,
    weights: Array,
    seconds: Array,
    greedy: bool,
    sent: Array,
    s: _Scratch,
) -> None:
    for w in range(len(sent)):
        queues = _Queues(channels[w], backlog[w], weights[w], seconds[w])
        most = 0.0
        for size in range(1, len(s.group) + 1):
            _try_size(p, queues, size, greedy, s)
            value = _value(p, queues, size, s)
            if value > most:
                most = value
                for k in range(sent.shape[1]):
                    sent[w, k] = 0.0
                for seat in range(size):
                    sent[w, s.group[seat]] = s.carried[seat]


@functools.lru_cache(maxsize=16)
def _memory(config: Config, thread: int) -> tuple[Params, bool, _Scratch]:
    users = config.num_users
    seats = min(config.users_per_slot or users, users, config.num_waveguides)
    groups = sum(math.comb(users, size) for size in range(1, seats + 1))
    scratch = _Scratch(
        group=np.zeros(seats, np.int64),
        best=np.zeros(seats, np.int64),
        carried=np.zeros(seats),
        rows=scratch_array((2, seats, padded(config.num_waveguides))),
        factors=empty_factors(seats),
    )
    return params(config), groups > _MOST_GROUPS, scratch


def scheduled(config: Config, channels: Array, backlog: Array, weights: Array, seconds: Array) -> Array:
    """The bit/Hz that each user is sent, (W, K). The group has the largest Σ weight · what is sent."""
    p, greedy, scratch = _memory(config, threading.get_ident())
    shape = len(channels), config.num_users
    channels = np.multiply(channels, 1 / root_beta(config), dtype=complex, order="C")
    backlog, weights, seconds = owned(backlog, weights, seconds)
    shapes = channels.shape, backlog.shape, weights.shape, seconds.shape
    if shapes != ((*shape, config.num_waveguides), shape, shape, shape[:1]):
        raise ValueError(f"channel, backlog, priority and seconds have the shapes {shapes}, which do not fit")
    sent = np.zeros(shape)
    _schedule_all(p, channels, backlog, weights, seconds, greedy, sent, scratch)
    return sent
