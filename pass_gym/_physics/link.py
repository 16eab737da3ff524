"""From the channel to the users' rates, and the objective."""

import math
from typing import NamedTuple

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array, scratch_array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._base.numbers import as_variable
from pass_gym._physics.channel import PATH, fill_channel, trace_paths
from pass_gym._physics.obstacles import boxes_of
from pass_gym._physics.precoders import Beams, empty_beams, precode
from pass_gym._physics.zero_forcing import (
    Factors,
    empty_factors,
    factorise,
    first_seat,
    objective,
    rate_for_cost,
    seat_of,
    share_time,
    value_of_costs,
)
from pass_gym._settings.config import Config, precoder_of, shadow_shape, slot_count
from pass_gym._settings.params import ZF, Params, is_papers_link, params

Geometry = tuple[Array, Array, Array, Array, Array]
"""These are the waveguides, the antennas, the users, the scatterers and the hardware's flaws in one block."""


class RateScratch(NamedTuple):
    """One thread's working memory for a channel and the paper's link over it."""

    paths: Array
    positions: Array
    """It has a row for the x of each antenna, one for y, and one for the turns in a metre of waveguide."""
    channel: Array
    factors: Factors


class Link(NamedTuple):
    """What any other link, or a room with boxes, needs besides. Kernels take None for it by default."""

    boxes: Array
    rates: Array
    """A row of equal lanes for each seat."""
    beams: Beams
    shadows: Array
    """`find_channel` leaves its dB here, (K, N)."""


def rate_scratch(waveguides: int, antennas: int, users: int, scatterers: int) -> RateScratch:
    width = padded(waveguides)
    return RateScratch(
        scratch_array((users, 1 + scatterers), PATH),
        scratch_array((antennas + 2, width)),
        scratch_array((2, users, width)),
        empty_factors(users),
    )


def needs_link(config: Config) -> bool:
    return bool(config.obstacles or config.clutter) or not is_papers_link(params(config))


def empty_link(config: Config) -> Link:
    together = 1 if precoder_of(config) == "zf" else -(-config.num_users // slot_count(config))
    rates = scratch_array((config.num_users, WIDTH))
    return Link(boxes_of(config), rates, empty_beams(together), scratch_array(shadow_shape(config)))


@inline
def _gain(p: Params, channel: Array, k: int, n: int) -> float:
    """Return the power gain from waveguide n to user k. It is never 0, so that gains have a ratio."""
    seat = seat_of(p, channel.shape[1], k)
    return channel[REAL, seat, n] ** 2 + channel[IMAG, seat, n] ** 2 + 1e-300


@inner
def _add_clutter(
    p: Params,
    boxes: Array,
    block: Geometry,
    in_phase: bool,
    scratch: RateScratch,
    factors: Array | None,
    link: Link,
) -> None:
    """Replace the channel among the config's obstacles with that among all of a world's `boxes`."""
    waveguides, antennas, users, scatterers, flaws = block
    shadows = link.shadows
    for k in range(shadows.shape[0]):
        for n in range(shadows.shape[1]):
            shadows[k, n] = _gain(p, scratch.channel, k, n)
    cluttered = Link(boxes, link.rates, link.beams, shadows)
    trace_paths(p, users, scatterers, scratch.paths, cluttered)
    fill_channel(p, waveguides, antennas, flaws, in_phase, scratch, factors, cluttered)
    for k in range(shadows.shape[0]):
        for n in range(shadows.shape[1]):
            shadows[k, n] = 10 * math.log10(max(shadows[k, n] / _gain(p, scratch.channel, k, n), 1.0))


@inline
def find_channel(
    p: Params,
    block: Geometry,
    boxes: Array,
    w: int,
    in_phase: bool,
    scratch: RateScratch,
    factors: Array | None,
    link: Link | None,
) -> None:
    """Write `scratch.channel`, as `fill_channel` describes.

    With clutter, world w has the boxes `boxes[w]`, and what each gain loses to the clutter goes to
    `link.shadows`. Otherwise `boxes` has no worlds.
    """
    waveguides, antennas, users, scatterers, flaws = block
    trace_paths(p, users, scatterers, scratch.paths, link)
    fill_channel(p, waveguides, antennas, flaws, in_phase, scratch, factors, link)
    if link is not None and len(boxes):
        _add_clutter(p, boxes[w], block, in_phase, scratch, factors, link)


@inline
def transmit(p: Params, scratch: RateScratch, link: Link | None) -> float:
    """The objective over `scratch.channel`, which it overwrites. It leaves the rates in `link.rates`."""
    channel, factors = scratch.channel, scratch.factors
    users = channel.shape[1]
    if link is None:
        return rate_for_cost(p, factorise(channel, as_variable(0), users, factors))
    for slot in range(p.slots):
        first = first_seat(p, users, slot)
        end = first_seat(p, users, slot + 1)
        factorise(channel, first, end, factors)
        if p.precoder != ZF:
            precode(p, factors, first, end, link.beams, link.rates)
    if p.precoder == ZF:
        return value_without_interference(p, factors.costs, link.rates)
    share_time(p, link.rates)
    return lanes.largest(objective(p, link.rates))


@inner
def value_without_interference(p: Params, costs: Array, rates: Array) -> float:
    for seat in range(len(costs)):
        lanes.store(rates, (seat, 0), costs[seat])
    return lanes.largest(value_of_costs(p, rates))
