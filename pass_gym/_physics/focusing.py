"""Antennas in phase at a point on the floor, in closed form.

The wave travels n·x inside the waveguide, counted in metres of air, and then r(x) to the point. Two antennas
are in phase if those lengths differ by whole wavelengths.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.checks import flat_batches
from pass_gym._base.compiled import direct, inline, inner, kernel
from pass_gym._base.numbers import clip
from pass_gym._physics.channel import square_distance
from pass_gym._physics.motors import project_antennas
from pass_gym._physics.placement import empty_pools
from pass_gym._settings.config import Config, checked_config
from pass_gym._settings.params import Params, params

NEARLY_IN_PHASE = 0.005
"""This tolerance is in turns of the phase.

If packed antennas differ by less, they stay packed: the next exact point would be metres off.
"""
_MOST_PITCHES, _PHASES = 16, 16
_FEW = 4  # antennas, which find their phases on a pitch without spreading out


class Target(NamedTuple):
    """A point on the floor, as one waveguide sees it."""

    x: float
    square_distance: float
    """This is the square of the target's distance from the waveguide's line."""


class FocusScratch(NamedTuple):
    pools: Array
    phasors: Array
    """Entry [a, j] is the phasor of antenna a at its candidate j on a pitch."""
    sums: Array
    """Entry [a, j] is the best sum of the antennas up to a, if a takes candidate j or an earlier one."""


def focus_scratch(config: Config) -> FocusScratch:
    shape = config.antennas_per_waveguide, 2 * _MOST_PITCHES + 1
    return FocusScratch(empty_pools(config), np.empty(shape, complex), np.empty(shape))


@inline
def target_at(p: Params, waveguide: float, x: float, y: float) -> Target:
    return Target(x, square_distance(0.0, y - waveguide, p.height**2))


@inline
def flight(target: Target, x: float) -> float:
    """r(x), in metres."""
    return math.sqrt(square_distance(x - target.x, 0.0, target.square_distance))


@inline
def turns(p: Params, target: Target, x: float) -> float:
    """The length of the path through an antenna at x, in wavelengths."""
    return flight(target, x) * p.turns_per_m + x * p.guided_turns_per_m


@inline
def turns_per_metre(p: Params, target: Target, x: float) -> float:
    """The slope of `turns`. It is positive everywhere if n ≥ 1."""
    return (x - target.x) / flight(target, x) * p.turns_per_m + p.guided_turns_per_m


@inline
def _next_in_phase(p: Params, target: Target, phase: float, x: float, way: float) -> float:
    """The first point from x on, upward or downward, whose `turns` are `phase` plus a whole number.

    A path that is longer by Δ lies δ further, where (n² − 1)·δ² − 2·(n·(r + Δ) + u)·δ + Δ·(2r + Δ) = 0 and
    u = x − target.x. The root is taken in the form that holds at n = 1 too. It is infinite if there is none.
    """
    r = flight(target, x)
    u = x - target.x
    n = p.guided_turns_per_m / p.turns_per_m
    sign = way if n * r + u >= 0 else -way
    ahead = sign * (turns(p, target, x) - phase)
    longer = sign * max(np.ceil(ahead - 1e-9) - ahead, 0.0) * (1 / p.turns_per_m)
    b = n * (r + longer) + u
    c = longer * (2 * r + longer)
    further = c / (b + math.copysign(math.sqrt(b * b - (n * n - 1) * c), n * r + u))
    return x + further if further * way >= 0 else way * math.inf


@inline
def _line_up(p: Params, target: Target, spacing: float, first: int, x: float, antennas: Array) -> bool:
    """Put antenna `first` at x, and the others in phase with it. Returns whether all are on the waveguide.

    Each takes the point that is nearest to a whole number of `spacing`s from x, if the least gap allows.
    """
    antennas[first] = x
    phase = turns(p, target, x)
    early = 0.5 / abs(turns_per_metre(p, target, x)) if spacing else 0.0
    for a in range(first + 1, len(antennas)):
        start = max(antennas[a - 1] + p.antenna_gap, x + (a - first) * spacing - early)
        antennas[a] = _next_in_phase(p, target, phase, start, 1.0)
    for a in range(first - 1, -1, -1):
        start = min(antennas[a + 1] - p.antenna_gap, x + (a - first) * spacing + early)
        antennas[a] = _next_in_phase(p, target, phase, start, -1.0)
    return antennas[0] >= 0 and antennas[-1] <= p.last_x


@inline
def _side(p: Params) -> int:
    """The pitches by which `_choose_pitches` may shift an antenna either way."""
    return int(clip(p.height / 4 / p.pitch, 2.0, _MOST_PITCHES))


@inner
def _choose_pitches(p: Params, target: Target, antennas: Array, scratch: FocusScratch) -> None:
    """Shift each antenna by a few pitches, so that their phasors add up best.

    For a given phase of the sum, each antenna adds its own share, and the best feasible choice follows by
    dynamic programming. Sixteen phases are tried, and the best is done again last.
    """
    phasors = scratch.phasors
    sums = scratch.sums
    count = len(antennas)
    side = _side(p)
    for a in range(count):
        for j in range(2 * side + 1):
            x = antennas[a] + (j - side) * p.pitch
            angle = 2 * math.pi * (turns(p, target, x) % 1.0)
            inside = -p.pitch / 2 < x < p.last_x + p.pitch / 2
            phasors[a, j] = complex(math.cos(angle), math.sin(angle)) if inside else complex(math.nan, 0.0)
    best = 0
    most = -math.inf
    for trial in range(_PHASES + 1):
        angle = 2 * math.pi * (trial if trial < _PHASES else best) / _PHASES
        back = complex(math.cos(angle), -math.sin(angle))
        for a in range(count):
            slack = _slack(p, antennas, a)
            total = -math.inf
            for j in range(2 * side + 1):
                own = (phasors[a, j] * back).real - 1e-6 * abs(j - side)  # a tie goes to the nearest
                own += sums[a - 1, min(j + slack, 2 * side)] if a else 0.0
                sums[a, j] = total = own if own > total else total
        if sums[count - 1, 2 * side] > most:
            best = trial
            most = sums[count - 1, 2 * side]
    j = 2 * side
    for a in range(count - 1, -1, -1):
        while j > 0 and sums[a, j - 1] == sums[a, j]:
            j -= 1
        slack = _slack(p, antennas, a)
        antennas[a] = antennas[a] + (j - side) * p.pitch
        j = min(j + slack, 2 * side)


@inline
def _slack(p: Params, antennas: Array, a: int) -> int:
    """The pitches by which antenna a is further from the one before than it must be."""
    return max(int((antennas[a] - antennas[a - 1] - p.antenna_gap) / p.pitch + 0.5), 0)


@inner
def gather(
    p: Params, target: Target, centre: float, spacing: float, antennas: Array, scratch: FocusScratch
) -> None:
    """Write one waveguide's antennas: round `centre`, and in phase at the target.

    They stand about `spacing` apart, or with 0 as close together as they can.
    """
    count = len(antennas)
    centre = clip(centre, 0.0, p.last_x)
    gap = p.antenna_gap
    if p.pitch and count > max(_side(p), _FEW):  # packed, they would have too few positions to choose from
        spacing = max(spacing, min(gap + 2 * (1 - _side(p) / count) * p.pitch, p.last_x / count))
    slope = abs(turns_per_metre(p, target, centre))
    middle = (count - 1) // 2
    in_phase = False
    if slope * gap * (count - 1) > NEARLY_IN_PHASE:
        half_step = max(np.ceil(gap * slope) / slope, spacing) / 2 if count % 2 == 0 else 0.0
        first = middle
        x = centre - half_step
        for _ in range(2):  # if they run over an end, they start again from it
            in_phase = _line_up(p, target, spacing, first, x, antennas)
            if in_phase:
                break
            first, x = (count - 1, p.last_x) if antennas[0] >= 0 else (0, 0.0)
    if not in_phase:
        for a in range(count):
            antennas[a] = centre + (a - (count - 1) / 2) * gap
    project_antennas(p, antennas, scratch.pools)
    if p.pitch and count > 1:
        _choose_pitches(p, target, antennas, scratch)
        project_antennas(p, antennas, scratch.pools)


@direct
@kernel
def _gather_all(
    p: Params, waveguides: Array, centres: Array, targets: Array, out: Array, scratch: FocusScratch
) -> None:
    for w in range(len(out)):
        for n in range(out.shape[1]):
            target = target_at(p, waveguides[w, n], targets[w, n, X], targets[w, n, Y])
            gather(p, target, centres[w, n], 0.0, out[w, n], scratch)


def focus(config: Config, waveguides: ArrayLike, centres: ArrayLike, targets: ArrayLike) -> Array:
    """Antennas, (..., N, L), that stand round each waveguide's centre and are in phase at its target.

    The result is always feasible. Near an end of the waveguide the antennas move inward. If the waveguide is
    too short to hold them in phase, they stand at their least gap. With `antenna_pitch` they take the nearby
    positions whose phases agree best, and many antennas spread out to have a choice.

    Args:
        config: The room.
        waveguides: Their y in metres, (..., N). Give the exact ones after the motors' move.
        centres: An x on each waveguide, (..., N).
        targets: A point on the floor for each waveguide, (..., N, 2). The leading axes broadcast.
    """
    count = checked_config(config).num_waveguides
    per_waveguide = config.antennas_per_waveguide
    batch, (waveguides, centres, targets) = flat_batches(
        ("waveguides", waveguides, (count,), "one y per waveguide"),
        ("centres", centres, (count,), "one x per waveguide"),
        ("targets", targets, (count, 2), "x and y for each waveguide"),
    )
    out = np.empty((len(waveguides), count, per_waveguide))
    _gather_all(params(config), waveguides, centres, targets, out, focus_scratch(config))
    return out.reshape(*batch, count, per_waveguide)
