"""The zero-forcing max-min rate and its tight bound."""

import math
from typing import NamedTuple

from pass_gym._base import lanes
from pass_gym._base.arrays import IMAG, REAL, Array, scratch_array
from pass_gym._base.compiled import inline, inner, kernel
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._physics.channel import PATH, fill_channel, trace_paths
from pass_gym._settings.record import Params


class RateScratch(NamedTuple):
    positions: Array
    channel: Array
    triangle: Array


def rate_scratch(waveguides: int, antennas: int, users: int) -> RateScratch:
    width = padded(waveguides)
    return RateScratch(
        scratch_array((antennas + 1, width)),
        scratch_array((2, users, width)),
        scratch_array((users, users), complex),
    )


def empty_paths(users: int, scatterers: int) -> Array:
    return scratch_array((users, 1 + scatterers), PATH)


@inner
def rate_for_cost(p: Params, cost: float) -> float:
    """log₂(1 + Γ), where Γ = P / (σ²·cost) and `cost` is the power that gives every user unit gain."""
    return math.log1p(p.snr_at_one_metre / cost) / math.log(2.0) if cost < math.inf else 0.0


@inline
def _dot(channel: Array, i: int, j: int) -> complex:
    """Σₙ conj(row i) · row j."""
    real = imag = lanes.cast(0.0, channel)
    for n in range(0, channel.shape[2], WIDTH):
        a, b = lanes.load(channel, (REAL, i, n)), lanes.load(channel, (IMAG, i, n))
        c, d = lanes.load(channel, (REAL, j, n)), lanes.load(channel, (IMAG, j, n))
        real += a * c + b * d
        imag += a * d - b * c
    return complex(lanes.total(real), lanes.total(imag))


@inner
def zero_forcing_cost(channel: Array, triangle: Array) -> float:
    """tr((HᴴH)⁻¹), or infinity if the users cannot be told apart. Overwrites `channel`.

    Gram-Schmidt makes the rows of `triangle` @ Hᴴ orthogonal, with squared norms dₖ; the trace is then
    Σₖ ‖triangle[k]‖² / dₖ. Forming HᴴH would square the condition number.
    """
    cost = 0.0
    for k in range(channel.shape[1]):
        norm = _dot(channel, k, k).real
        if not norm > 0:
            return math.inf
        triangle[k, k] = 1.0
        scale = 1 / norm
        for i in range(k + 1):
            cost += (triangle[k, i].real ** 2 + triangle[k, i].imag ** 2) * scale
        for j in range(k + 1, channel.shape[1]):
            overlap = _dot(channel, k, j) * scale
            for n in range(0, channel.shape[2], WIDTH):
                a, b = lanes.load(channel, (REAL, k, n)), lanes.load(channel, (IMAG, k, n))
                real = lanes.load(channel, (REAL, j, n)) - a * overlap.real + b * overlap.imag
                imag = lanes.load(channel, (IMAG, j, n)) - b * overlap.real - a * overlap.imag
                lanes.store(channel, (REAL, j, n), real)
                lanes.store(channel, (IMAG, j, n), imag)
            triangle[j, k] = 0.0
            for i in range(k + 1):
                triangle[j, i] -= overlap * triangle[k, i]
    return cost


@inner
def rate(
    p: Params, paths: Array, waveguides: Array, antennas: Array, bound: bool, scratch: RateScratch
) -> float:
    """The max-min rate in bit/s/Hz, or with `bound` its tight bound: phases aligned, no interference."""
    fill_channel(p, paths, waveguides, antennas, bound, scratch.positions, scratch.channel)
    if not bound:
        return rate_for_cost(p, zero_forcing_cost(scratch.channel, scratch.triangle))
    cost = 0.0
    for k in range(paths.shape[0]):
        cost += 1 / _dot(scratch.channel, k, k).real
    return rate_for_cost(p, cost)


@kernel
def rate_at(
    p: Params,
    users: Array,
    scatterers: Array,
    waveguides: Array,
    antennas: Array,
    bound: bool,
    paths: Array,
    scratch: RateScratch,
) -> float:
    trace_paths(p, users, scatterers, paths)
    return rate(p, paths, waveguides, antennas, bound, scratch)
