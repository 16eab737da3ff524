"""The channel, rates and bounds for a given placement. Rates are in bit/s/Hz."""

import functools
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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
from pass_gym._physics.placement import Placement, checked_shape
from pass_gym._physics.positions import checked_users
from pass_gym._physics.scatterers import Scatterers, pack_scatterers
from pass_gym._physics.slots import seat_of
from pass_gym._physics.zero_forcing import aligned_costs, rate_for_cost
from pass_gym._settings.config import Config, checked_config, has_functions, root_beta
from pass_gym._settings.record import Params, params


class Links(NamedTuple):
    """For a batch of W worlds."""

    values: Array
    """Of the built-in objective, (W,)."""
    rates: Array
    """(W, K)."""
    channels: Array
    """(W, K, N), in units of √β."""


@direct
@kernel
def _measure(
    p: Params,
    users: Array,
    scatterers: Array,
    waveguides: Array,
    antennas: Array,
    bound: bool,
    scratch: RateScratch,
    out: Links,
    link: Link | None,
) -> None:
    """Without a `link`, only `out.values` is written."""
    count, channel, costs = users.shape[1], scratch.channel, scratch.factors.costs
    for w in range(len(users)):
        trace_paths(p, users[w], scatterers[w], scratch.paths, link)
        fill_channel(p, scratch.paths, waveguides[w], antennas[w], bound, scratch.positions, channel, link)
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


def measure(
    config: Config,
    placement: Placement,
    users: Array,
    scatterers: Array,
    *,
    p: Params = None,
    bound: bool = False,
    whole: bool = True,
) -> Links:
    """The built-in link for checked arrays, which all have a first axis of worlds or all lack it.

    `p` stands in for the config's record. Without `whole`, only `values` counts.
    """
    arrays = [users, scatterers, placement.waveguides, placement.antennas]
    if users.ndim == 2:
        arrays = [array[None] for array in arrays]
    users, scatterers, waveguides, antennas = owned(*arrays)
    (worlds, count, per_waveguide), size = antennas.shape, users.shape[:2]
    out = Links(np.empty(worlds), np.empty(size), np.empty((*size, count), complex))
    scratch, link = _memory(config, count, per_waveguide, scatterers.shape[2], threading.get_ident())
    used = link if whole or needs_link(config) else None
    _measure(
        params(config) if p is None else p, users, scatterers, waveguides, antennas, bound, scratch, out, used
    )
    return out


@functools.lru_cache(maxsize=16)
def _memory(
    config: Config, waveguides: int, antennas: int, scatterers: int, thread: int
) -> tuple[RateScratch, Link]:
    return rate_scratch(waveguides, antennas, config.num_users, scatterers), empty_link(config)


def rates_of(config: Config, links: Links) -> Array:
    """The users' rates, (W, K), by the config's `rate_model` if it has one."""
    if config.rate_model is None:
        return links.rates
    return np.array([functions.modelled_rates(config, one * root_beta(config)) for one in links.channels])


def evaluate(
    config: Config, placement: Placement, users: Array, scatterers: Array, p: Params = None
) -> float:
    """The config's objective, from checked arrays."""
    own = has_functions(config)
    links = measure(config, placement, users, scatterers, p=p, whole=own)
    return functions.objective_of(config, rates_of(config, links)[0]) if own else float(links.values[0])


def checked_arguments(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None
) -> tuple[Config, Placement, Array, Array]:
    packed = pack_scatterers(checked_config(config), scatterers)
    return config, checked_shape(config, placement), checked_users(config, users), packed


def channel(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None = None
) -> Array:
    """The complex channel h, (K, N), with √β: user k receives `h[k] @ w` when the feeds send w.

    `users` has shape (K, 2). Without `scatterers` the channel is pure line of sight. The placement need not
    be feasible.
    """
    return measure(*checked_arguments(config, placement, users, scatterers)).channels[0] * root_beta(config)


def user_rates(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None = None
) -> Array:
    """Each user's rate over the config's link, (K,), with the time slots counted.

    The arguments are those of `channel`.
    """
    return rates_of(config, measure(*checked_arguments(config, placement, users, scatterers)))[0]


def max_min_rate(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None = None
) -> float:
    """The smallest of `user_rates`. By default that is every user's: log₂(1 + P / (σ² tr((HᴴH)⁻¹))).

    Users at the same spot then get 0.
    """
    if checked_config(config).objective == "max-min":
        return evaluate(*checked_arguments(config, placement, users, scatterers))
    return float(user_rates(config, placement, users, scatterers).min())
