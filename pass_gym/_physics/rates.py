"""The channel and the rates for given placements. Rates are in bit/s/Hz."""

import dataclasses
import functools
import itertools
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import IMAG, REAL, Array, owned
from pass_gym._base.checks import InputError, flat_batches, float_array
from pass_gym._base.compiled import direct, kernel
from pass_gym._physics import functions
from pass_gym._physics.flaws import flaws_of, true_antennas
from pass_gym._physics.functions import in_lanes, new_functions, path_factors
from pass_gym._physics.link import (
    Link,
    RateScratch,
    empty_link,
    find_channel,
    needs_link,
    rate_scratch,
    transmit,
    value_without_interference,
)
from pass_gym._physics.obstacles import NO_BOXES
from pass_gym._physics.placement import Placement, placement_arguments, users_argument
from pass_gym._physics.scatterers import Scatterers, packed_scatterers, scatterer_arguments
from pass_gym._physics.zero_forcing import aligned_costs, rate_for_cost, seat_of
from pass_gym._settings.config import Config, checked_config, has_functions, root_beta
from pass_gym._settings.params import Params, params

# Works out the channel and the link for a batch of placements. Callers check the input.


class Cases(NamedTuple):
    """What the channels of W worlds depend on, in arrays that are fit for a kernel."""

    waveguides: Array
    antennas: Array
    users: Array
    scatterers: Array
    flaws: Array


class Links(NamedTuple):
    """The results of the link in a batch of W worlds."""

    values: Array
    """These are the values of the built-in objective, (W,)."""
    rates: Array
    """They have the shape (W, K)."""
    channels: Array
    """They have the shape (W, K, N), and are in units of √β."""


def cases_of(placement: Placement, users: Array, scatterers: Array) -> Cases:
    """Make the cases from arrays that all have a first axis of worlds, or all lack it."""
    arrays = owned(placement.waveguides, placement.antennas, users, scatterers, flaws_of(placement))
    return Cases(*(arrays if users.ndim == 3 else [array[None] for array in arrays]))


@direct
@kernel
def _measure(
    p: Params,
    cases: Cases,
    boxes: Array,
    bound: bool,
    scratch: RateScratch,
    out: Links,
    factors: Array | None,
    link: Link | None,
) -> None:
    """Without a `link`, only `out.values` is written."""
    waveguides, antennas, users, scatterers, flaws = cases
    count = users.shape[1]
    channel = scratch.channel
    costs = scratch.factors.costs
    for w in range(len(users)):
        block = waveguides[w], antennas[w], users[w], scatterers[w], flaws[w]
        if factors is None:
            find_channel(p, block, boxes, w, bound, scratch, None, link)
        else:
            find_channel(p, block, boxes, w, bound, scratch, factors[w], link)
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
    boxes: Array = NO_BOXES,
    p: Params = None,
    bound: bool = False,
    whole: bool = True,
) -> Links:
    """The built-in link. `factors`, (W, K, N, L), are those of a `path_model`.

    With clutter, `boxes` has all those of each world. `p` stands in for the config's `Params`. Without
    `whole`, only `values` counts.
    """
    worlds, count, each = cases.antennas.shape
    size = cases.users.shape[:2]
    out = Links(np.empty(worlds), np.empty(size), np.empty((*size, count), complex))
    scratch, link, needed = _memory(config, count, each, cases.scatterers.shape[2], threading.get_ident())
    laid_out = None if factors is None else in_lanes(config, factors)
    used = link if whole or needed or factors is not None else None
    _measure(params(config) if p is None else p, cases, boxes, bound, scratch, out, laid_out, used)
    return out


def rates_of(config: Config, links: Links) -> Array:
    """The users' rates, (W, K), by the config's `rate_model` if it has one."""
    if config.rate_model is None or not len(links.rates):
        return links.rates
    worlds = zip(links.channels, functions.new_functions(config, len(links.channels)), strict=True)
    return np.array([functions.modelled_rates(config, one * root_beta(config), own) for one, own in worlds])


def objectives(
    config: Config, cases: Cases, factors: Array | None = None, p: Params = None, boxes: Array = NO_BOXES
) -> Array:
    """The config's objective, (W,)."""
    own = has_functions(config)
    links = measure(config, cases, factors, boxes=boxes, p=p, whole=own)
    if not own:
        return links.values
    return functions.objectives_of(config, rates_of(config, links))


def evaluate(
    config: Config, placement: Placement, users: Array, scatterers: Array, p: Params = None
) -> float:
    """The objective in one world, as the searches judge it: without a `path_model`."""
    return float(objectives(config, cases_of(placement, users, scatterers), p=p)[0])


Seed = np.random.Generator | int | None


