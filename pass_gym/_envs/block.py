"""The block just played."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._physics.measure import Cases, measure
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import Scatterers, unpack_scatterers
from pass_gym._settings.config import Config, root_beta


@dataclass(frozen=True, eq=False)
class Block:
    """What `env.unwrapped.last_block` gives. On a vector env every array has a first axis for the env."""

    users: Array
    """The true positions of those it served, (K, 2)."""
    placement: Placement
    scatterers: Scatterers | None
    channel: Array
    """As `pass_gym.channel` gives it, (K, N)."""
    rates: Array
    """Each user's, in bit/s/Hz, (K,)."""
    delay: Any
    """The seconds that the motors took."""


def block_of(config: Config, cases: Cases, delay: Array, factors: Array | None, rates: Array | None) -> Block:
    """For one world if `delay` is one number. `factors` and `rates` are those of the user's own models."""
    links = measure(config, cases, factors)
    arrays = [*cases, links.channels * root_beta(config), links.rates if rates is None else rates.copy()]
    for array in arrays:
        array[np.isnan(delay).reshape(-1)] = np.nan
    waveguides, antennas, users, scatterers, channel, rates = (
        one if delay.ndim else one[0] for one in arrays
    )
    seconds = delay.copy() if delay.ndim else float(delay)
    return Block(
        users, Placement(waveguides, antennas), unpack_scatterers(scatterers), channel, rates, seconds
    )
