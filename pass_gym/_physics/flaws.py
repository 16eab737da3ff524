"""How the hardware misses what it is told: `index_error` and `antenna_error`.

A world's *flaws* have a row for each waveguide. Its column `INDEX` is the share by which the refractive index
is off, and from `OFFSETS` on follow the metres by which each antenna stands off. Exact hardware has no rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inner, kernel
from pass_gym._base.randomness import HARDWARE, complex_normal, uniform
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config, has_flaws
from pass_gym._settings.params import Params

INDEX, OFFSETS = range(2)


def flaw_shape(config: Config) -> tuple[int, int]:
    return config.num_waveguides * has_flaws(config), OFFSETS + config.antennas_per_waveguide


@dataclass(frozen=True, eq=False)
class FlawedPlacement(Placement):
    """It shows where the antennas were sent, and its channel is that of the real hardware."""

    _flaws: Array


def flaws_of(placement: Placement) -> Array:
    """Return the flaws, with the placement's batch axes."""
    if isinstance(placement, FlawedPlacement):
        return placement._flaws
    return np.empty((*placement.waveguides.shape[:-1], 0, 0))


def true_antennas(antennas: Array, flaws: Array) -> Array:
    """Return where the antennas that were sent to these places really stand."""
    return antennas + flaws[..., OFFSETS:] if flaws.size else antennas


@inner
def draw_indices(p: Params, stream: Array, flaws: Array) -> None:
    """Draw an episode's errors of the refractive index."""
    for n in range(len(flaws)):
        flaws[n, INDEX] = p.index_error * uniform(stream, -1.0, 1.0)


@inner
def draw_offsets(p: Params, stream: Array, flaws: Array) -> None:
    """Draw a block's errors of the antennas."""
    for n in range(len(flaws)):
        for column in range(OFFSETS, flaws.shape[1]):
            flaws[n, column] = p.antenna_error * math.sqrt(2) * complex_normal(stream).real


@kernel
def draw_all_offsets(p: Params, streams: Array, flaws: Array) -> None:
    for w in range(len(flaws)):
        draw_offsets(p, streams[w, HARDWARE], flaws[w])
