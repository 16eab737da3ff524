"""From the channel to the users' rates, and the objective."""

from typing import NamedTuple

from pass_gym._base import lanes
from pass_gym._base.arrays import Array, scratch_array
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._base.numbers import as_variable
from pass_gym._physics.channel import PATH
from pass_gym._physics.obstacles import boxes_of
from pass_gym._physics.precoders import Beams, empty_beams, precode
from pass_gym._physics.zero_forcing import (
    Factors,
    empty_factors,
    factorise,
    first_seat,
    objective,
    rate_for_cost,
    share_time,
    value_of_costs,
)
from pass_gym._settings.config import Config, precoder_of, slot_count
from pass_gym._settings.params import ZF, Params, is_papers_link, params


class RateScratch(NamedTuple):
    """One thread's working memory for a channel and the paper's link over it."""

    paths: Array
    positions: Array
    channel: Array
    factors: Factors


class Link(NamedTuple):
    """What any other link, or a room with boxes, needs besides. Kernels take None for it by default."""

    boxes: Array
    rates: Array
    """A row of equal lanes for each seat."""
    beams: Beams


def rate_scratch(waveguides: int, antennas: int, users: int, scatterers: int) -> RateScratch:
    width = padded(waveguides)
    return RateScratch(
        scratch_array((users, 1 + scatterers), PATH),
        scratch_array((antennas + 1, width)),
        scratch_array((2, users, width)),
        empty_factors(users),
    )


def needs_link(config: Config) -> bool:
    return bool(config.obstacles) or not is_papers_link(params(config))


def empty_link(config: Config) -> Link:
    together = 1 if precoder_of(config) == "zf" else -(-config.num_users // slot_count(config))
    return Link(boxes_of(config), scratch_array((config.num_users, WIDTH)), empty_beams(together))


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
