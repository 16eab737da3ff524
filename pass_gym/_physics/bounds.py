"""What placements are compared with: upper bounds on the objective, and the paper's fixed arrays."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._physics.obstacles import NO_BOXES
from pass_gym._physics.placement import Placement
from pass_gym._physics.rates import Cases, cases_of, checked_cases, measure, objectives
from pass_gym._physics.scatterers import Scatterers
from pass_gym._settings.config import Config, calls_python, checked_config
from pass_gym._settings.params import EQUAL_SINR, MAX_MIN, WATER_FILLING, Params, params

# Upper bounds on the objective: its value without interference, at gains that users cannot beat.


@functools.lru_cache(maxsize=32)
def _bounding_params(config: Config) -> Params:
    if calls_python(config):
        raise InputError(
            "No bound holds for an objective, rate_model or path_model of your own. Use a config without it."
        )
    p = params(config).copy()
    if (p["objective"], p["power"]) == (MAX_MIN, WATER_FILLING):  # it can give the weakest less as gains grow
        p["power"] = EQUAL_SINR
    return p


def bound_for(config: Config, cases: Cases, boxes: Array = NO_BOXES) -> Array:
    """Return the tight bounds, (W,). With clutter, `boxes` has all those of each world."""
    return measure(config, cases, boxes=boxes, p=_bounding_params(config), bound=True, whole=False).values


def tight_bound(
    config: Config, placement: Placement, users: ArrayLike, scatterers: Scatterers | None = None
) -> Any:
    """The objective of this placement if all its antennas were in phase and users did not interfere.

    By default log₂(1 + P / (σ² Σₖ 1/gₖ)) with gₖ = Σₙ (Σₗ |hₖₙₗ|)² / L. It does not bound other placements.
    It is a float, or for a batch an array. It takes the hardware as exact, as `channel` does.
    """
    batch, cases = checked_cases(config, placement, users, scatterers)
    bounds = bound_for(config, cases)
    return bounds.reshape(batch) if batch else float(bounds[0])


@functools.lru_cache(maxsize=32)
def loose_bound(config: Config) -> float:
    """The tight bound with every antenna right above every user, in an empty room and without loss.

    By default log₂(1 + P·N·L·β / (K·h²·σ²)). No placement beats it on a line-of-sight channel.
    """
    shape = (checked_config(config).num_waveguides, config.antennas_per_waveguide)
    at_the_feed = Placement(np.zeros(shape[0]), np.zeros(shape))
    empty = dataclasses.replace(config, obstacles=(), mobility="static")
    return tight_bound(empty, at_the_feed, np.zeros((config.num_users, 2)))


# The paper's fixed-position arrays: other hardware, to compare with.

CENTRALIZED, DISTRIBUTED = "centralized-fpa", "distributed-fpa"


def centralized_array(config: Config) -> Array:
    """Return (N·L, 2) positions in L columns and N rows, half a wavelength apart, in the middle of the
    region.
    """
    counts = config.antennas_per_waveguide, config.num_waveguides
    steps = np.indices(counts).reshape(2, -1).T - (np.array(counts) - 1) / 2
    return steps * config.wavelength / 2 + (config.size_x / 2, config.size_y / 2)


def distributed_array(config: Config, seed: int) -> Array:
    """Return (N·L, 2) positions that are uniform over the region."""
    count = config.num_waveguides * config.antennas_per_waveguide
    return np.random.default_rng([seed, 2]).uniform(0, (config.size_x, config.size_y), (count, 2))


def fixed_arrays(config: Config, seed: int) -> dict[str, Array]:
    return {CENTRALIZED: centralized_array(config), DISTRIBUTED: distributed_array(config, seed)}


def array_rate(
    config: Config, positions: Array, users: Array, scatterers: Array, boxes: Array = NO_BOXES
) -> float:
    """The objective with an RF chain for each antenna: no power split, guided phase or loss."""
    p = params(config).copy()
    p["antenna_share"] = 1
    p["guided_turns_per_m"] = 0
    p["decay_per_m"] = 0
    cases = cases_of(Placement(positions[:, 1], positions[:, :1]), users, scatterers)
    return float(objectives(config, cases, p=p, boxes=boxes)[0])
