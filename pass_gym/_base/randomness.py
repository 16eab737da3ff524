"""Random streams for compiled code: SplitMix64, whose whole state is `stream[0]`.

Each world has one stream per noise source, so switching a source on never changes another.
"""

import math

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.compiled import inner

TRACKS, LOCATION_ERROR, FADING, INSTANT, HARDWARE = range(5)
"""A world has the last two only if it needs them."""


@inner
def next_bits(stream: Array) -> np.uint64:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def uniform(stream: Array, low: float, high: float) -> float:
    return low + (high - low) * (float(np.int64(next_bits(stream) >> np.uint64(11))) * 2.0**-53)


@inner
def in_disc(stream: Array) -> complex:
    """A point uniform in the unit disc."""
    while True:
        x, y = uniform(stream, -1.0, 1.0), uniform(stream, -1.0, 1.0)
        if x * x + y * y <= 1:
            return complex(x, y)


@inner
def complex_normal(stream: Array) -> complex:
    """CN(0, 1). With 53 random bits its modulus stays below 6.1."""
    modulus = math.sqrt(-math.log(1 - uniform(stream, 0.0, 1.0)))
    angle = uniform(stream, 0.0, 2 * math.pi)
    return complex(modulus * math.cos(angle), modulus * math.sin(angle))
