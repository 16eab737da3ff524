"""The paper's fixed-position arrays: other hardware, to compare with."""

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._physics.measure import evaluate
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config
from pass_gym._settings.params import params

CENTRALIZED, DISTRIBUTED = "centralized-fpa", "distributed-fpa"


def centralized_array(config: Config) -> Array:
    """(N·L, 2) positions: L columns and N rows, half a wavelength apart, in the middle of the region."""
    counts = config.antennas_per_waveguide, config.num_waveguides
    steps = np.indices(counts).reshape(2, -1).T - (np.array(counts) - 1) / 2
    return steps * config.wavelength / 2 + (config.size_x / 2, config.size_y / 2)


def distributed_array(config: Config, seed: int) -> Array:
    """(N·L, 2) positions, uniform over the region."""
    count = config.num_waveguides * config.antennas_per_waveguide
    return np.random.default_rng([seed, 2]).uniform(0, (config.size_x, config.size_y), (count, 2))


def fixed_arrays(config: Config, seed: int) -> dict[str, Array]:
    return {CENTRALIZED: centralized_array(config), DISTRIBUTED: distributed_array(config, seed)}


def array_rate(config: Config, positions: Array, users: Array, scatterers: Array) -> float:
    """The objective with an RF chain for each antenna: no power split, guided phase or loss."""
    p = params(config).copy()
    p["antenna_share"] = 1
    p["guided_turns_per_m"] = 0
    p["decay_per_m"] = 0
    return evaluate(config, Placement(positions[:, 1], positions[:, :1]), users, scatterers, p)
