"""The channel and the rates for given placements. Rates are in bit/s/Hz."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.batches import flat_batches
from pass_gym._base.checks import InputError, float_array
from pass_gym._physics.functions import new_functions
from pass_gym._physics.measure import Cases, measure, objectives, rates_of
from pass_gym._physics.path_model import path_factors
from pass_gym._physics.placement import Placement, placement_arguments
from pass_gym._physics.positions import users_argument
from pass_gym._physics.scatterers import Scatterers, packed_scatterers, scatterer_arguments
from pass_gym._settings.config import Config, checked_config, root_beta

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
    return batch, Cases(waveguides, antennas, people, packed_scatterers(people.shape[:2], parts))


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
    return path_factors(config, cases.waveguides, cases.antennas, cases.users, generators, functions)


@functools.lru_cache(maxsize=16)
def _for_one_user(config: Config) -> Config:
    return dataclasses.replace(config, num_users=1, users_per_slot=None, mobility="static", task=None)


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
        placement: Waveguides (..., N) and antennas (..., N, L). It need not be feasible.
        users: Their positions, (..., K, 2), or any other number of points, such as an eavesdropper.
        scatterers: Without them the channel is the line of sight, with the boxes.
        rng: A generator or a seed for the config's `path_model`, which is called for each world in turn.
            By default its draws differ from call to call. In a task, pass its `draws`.
    """
    points = float_array("users", users)
    count = max(points.shape[-2], 1) if points.ndim > 1 else 1
    batch, cases = checked_cases(config, placement, points, scatterers, count)
    factors = _factors(config, cases, rng)
    if count != config.num_users:  # each point becomes a world of one user
        parts = (part.reshape(len(part) * count, 1, *part.shape[2:]) for part in cases[2:])
        cases = Cases(cases.waveguides.repeat(count, axis=0), cases.antennas.repeat(count, axis=0), *parts)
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
