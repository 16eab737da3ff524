"""The parts of the link one by one, with beams and powers in the open, for `pass_gym.tasks.link`."""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array, scratch_array
from pass_gym._base.compiled import direct, inner, kernel
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._base.numbers import as_flag, as_variable
from pass_gym._physics import precoders
from pass_gym._physics.precoders import Beams, balance, empty_beams, in_basis, optimise, point, sinr_of
from pass_gym._physics.zero_forcing import Factors, empty_factors, factorise, fill_water
from pass_gym._settings.config import Config, root_beta, slot_count, watts
from pass_gym._settings.params import EQUAL_SINR, WATER_FILLING, Params, params

ZERO_FORCING, WEIGHTED, BEST_MAX_MIN, LEAST_POWER, WMMSE, UPLINK_POWERS, UPLINK_RATES = range(7)
"""What `_choose` can do."""
POWERS, RATES = range(2)
"""What `_follow` can do."""


class Parts(NamedTuple):
    """One thread's working memory for a slot."""

    channel: Array
    factors: Factors
    beams: Beams
    given: Array
    weights: Array
    spare: Array
    costs: Array


@inner
def _unheard(s: Parts, users: int, beam: Array) -> None:
    """A beam that reaches none of the users: of the feed that they hear least, what they do not hear."""
    rows = s.channel
    norms = s.factors.norms
    feed = 0
    least = math.inf
    for n in range(len(beam)):
        heard = 0.0
        for k in range(users):
            heard += (rows[REAL, k, n] ** 2 + rows[IMAG, k, n] ** 2) / norms[k] if norms[k] else 0.0
        feed = n if heard < least else feed
        least = min(heard, least)
    for n in range(len(beam)):
        beam[n] = 1.0 if n == feed else 0.0
        for k in range(users):
            if norms[k] and least < 0.999999:
                part = complex(rows[REAL, k, feed], rows[IMAG, k, feed]) / norms[k]
                beam[n] -= part * complex(rows[REAL, k, n], -rows[IMAG, k, n])


@inner
def _write_beam(s: Parts, users: int, j: int, zero_forcing: bool, beam: Array) -> None:
    """User j's, over the feeds. After `factorise`, `s.channel` holds the orthogonal rows."""
    triangle, norms, costs = s.factors
    rank = 0
    for n in range(len(beam)):
        beam[n] = 0j
    for k in range(users):
        if norms[k] > 0:
            if zero_forcing:
                part = triangle[k, j] * (1 / norms[k]) if k >= j and costs[j] < math.inf else 0j
            else:
                part = s.beams.beams[j, rank] * (1 / math.sqrt(norms[k]))
                rank = rank + 1
            for n in range(len(beam)):
                beam[n] += part * complex(s.channel[REAL, k, n], -s.channel[IMAG, k, n])
    for _ in range(2):
        norm = 0.0
        for n in range(len(beam)):
            norm += beam[n].real ** 2 + beam[n].imag ** 2
        if 0 < norm < math.inf:
            for n in range(len(beam)):
                beam[n] *= 1 / math.sqrt(norm)
            return
        _unheard(s, users, beam)  # zero forcing cannot serve this user, or nothing reaches them


@inner
def _choose_in_slot(job: int, p: Params, s: Parts, users: int) -> None:
    b = s.beams
    power = p.snr_at_one_metre
    rank = in_basis(s.factors, as_variable(0), users, s.beams)
    if job == BEST_MAX_MIN:
        point(b, users, rank, power)
        optimise(b, users, rank, power)
        point(b, users, rank, power)
        for k in range(users):
            s.weights[k] = b.shares[k] * power
        balance(b, users, power, as_flag(False), as_variable(-1))
        precoders.scale(b.shares, users, power)
    elif job == LEAST_POWER:
        precoders.least_power(b, users, rank, s.given, s.weights)
    elif job == WMMSE:
        precoders.wmmse(b, users, rank, power, s.given, s.weights, s.spare)
    elif job == UPLINK_POWERS:
        precoders.balance_uplink(b, users, rank)
    else:
        for k in range(users):
            b.shares[k] = s.given[k]
        point(b, users, rank, 1.0)
        if job == UPLINK_RATES:
            for k in range(users):
                s.weights[k] = sinr_of(b, users, k, 1.0, as_flag(True))