def checked_cases(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None, count: int = 0
) -> tuple[tuple[int, ...], Cases]:
    """The batch's shape, and its worlds along one axis. `count` stands in for the number of users."""
    batch, (waveguides, antennas, people, *parts) = flat_batches(
        *placement_arguments(checked_config(config), placement),
        ("users", users, (count, 2), "x and y for each point") if count else users_argument(config, users),
        *scatterer_arguments(config, scatterers, count),
    )
    flaws = flaws_of(placement)
    shape = flaws.shape[-2:]
    (flaws,) = owned(np.broadcast_to(flaws, batch + shape).reshape(len(people), *shape))
    return batch, Cases(waveguides, antennas, people, packed_scatterers(people.shape[:2], parts), flaws)


def generator_from(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a NumPy Generator, a seed from 0 up, or None; not {rng!r:.60}."
        ) from None


def _factors(config: Config, cases: Cases, rng: Any) -> Array | None:
    if config.path_model is None:
        return None
    generators: Any = itertools.repeat(None if hasattr(rng, "worlds") else generator_from(rng))
    if hasattr(rng, "worlds"):  # a task's draws, whose worlds are the batch's first axis
        each, rest = divmod(len(cases.users), rng.worlds)
        if rest:
            raise InputError("With rng=draws, the first axis of the batch must be that of the worlds.")
        generators = (one for one in rng._generators() for _ in range(each))
    functions = new_functions(config, len(cases.users))
    antennas = true_antennas(cases.antennas, cases.flaws)
    return path_factors(config, cases.waveguides, antennas, cases.users, generators, functions)


@functools.lru_cache(maxsize=16)
def _for_one_user(config: Config) -> Config:
    return dataclasses.replace(config, num_users=1, users_per_slot=None, mobility="static", task=None)


def _one_world_each(cases: Cases) -> Cases:
    """Return cases in which each user has a world of their own."""
    worlds, count = cases.users.shape[:2]
    return Cases(
        cases.waveguides.repeat(count, axis=0),
        cases.antennas.repeat(count, axis=0),
        cases.users.reshape(worlds * count, 1, 2),
        cases.scatterers.reshape(worlds * count, 1, *cases.scatterers.shape[2:]),
        cases.flaws.repeat(count, axis=0),
    )


def channel(
    config: Config,
    placement: Placement,
    users: ArrayLike,
    scatterers: Scatterers | None = None,
    *,
    rng: Seed = None,
) -> Array:
    """The complex channel h, (..., K, N), with √β: user k receives `h[k] @ w` when the feeds send w.

    Every array may have leading batch axes, which broadcast against each other.

    Args:
        config: The room.
        placement: Waveguides (..., N) and antennas (..., N, L). It need not be feasible. The hardware is
            taken as exact, unless this is the `block.placement` that a task gets.
        users: Their positions, (..., K, 2), or any other number of points, such as an eavesdropper.
        scatterers: Without them the channel is the line of sight, with the boxes.
        rng: A generator or a seed for the config's `path_model`, which is called for each world in turn.
            By default its draws differ from call to call. In a task, pass its `draws`.
    """
    points = float_array("users", users)
    count = max(points.shape[-2], 1) if points.ndim > 1 else 1
    batch, cases = checked_cases(config, placement, points, scatterers, count)
    factors = _factors(config, cases, rng)
    if count != config.num_users:
        cases = _one_world_each(cases)
        config = _for_one_user(config)
        factors = None if factors is None else factors.reshape(-1, 1, *factors.shape[2:])
    channels = measure(config, cases, factors).channels
    channels.view(float)[...] *= root_beta(config)
    return channels.reshape(*batch, count, config.num_waveguides)


def user_rates(
    config: Config,
    placement: Placement,
    users: ArrayLike,
    scatterers: Scatterers | None = None,
    *,
    rng: Seed = None,
) -> Array:
    """Each user's rate over the config's link, (..., K), with the time slots counted.

    The arguments are those of `channel`.
    """
    batch, cases = checked_cases(config, placement, users, scatterers)
    rates = rates_of(config, measure(config, cases, _factors(config, cases, rng)))
    return rates.reshape(*batch, config.num_users)


def max_min_rate(
    config: Config,
    placement: Placement,
    users: ArrayLike,
    scatterers: Scatterers | None = None,
    *,
    rng: Seed = None,
) -> Any:
    """The smallest of `user_rates`: a float, or for a batch an array.

    By default that is every user's rate, log₂(1 + P / (σ² tr((HᴴH)⁻¹))). Users at the same spot then get 0.
    """
    if checked_config(config).objective == "max-min":
        batch, cases = checked_cases(config, placement, users, scatterers)
        rates = objectives(config, cases, _factors(config, cases, rng)).reshape(batch)
    else:
        rates = user_rates(config, placement, users, scatterers, rng=rng).min(axis=-1)
    return rates if rates.ndim else float(rates)
