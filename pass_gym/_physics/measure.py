"""Works out the channel and the link for a batch of placements. Callers check the input."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import IMAG, REAL, Array, owned
from pass_gym._base.compiled import direct, kernel
from pass_gym._physics import functions
from pass_gym._physics.channel import fill_channel, trace_paths
from pass_gym._physics.link import (
    Link,
    RateScratch,
    empty_link,
    needs_link,
    rate_scratch,
    transmit,
    value_without_interference,
)
from pass_gym._physics.path_model import in_lanes
from pass_gym._physics.placement import Placement
from pass_gym._physics.slots import seat_of
from pass_gym._physics.zero_forcing import aligned_costs, rate_for_cost
from pass_gym._settings.config import Config, has_functions, root_beta
from pass_gym._settings.params import Params, params


class Cases(NamedTuple):
    """What the channels of W worlds depend on, in arrays that are fit for a kernel."""

    waveguides: Array
    antennas: Array
    users: Array
    scatterers: Array


class Links(NamedTuple):
    """For a batch of W worlds."""

    values: Array
    """Of the built-in objective, (W,)."""
    rates: Array
    """(W, K)."""
    channels: Array
    """(W, K, N), in units of √β."""


def cases_of(placement: Placement, users: Array, scatterers: Array) -> Cases:
    """From arrays that all have a first axis of worlds, or all lack it."""
    arrays = owned(placement.waveguides, placement.antennas, users, scatterers)
    return Cases(*(arrays if users.ndim == 3 else [array[None] for array in arrays]))


@direct
@kernel
def _measure(
    p: Params,
    cases: Cases,
    bound: bool,
    scratch: RateScratch,
    out: Links,
    factors: Array | None,
    link: Link | None,
) -> None:
    """Without a `link`, only `out.values` is written."""
    waveguides, antennas, users, scatterers = cases
    count = users.shape[1]
    channel = scratch.channel
    costs = scratch.factors.costs
    for w in range(len(users)):
        trace_paths(p, users[w], scatterers[w], scratch.paths, link)
        if factors is None:
            fill_channel(p, waveguides[w], antennas[w], bound, scratch, None, link)
        else:
            fill_channel(p, waveguides[w], antennas[w], bound, scratch, factors[w], link)
        if link is not None:
            for k in range(count):
                seat = seat_of(p, count, k)
                for n in range(waveguides.shape[1]):
                    out.channels[w, k, n] = complex(channel[REAL, seat, n], channel[IMAG, seat, n])
        out.values[w] = (
            rate_for_cost(p, aligned_costs(channel, costs)) if bound else transmit(p, scratch, link)
        )
        if link is not None:
            if bound:
                out.values[w] = value_without_interference(p, costs, link.rates)
            for k in range(count):
                out.rates[w, k] = link.rates[seat_of(p, count, k), 0]


@functools.lru_cache(maxsize=16)
def _memory(
    config: Config, waveguides: int, antennas: int, scatterers: int, thread: int
) -> tuple[RateScratch, Link, bool]:
    scratch = rate_scratch(waveguides, antennas, config.num_users, scatterers)
    return scratch, empty_link(config), needs_link(config)


def measure(
    config: Config,
    cases: Cases,
    factors: Array | None = None,
    *,
    p: Params = None,
    bound: bool = False,
    whole: bool = True,
) -> Links:
    """The built-in link. `factors`, (W, K, N, L), are those of a `path_model`.

    `p` stands in for the config's `Params`. Without `whole`, only `values` counts.
    """
    worlds, count, each = cases.antennas.shape
    size = cases.users.shape[:2]
    out = Links(np.empty(worlds), np.empty(size), np.empty((*size, count), complex))
    scratch, link, needed = _memory(config, count, each, cases.scatterers.shape[2], threading.get_ident())
    laid_out = None if factors is None else in_lanes(config, factors)
    used = link if whole or needed or factors is not None else None
    _measure(params(config) if p is None else p, cases, bound, scratch, out, laid_out, used)
    return out


def rates_of(config: Config, links: Links) -> Array:
    """The users' rates, (W, K), by the config's `rate_model` if it has one."""
    if config.rate_model is None or not len(links.rates):
        return links.rates
    worlds = zip(links.channels, functions.new_functions(config, len(links.channels)), strict=True)
    return np.array([functions.modelled_rates(config, one * root_beta(config), own) for one, own in worlds])


def objectives(config: Config, cases: Cases, factors: Array | None = None, p: Params = None) -> Array:
    """The config's objective, (W,)."""
    own = has_functions(config)
    links = measure(config, cases, factors, p=p, whole=own)
    if not own:
        return links.values
    return functions.objectives_of(config, rates_of(config, links))


def evaluate(
    config: Config, placement: Placement, users: Array, scatterers: Array, p: Params = None
) -> float:
    """The objective in one world, as the searches judge it: without a `path_model`."""
    return float(objectives(config, cases_of(placement, users, scatterers), p=p)[0])