@direct
@kernel
def _choose(job: int, p: Params, channel: Array, given: Array, beams: Array, out: Array, s: Parts) -> None:
    """`beams` are (W, K, N), and `out` has the powers and the weights."""
    for w in range(len(channel)):
        for slot in range(p.slots):
            members = range(slot, channel.shape[1], p.slots)
            for i, k in enumerate(members):
                s.given[i] = given[w, k]
                for n in range(channel.shape[2]):
                    s.channel[REAL, i, n] = channel[w, k, n].real
                    s.channel[IMAG, i, n] = channel[w, k, n].imag
            factorise(s.channel, as_variable(0), len(members), s.factors)
            if job != ZERO_FORCING:
                _choose_in_slot(job, p, s, len(members))
            for i, k in enumerate(members):
                out[0, w, k] = s.beams.shares[i]
                out[1, w, k] = s.weights[i]
                if job < UPLINK_POWERS:
                    _write_beam(s, len(members), i, job == ZERO_FORCING, beams[w, k])


@direct
@kernel
def _follow(job: int, p: Params, channel: Array, beams: Array, numbers: Array, s: Parts) -> None:
    """For given beams, (W, N, K): write the config's powers in `numbers`, or turn powers there into SINRs."""
    b = s.beams
    power = p.snr_at_one_metre
    for w in range(len(channel)):
        for slot in range(p.slots):
            members = range(slot, channel.shape[1], p.slots)
            users = len(members)
            for i, k in enumerate(members):
                for j, other in enumerate(members):
                    received = 0j
                    for n in range(channel.shape[2]):
                        received += channel[w, k, n] * beams[w, n, other]
                    b.gains[i, j] = received.real**2 + received.imag**2
                b.shares[i] = numbers[w, k] if job == RATES else 1 / users
            if job == POWERS:
                for i in range(users):
                    b.gains[i, i] = max(b.gains[i, i], 1e-200)
                    lanes.store(s.costs, (i, 0), 1 / b.gains[i, i])
                if p.power == EQUAL_SINR:
                    balance(b, users, power, as_flag(False), as_variable(-1))
                elif p.power == WATER_FILLING:
                    fill_water(p, as_variable(0), users, s.costs)
                    for i in range(users):
                        b.shares[i] = math.expm1(s.costs[i, 0] * math.log(2.0)) / b.gains[i, i]
                precoders.scale(b.shares, users, power)
            for i, k in enumerate(members):
                numbers[w, k] = sinr_of(b, users, i, 1.0, as_flag(False)) if job == RATES else b.shares[i]


@functools.lru_cache(maxsize=16)
def _memory(config: Config, thread: int) -> tuple[Params, Parts]:
    users = -(-config.num_users // slot_count(config))
    rows = scratch_array((2, users, padded(config.num_waveguides)))
    lists = np.zeros((3, users))
    costs = scratch_array((users, WIDTH))
    return params(config), Parts(rows, empty_factors(users), empty_beams(users), *lists, costs)  # type: ignore


def unit_watts(config: Config) -> float:
    """Return the unit of the powers here, for a channel in units of √β."""
    return watts(config.noise_dbm) / root_beta(config) ** 2


def choose(job: int, config: Config, channel: Array, given: Array) -> tuple[Array, Array, Array]:
    """The beams, (W, N, K), and two numbers for each user. The arguments must be fit for a kernel."""
    p, scratch = _memory(config, threading.get_ident())
    beams = np.empty_like(channel)
    out = np.empty((2, *given.shape))
    _choose(job, p, channel, given, beams, out, scratch)
    return beams.swapaxes(1, 2), out[0], out[1]


def follow(job: int, config: Config, channel: Array, beams: Array, numbers: Array) -> Array:
    p, scratch = _memory(config, threading.get_ident())
    _follow(job, p, channel, beams, numbers, scratch)
    return numbers
