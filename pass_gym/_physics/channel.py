"""The channel from the waveguides' feed points to the users, in units of √β."""

import math
from typing import Any

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array, X, Y, Z
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH, Lanes
from pass_gym._physics.flaws import INDEX, OFFSETS
from pass_gym._physics.obstacles import transmission
from pass_gym._physics.scatterers import GAIN_IMAG, GAIN_REAL
from pass_gym._physics.zero_forcing import seat_of
from pass_gym._settings.params import Params

# How a wave weakens: inside the waveguide, and in free space.


@inline
def square_distance(dx: Any, dy: Any, square_drop: float) -> Any:
    """Return the square of a path's length.

    In free space the power falls with its inverse. For numbers or lanes.
    """
    return dx * dx + dy * dy + square_drop


@inline
def _nepers(p: Params, x: object) -> Any:
    """The logarithm of the amplitude that is left `x` metres from the feed."""
    return x * -p.decay_per_m


@inline
def radiated_share(p: Params, x: Lanes, like: Array) -> Lanes:
    """ρ: the amplitude that antennas at `x` radiate, 1/√L less the loss on the way from the feed."""
    if p.decay_per_m == 0:
        return lanes.cast(p.antenna_share, like)
    return lanes.cast(p.antenna_share * lanes.exp(_nepers(p, x)), like)


@inline
def after_flight(p: Params, amplitude: Lanes, length: Lanes) -> Lanes:
    """What is left of an amplitude after so many metres of free space, in units of √β."""
    return amplitude / length


@inline
def gathered_power(p: Params, x: float) -> float:
    """Return the power (L·ρ)² of all of a waveguide's antennas, when they stand at `x` and are in phase."""
    return (math.exp(2 * _nepers(p, x)) if p.decay_per_m else 1.0) / p.antenna_share**2


@inline
def sight_amplitude(p: Params, boxes: Array, user_x: float, user_y: float, x: Lanes, y: Lanes) -> Lanes:
    """The modulus of the line of sight from antennas at (x, y) to a user."""
    dx = x - user_x
    dy = y - user_y
    length = lanes.sqrt(square_distance(dx, dy, p.height**2))
    amplitude = after_flight(p, radiated_share(p, x, x), length)
    if len(boxes):
        amplitude *= transmission(p.through_box, boxes, user_x, user_y, 0.0, dx, dy, p.height)
    return amplitude


AnyLink = Any
"""A `Link` or an `AnyLinkScratch`, for its `boxes`; or None, for an empty room and one slot."""
PATH = np.dtype([(name, "f8") for name in ("x", "y", "z", "square_drop", "onward", "gain_real", "gain_imag")])
"""The wave flies from an antenna to the point (x, y, z), which lies a drop below it, and then `onward` metres
to the user. `paths[seat, 0]` is that user's line of sight; the others go through the scatterers."""


@inline
def trace_paths(p: Params, users: Array, scatterers: Array, paths: Array, link: AnyLink) -> None:
    """Fill `paths`. Without scatterers the line of sight has all the power, whatever κ is."""
    for k in range(users.shape[0]):
        seat = k if link is None else seat_of(p, len(users), k)
        sight = paths[seat, 0]
        sight.z = 0.0
        sight.x = users[k, X]
        sight.y = users[k, Y]
        sight.square_drop = p.height**2
        sight.onward = 0.0
        sight.gain_real = p.direct_gain if scatterers.shape[1] else 1.0
        sight.gain_imag = 0.0
        for i in range(scatterers.shape[1]):
            path = paths[seat, i + 1]
            x = scatterers[k, i, X]
            y = scatterers[k, i, Y]
            z = scatterers[k, i, Z]
            path.x = users[k, X] + x
            path.y = users[k, Y] + y
            path.square_drop = (p.height - z) ** 2
            path.onward = math.sqrt(x * x + y * y + z * z)
            path.z = z
            gain = p.scattered_gain
            if link is not None:
                dx, dy = lanes.cast(x, users), lanes.cast(y, users)
                gain *= lanes.largest(
                    transmission(p.through_box, link.boxes, sight.x, sight.y, 0.0, dx, dy, z)
                )
            path.gain_real = gain * scatterers[k, i, GAIN_REAL]
            path.gain_imag = gain * scatterers[k, i, GAIN_IMAG]


