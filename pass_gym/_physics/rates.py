"""Rates and bounds for a given placement, in bit/s/Hz."""

import math

from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._physics.link import empty_paths, rate_at, rate_scratch
from pass_gym._physics.placement import Placement, checked_shape
from pass_gym._physics.positions import checked_users
from pass_gym._physics.scatterers import Scatterers, pack_scatterers
from pass_gym._settings.config import Config
from pass_gym._settings.record import Params, params


def evaluate(p: Params, placement: Placement, users: Array, scatterers: Array, bound: bool = False) -> float:
    """The rate, or the tight bound, from checked arrays."""
    count, per_waveguide = placement.antennas.shape
    paths, scratch = empty_paths(*scatterers.shape[:2]), rate_scratch(count, per_waveguide, len(users))
    return rate_at(p, users, scatterers, placement.waveguides, placement.antennas, bound, paths, scratch)


def _checked(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None
) -> tuple[Params, Placement, Array, Array]:
    packed = pack_scatterers(config, scatterers)
    return params(config), checked_shape(config, placement), checked_users(config, users), packed


def max_min_rate(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None = None
) -> float:
    """The rate of every user under zero forcing: log₂(1 + P / (σ² tr((HᴴH)⁻¹))).

    `users` has shape (K, 2). Without `scatterers` the channel is pure line of sight. Users at the same
    spot give 0. The placement need not be feasible.
    """
    return evaluate(*_checked(config, placement, users, scatterers))


def tight_bound(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None = None
) -> float:
    """The rate of this placement if all its antennas were in phase and users did not interfere.

    log₂(1 + P / (σ² Σₖ 1/gₖ)) with gₖ = Σₙ (Σₗ |hₖₙₗ|)² / L. It does not bound other placements.
    """
    return evaluate(*_checked(config, placement, users, scatterers), bound=True)


def loose_bound(config: Config) -> float:
    """log₂(1 + P·N·L·β / (K·h²·σ²)): no placement beats it on a line-of-sight channel."""
    gain = config.num_waveguides * config.antennas_per_waveguide / config.height**2
    return math.log1p(params(config)["snr_at_one_metre"] * gain / config.num_users) / math.log(2)
