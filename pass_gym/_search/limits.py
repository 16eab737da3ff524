"""The room that a search has: how far each waveguide and antenna may move, and how far apart antennas start.

Limits have a LOW and a HIGH end on their last axis.
"""

import functools
import math

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._physics.motors import antenna_reach
from pass_gym._settings.config import Config, antenna_gap, last_position, movable_mask
from pass_gym._settings.params import params

PAPERS_COUNT = 4
_PITCHES = 8  # of play: on a pitch, an antenna has only as many phases to choose from


@functools.lru_cache(maxsize=32)
def whole_length(config: Config) -> Array:
    return np.tile([0.0, last_position(config)], (config.num_waveguides, config.antennas_per_waveguide, 1))


def antenna_limits(config: Config, antennas: Array, seconds: float) -> Array:
    """The lowest and highest x that each antenna can reach in `seconds`, (N, L, 2)."""
    if config.antenna_speed is None:
        return whole_length(config)
    reach = antenna_reach(params(config), seconds)
    if pitch := config.antenna_pitch:  # an observation has rounded them
        antennas = np.round(antennas / pitch) * pitch
    return np.clip(antennas[..., None] + [-reach, reach], 0, last_position(config))


def waveguide_limits(config: Config, waveguides: Array, reach: float | Array = math.inf) -> Array:
    """The lowest and highest y of each waveguide, (..., N, 2): within `reach`, and not past a fixed one."""
    low = np.maximum(waveguides - reach, 0)
    high = np.minimum(waveguides + reach, config.size_y)
    movable = movable_mask(config)
    gap = config.min_waveguide_gap
    if not movable.all():
        below = np.maximum.accumulate(np.where(movable, 0, waveguides + gap), axis=-1)
        above = np.minimum.accumulate(np.where(movable, math.inf, waveguides - gap)[..., ::-1], axis=-1)
        low = np.where(movable, np.clip(below, low, waveguides), waveguides)
        high = np.where(movable, np.clip(above[..., ::-1], waveguides, high), waveguides)
    return np.stack([low, high], axis=-1)


def pinned(waveguides: Array) -> Array:
    """Limits that hold the waveguides where they are."""
    return waveguides[..., None].repeat(2, axis=-1)


def needs_more_room(config: Config) -> bool:
    """Whether antennas must start further apart than the paper's four at half a wavelength."""
    count = config.antennas_per_waveguide
    gap = antenna_gap(config)
    if count > PAPERS_COUNT:
        return gap > 0
    # On a pitch, the default gap is the first whole number of pitches that reaches half a wavelength.
    shorter = gap - config.antenna_pitch * (1 - 1e-9) if config.antenna_pitch else gap * (1 - 1e-9)
    return count > 1 and shorter > config.wavelength / 2


def start_spacing(config: Config, play: float) -> float:
    """The least gap and `play` metres to find a phase in, as far as the waveguide's length allows."""
    gap = antenna_gap(config)
    pitch = config.antenna_pitch or 0.0
    play = max(play, min(_PITCHES * pitch, gap))
    return max(min(gap + play, last_position(config) / (config.antennas_per_waveguide - 1)), gap)
