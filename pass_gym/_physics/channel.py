"""The channel from the waveguides' feed points to the users, in units of √β."""

import math
from typing import Any

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array, X, Y, Z
from pass_gym._base.compiled import inline, inner
from pass_gym._base.lanes import WIDTH, Lanes
from pass_gym._physics.obstacles import transmission
from pass_gym._physics.scatterers import GAIN_IMAG, GAIN_REAL
from pass_gym._physics.slots import seat_of
from pass_gym._settings.record import Params

Room = Any
"""A named tuple with the field `boxes`; or None, for an empty room and one slot."""
PATH = np.dtype([(name, "f8") for name in ("x", "y", "z", "square_drop", "onward", "gain_real", "gain_imag")])
"""The wave flies from an antenna to the point (x, y, z), which lies a drop below it, and then `onward` metres
to the user. `paths[seat, 0]` is that user's line of sight; the others go through the scatterers."""


@inline
def trace_paths(p: Params, users: Array, scatterers: Array, paths: Array, room: Room) -> None:
    """Fill `paths`. Without scatterers the line of sight has all the power, whatever κ is."""
    for k in range(users.shape[0]):
        seat = k if room is None else seat_of(p, len(users), k)
        sight = paths[seat, 0]
        sight.z = 0.0
        sight.x, sight.y, sight.square_drop, sight.onward = users[k, X], users[k, Y], p.height**2, 0.0
        sight.gain_real, sight.gain_imag = (p.direct_gain if scatterers.shape[1] else 1.0), 0.0
        for i in range(scatterers.shape[1]):
            path, x, y, z = paths[seat, i + 1], scatterers[k, i, X], scatterers[k, i, Y], scatterers[k, i, Z]
            path.x, path.y, path.square_drop = users[k, X] + x, users[k, Y] + y, (p.height - z) ** 2
            path.onward = math.sqrt(x * x + y * y + z * z)
            path.z, gain = z, p.scattered_gain
            if room is not None:
                dx, dy = lanes.cast(x, users), lanes.cast(y, users)
                gain *= lanes.largest(
                    transmission(p.through_box, room.boxes, sight.x, sight.y, 0.0, dx, dy, z)
                )
            path.gain_real, path.gain_imag = (
                gain * scatterers[k, i, GAIN_REAL],
                gain * scatterers[k, i, GAIN_IMAG],
            )


@inline
def radiated_share(p: Params, x: Lanes, like: Array) -> Lanes:
    """ρ: the amplitude that antennas at `x` radiate, 1/√L less the loss on the way from the feed."""
    if p.decay_per_m == 0:
        return lanes.cast(p.antenna_share, like)
    return lanes.cast(p.antenna_share * lanes.exp(x * -p.decay_per_m), like)


@inline
def response(
    p: Params, paths: Array, k: int, x: Lanes, y: Lanes, share: Lanes, room: Room
) -> tuple[Lanes, Lanes]:
    """Real and imaginary gain from the feed, through antennas at (x, y), to user k.

    ρ · Σ_paths gain · exp(−2πj (length/λ + x·n_e/λ)) / length, in the precision of `share`. A path is
    some 10⁴ wavelengths long, so whole turns are always removed in float64.
    """
    real = imag = lanes.cast(0.0, share)
    for i in range(paths.shape[1]):
        path = paths[k, i]
        dx, dy = x - path.x, y - path.y
        length = lanes.sqrt(dx * dx + (dy * dy + path.square_drop)) + path.onward
        turns = length * p.turns_per_m + x * p.guided_turns_per_m
        cos, sin = lanes.cos_sin(lanes.cast(turns - lanes.rint(turns), share))
        amplitude = share / lanes.cast(length, share)
        if room is not None and len(room.boxes):
            across, along = lanes.cast(dy, share), lanes.cast(dx, share)
            amplitude *= transmission(
                p.through_box, room.boxes, path.x, path.y, path.z, along, across, p.height - path.z
            )
        real += amplitude * (cos * path.gain_real + sin * path.gain_imag)
        imag += amplitude * (cos * path.gain_imag - sin * path.gain_real)
    return real, imag


@inner
def fill_channel(
    p: Params,
    paths: Array,
    waveguides: Array,
    antennas: Array,
    in_phase: bool,
    positions: Array,
    channel: Array,
    room: Room,
) -> None:
    """`channel[REAL or IMAG, k, n]` = that part of Hᴴ; `positions` is scratch.

    With `in_phase` each waveguide's antennas add up by modulus, as the tight bound supposes.
    """
    count, per_waveguide = antennas.shape
    for n in range(count):
        positions[per_waveguide, n] = waveguides[n]
        for a in range(per_waveguide):
            positions[a, n] = antennas[n, a]
    for n in range(0, count, WIDTH):
        y = lanes.load(positions, (per_waveguide, n))
        for k in range(paths.shape[0]):
            lanes.store(channel, (REAL, k, n), 0.0)
            lanes.store(channel, (IMAG, k, n), 0.0)
        for a in range(per_waveguide):
            x = lanes.load(positions, (a, n))
            share = lanes.where_less(lanes.count_from(n), count, radiated_share(p, x, channel), 0.0)
            for k in range(paths.shape[0]):
                real, imag = response(p, paths, k, x, y, share, room)
                if in_phase:
                    real, imag = lanes.sqrt(real * real + imag * imag), lanes.cast(0.0, imag)
                lanes.store(channel, (REAL, k, n), lanes.load(channel, (REAL, k, n)) + real)
                lanes.store(channel, (IMAG, k, n), lanes.load(channel, (IMAG, k, n)) + imag)


@inline
def sight_amplitude(p: Params, boxes: Array, user_x: float, user_y: float, x: Lanes, y: Lanes) -> Lanes:
    """The modulus of the `response` of the line of sight alone, for antennas at (x, y)."""
    dx, dy = x - user_x, y - user_y
    amplitude = radiated_share(p, x, x) / lanes.sqrt(dx * dx + dy * dy + p.height**2)
    if len(boxes):
        amplitude *= transmission(p.through_box, boxes, user_x, user_y, 0.0, dx, dy, p.height)
    return amplitude
