"""The channel from the waveguides' feed points to the users, in units of √β.

Every user has a list of paths, `paths[k, i] = (x, y, squared drop, onward length, gain.real, gain.imag)`:
the wave flies from an antenna to the point (x, y), which lies `drop` below it, then `onward length` more
to the user. Path 0 is the line of sight; the others are the Saleh-Valenzuela scatterers.
"""

import math

from pass_gym._core import lanes
from pass_gym._core.compile import Array, Params, inline, inner
from pass_gym._core.lanes import WIDTH, Lanes
from pass_gym._core.randomness import complex_normal, uniform

SCATTERER_RADIUS = 5.0
PATH_FIELDS = 6
SCATTERER_FIELDS = 5
"""`scatterers[k, i] = (x, y, z offset from the user, α.real, α.imag)`."""


@inner
def draw_scatterers(stream: Array, scatterers: Array) -> None:
    """Offsets uniform in a ball round each user, and path gains α ~ CN(0, 1)."""
    for k in range(scatterers.shape[0]):
        for i in range(scatterers.shape[1]):
            square = math.inf
            while square > SCATTERER_RADIUS**2:
                square = 0.0
                for axis in range(3):
                    scatterers[k, i, axis] = uniform(stream, -SCATTERER_RADIUS, SCATTERER_RADIUS)
                    square += scatterers[k, i, axis] ** 2
            gain = complex_normal(stream)
            scatterers[k, i, 3], scatterers[k, i, 4] = gain.real, gain.imag


@inner
def trace_paths(p: Params, users: Array, scatterers: Array, paths: Array) -> None:
    """Fill `paths`. Without scatterers the line of sight has all the power, whatever κ is."""
    for k in range(users.shape[0]):
        direct = paths[k, 0]
        direct[0], direct[1], direct[2], direct[3] = users[k, 0], users[k, 1], p.height**2, 0.0
        direct[4], direct[5] = (p.direct_gain if scatterers.shape[1] else 1.0), 0.0
        for i in range(scatterers.shape[1]):
            scatterer, path = scatterers[k, i], paths[k, i + 1]
            x, y, z = scatterer[0], scatterer[1], scatterer[2]
            path[0], path[1], path[2] = users[k, 0] + x, users[k, 1] + y, (p.height - z) ** 2
            path[3] = math.sqrt(x * x + y * y + z * z)
            path[4], path[5] = p.scattered_gain * scatterer[3], p.scattered_gain * scatterer[4]


@inline
def radiated_share(p: Params, x: Lanes, like: Array) -> Lanes:
    """ρ: the amplitude that antennas at `x` radiate, 1/√L less the loss on the way from the feed."""
    if p.decay_per_m == 0:
        return lanes.cast(p.antenna_share, like)
    return lanes.cast(p.antenna_share * lanes.exp(x * -p.decay_per_m), like)


@inline
def response(p: Params, paths: Array, k: int, x: Lanes, y: Lanes, share: Lanes) -> tuple[Lanes, Lanes]:
    """Real and imaginary gain from the feed, through antennas at (x, y), to user k.

    ρ · Σ_paths gain · exp(−2πj (length/λ + x·n_e/λ)) / length, in the precision of `share`. A path is
    some 10⁴ wavelengths long, so whole turns are always removed in float64.
    """
    real = imag = lanes.cast(0.0, share)
    for i in range(paths.shape[1]):
        dx, dy = x - paths[k, i, 0], y - paths[k, i, 1]
        length = lanes.sqrt(dx * dx + (dy * dy + paths[k, i, 2])) + paths[k, i, 3]
        turns = length * p.turns_per_m + x * p.guided_turns_per_m
        cos, sin = lanes.cos_sin(lanes.cast(turns - lanes.rint(turns), share))
        amplitude = share / lanes.cast(length, share)
        real += amplitude * (cos * paths[k, i, 4] + sin * paths[k, i, 5])
        imag += amplitude * (cos * paths[k, i, 5] - sin * paths[k, i, 4])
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
) -> None:
    """`channel[0 or 1, k, n]` = real or imaginary part of Hᴴ; `positions` is scratch.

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
            lanes.store(channel, (0, k, n), 0.0)
            lanes.store(channel, (1, k, n), 0.0)
        for a in range(per_waveguide):
            x = lanes.load(positions, (a, n))
            share = lanes.where_less(lanes.count_from(n), count, radiated_share(p, x, channel), 0.0)
            for k in range(paths.shape[0]):
                real, imag = response(p, paths, k, x, y, share)
                if in_phase:
                    real, imag = lanes.sqrt(real * real + imag * imag), lanes.cast(0.0, imag)
                lanes.store(channel, (0, k, n), lanes.load(channel, (0, k, n)) + real)
                lanes.store(channel, (1, k, n), lanes.load(channel, (1, k, n)) + imag)