@inline
def response(
    p: Params, paths: Array, k: int, x: Lanes, y: Lanes, guided: Any, share: Lanes, link: AnyLink
) -> tuple[Lanes, Lanes]:
    """Real and imaginary gain from the feed, through antennas at (x, y), to user k.

    ρ · Σ_paths gain · exp(−2πj (length/λ + x·n_e/λ)) / length, in the precision of `share`. A path is
    some 10⁴ wavelengths long, so whole turns are always removed in float64. `guided` is n_e/λ.
    """
    real = imag = lanes.cast(0.0, share)
    for i in range(paths.shape[1]):
        path = paths[k, i]
        dx, dy = x - path.x, y - path.y
        length = lanes.sqrt(square_distance(dx, dy, path.square_drop)) + path.onward
        turns = length * p.turns_per_m + x * guided
        cos, sin = lanes.cos_sin(lanes.cast(turns - lanes.rint(turns), share))
        amplitude = after_flight(p, share, lanes.cast(length, share))
        if link is not None and len(link.boxes):
            across, along = lanes.cast(dy, share), lanes.cast(dx, share)
            amplitude *= transmission(
                p.through_box, link.boxes, path.x, path.y, path.z, along, across, p.height - path.z
            )
        real += amplitude * (cos * path.gain_real + sin * path.gain_imag)
        imag += amplitude * (cos * path.gain_imag - sin * path.gain_real)
    return real, imag


@inner
def fill_channel(
    p: Params,
    waveguides: Array,
    antennas: Array,
    flaws: Array,
    in_phase: bool,
    scratch: Any,
    factors: Array | None,
    link: AnyLink,
) -> None:
    """`scratch.channel[REAL or IMAG, k, n]` = that part of Hᴴ, from `scratch.paths`.

    With `in_phase` each waveguide's antennas add up by modulus, as the tight bound supposes. The `factors`
    of a `path_model` multiply the lines of sight.
    """
    paths = scratch.paths
    positions = scratch.positions
    channel = scratch.channel
    count, per_waveguide = antennas.shape
    guided_turns = positions[per_waveguide + 1]
    for n in range(count):
        positions[per_waveguide, n] = waveguides[n]
        guided_turns[n] = p.guided_turns_per_m
        for a in range(per_waveguide):
            positions[a, n] = antennas[n, a]
    for n in range(len(flaws)):
        guided_turns[n] *= 1 + flaws[n, INDEX]
        for a in range(per_waveguide):
            positions[a, n] += flaws[n, OFFSETS + a]
    for n in range(0, count, WIDTH):
        y = lanes.load(positions, (per_waveguide, n))
        guided = lanes.load(positions, (per_waveguide + 1, n))
        for k in range(paths.shape[0]):
            lanes.store(channel, (REAL, k, n), 0.0)
            lanes.store(channel, (IMAG, k, n), 0.0)
        for a in range(per_waveguide):
            x = lanes.load(positions, (a, n))
            share = lanes.where_less(lanes.count_from(n), count, radiated_share(p, x, channel), 0.0)
            for k in range(paths.shape[0]):
                if factors is None:
                    real, imag = response(p, paths, k, x, y, guided, share, link)
                else:
                    b = lanes.load(factors, (REAL, k, a, n))
                    c = lanes.load(factors, (IMAG, k, a, n))
                    d, e = response(p, paths[:, :1], k, x, y, guided, share, link)
                    real, imag = response(p, paths[:, 1:], k, x, y, guided, share, link)
                    real, imag = real + (b * d - c * e), imag + (b * e + c * d)
                if in_phase:
                    real = lanes.sqrt(real * real + imag * imag)
                    imag = lanes.cast(0.0, imag)
                lanes.store(channel, (REAL, k, n), lanes.load(channel, (REAL, k, n)) + real)
                lanes.store(channel, (IMAG, k, n), lanes.load(channel, (IMAG, k, n)) + imag)
