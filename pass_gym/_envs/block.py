"""The block just played."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._physics.placement import Placement
from pass_gym._physics.rates import measure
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


def block_of(
    config: Config, placement: Placement, users: Array, scatterers: Array, delay: Array, rates: Array | None
) -> Block:
    """For one world or a batch, from arrays of its own. `rates`, if given, are those of a `rate_model`."""
    links, rows = measure(config, placement, users, scatterers), slice(None) if users.ndim == 3 else 0
    channel, rates = links.channels[rows] * root_beta(config), links.rates[rows] if rates is None else rates
    for array in users, scatterers, placement.waveguides, placement.antennas, channel, rates:
        array[np.isnan(delay)] = np.nan
    return Block(
        users, placement, unpack_scatterers(scatterers), channel, rates, delay if delay.ndim else float(delay)
    )
