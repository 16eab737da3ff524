"""Turns aims into antenna positions, as `inputs` describes. Stored weights depend on every detail here."""

import math
from typing import NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, owned
from pass_gym._base.compiled import direct, inline, inner, kernel
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._base.numbers import clip, sort
from pass_gym._envs.aiming import gather_within_reach
from pass_gym._envs.observation import Scene
from pass_gym._physics.focusing import (
    FocusScratch,
    Target,
    flight,
    focus_scratch,
    target_at,
    turns,
    turns_per_metre,
)
from pass_gym._physics.motors import antenna_reach, motor_time, project_antennas
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params, params
from pass_gym.agents._networks.aim_inputs import SHARED, SPLIT, AimView

_WIDEST, _FURTHEST = 0.25, 0.3  # in heights: a group of antennas, and its shift


class _World(NamedTuple):
    """One world's arrays, or with a first axis those of a batch."""

    users: Array
    waveguides: Array
    antennas: Array
    spill: Array
    shadows: Array
    partners: Array
    stretches: Array


class _Scratch(NamedTuple):
    gains: Array
    """What each user can expect from all waveguides."""
    column: Array
    """The channel from one waveguide to each user."""
    overlaps: Array
    """Entry [k, j] is the inner product of two users' channels, over the waveguides that have been placed."""
    paths: Array
    """Two numbers for each user and antenna of one waveguide, in whole lanes."""
    strengths: Array
    """How much each waveguide that is still to be placed adds to an overlap."""
    focus: FocusScratch


@inline
def _target(p: Params, world: _World, n: int, k: int) -> Target:
    return target_at(p, world.waveguides[n], world.users[k, X], world.users[k, Y])


@inline
def _in_sight(world: _World, n: int, k: int, x: float) -> float:
    return clip(x, world.stretches[n, k, LOW], world.stretches[n, k, HIGH])


@inner
def _radiate(p: Params, world: _World, n: int, k: int, antennas: Array, s: _Scratch) -> None:
    """The column's entries for the users in the slot of user k."""
    paths = s.paths
    at = 0
    mates = range(k % p.slots, len(s.column), p.slots)
    for j in mates:
        target = _target(p, world, n, j)
        root = math.sqrt(world.shadows[n, k, j])
        for x in antennas:
            phase = turns(p, target, x)
            paths[0, at] = phase - np.rint(phase)
            paths[1, at] = root / flight(target, x)
            at = at + 1
    for i in range(0, at, WIDTH):
        cos, sin = lanes.cos_sin(lanes.load(paths, (0, i)))
        amplitude = lanes.load(paths, (1, i))
        lanes.store(paths, (0, i), cos * amplitude)
        lanes.store(paths, (1, i), sin * amplitude)
    at = 0
    for j in range(len(s.column)):
        s.column[j] = 0j
    for j in mates:
        for _ in antennas:
            s.column[j] = s.column[j] + complex(paths[0, at], paths[1, at])
            at = at + 1


@inline
def _shifted(p: Params, world: _World, n: int, k: int, centre: float, s: _Scratch) -> float:
    """The nearest centre at which this waveguide opposes user k's largest overlap with another user.

    Zero forcing wastes power on users whose channels overlap. A shift changes the other's phase against that
    of user k, and Newton's method finds the shift for a given change.
    """
    j = k
    most = 0.0
    for i in range(len(s.column)):
        weight = abs(s.overlaps[k, i] * s.column[i]) / s.gains[i]
        if i != k and weight > most:
            j = i
            most = weight
    user = _target(p, world, n, k)
    other = _target(p, world, n, j)
    x = centre
    change = -s.overlaps[k, j] * s.column[k] * s.column[j].conjugate()
    wanted = turns(p, other, x) - turns(p, user, x) + math.atan2(change.imag, change.real) / (2 * math.pi)
    for _ in range(2):
        slope = turns_per_metre(p, other, x) - turns_per_metre(p, user, x)
        if slope != 0:
            x += (wanted - turns(p, other, x) + turns(p, user, x)) / slope
        x = clip(x, centre - _FURTHEST * p.height, centre + _FURTHEST * p.height)
    return x


@inline
def _neediest(spill: Array, k: int, gains: Array) -> int:
    """The user whose cost falls most with half of the antennas, which give a quarter of the power."""
    j = k
    most = 0.0
    for i in range(len(gains)):
        saved = 1 / gains[i] - 1 / (gains[i] + spill[i, i] / 4)
        if i != k and saved > most:
            j = i
            most = saved
    gains[j] += spill[j, j] / 4
    gains[k] -= spill[k, k] * 0.75
    return j


@inner
def _place(p: Params, world: _World, n: int, aim: Array, reach: float, antennas: Array, s: _Scratch) -> None:
    k = int(aim[0])
    kind = int(aim[1]) // 2
    shift = int(aim[1]) % 2
    count = len(antennas)
    user = _target(p, world, n, k)
    partner = _target(p, world, n, int(world.partners[n, k]))
    now = world.antennas[n]
    centre = _in_sight(world, n, k, user.x + aim[2] * math.copysign(p.height, partner.x - user.x))
    first = 0
    end = count
    spacing = 0.0
    if kind == SHARED and partner.x != user.x:  # over this spacing, the partner's phase slips by one turn
        beat = 1 / abs(turns_per_metre(p, partner, centre) - turns_per_metre(p, user, centre))
        spacing = min(beat, _WIDEST * p.height / count)
    elif kind == SPLIT and count > 1 and len(s.gains) > 1:
        j = _neediest(world.spill[n], k, s.gains)
        half = count // 2
        other = _target(p, world, n, j)
        spot = _in_sight(world, n, j, other.x)
        first, end, low, high = (
            (half, count, 0, half) if spot < centre else (0, count - half, count - half, count)
        )
        gather_within_reach(p, other, spot, 0.0, reach, now[low:high], antennas[low:high], s.focus)
    own = antennas[first:end]
    for again in range(1 + shift):
        if again:
            centre = _shifted(p, world, n, k, (own[0] + own[-1]) / 2, s)
        gather_within_reach(p, user, centre, spacing, reach, now[first:end], own, s.focus)
        _radiate(p, world, n, k, antennas, s)
    sort(antennas)
    project_antennas(p, antennas, s.focus.pools)
    for i in range(k % p.slots, len(s.column), p.slots):
        for j in range(k % p.slots, len(s.column), p.slots):
            s.overlaps[i, j] += s.column[i].conjugate() * s.column[j]


@direct
@kernel
def _place_all(p: Params, b: _World, entries: Array, aims: Array, out: Array, s: _Scratch) -> None:
    worlds, tries, count, _ = out.shape
    for w in range(worlds):
        world = _World(
            b.users[w],
            b.waveguides[w],
            b.antennas[w],
            b.spill[w],
            b.shadows[w],
            b.partners[w],
            b.stretches[w],
        )
        reach = antenna_reach(p, motor_time(p, entries[w]))
        for t in range(tries):
            for j in range(len(s.gains)):
                s.gains[j] = 0.0
                for n in range(count):
                    s.gains[j] += world.spill[n, int(aims[w, t, n, 0]), j]
                for i in range(len(s.gains)):
                    s.overlaps[i, j] = 0j
            for n in range(count):
                k = int(aims[w, t, n, 0])
                s.strengths[n] = world.spill[n, k, k] * world.spill[n, k, int(world.partners[n, k])]
            for _ in range(count):  # the weak come last, and mend what overlap the strong have left
                n = 0
                for i in range(count):
                    n = i if s.strengths[i] > s.strengths[n] else n
                s.strengths[n] = -1.0
                _place(p, world, n, aims[w, t, n], reach, out[w, t, n], s)


def antennas_of(config: Config, seen: Scene, view: AimView, entries: Array, aims: Array) -> Array:
    """Return the antennas, (W, T, N, L), for T tries of aims, (W, T, N, 3).

    `entries` are the first 1 + N of the actions.
    """
    out = np.empty((*aims.shape[:3], config.antennas_per_waveguide))
    people = config.num_users
    batch = owned(
        seen.users,
        seen.placement.waveguides,
        seen.placement.antennas,
        view.spill,
        view.shadows,
        view.partners,
        view.stretches,
    )
    scratch = _Scratch(
        np.empty(people),
        np.empty(people, complex),
        np.empty((people, people), complex),
        np.zeros((2, padded(people * config.antennas_per_waveguide)), np.float32),
        np.empty(config.num_waveguides),
        focus_scratch(config),
    )
    entries, aims = owned(entries, aims)
    _place_all(params(config), _World(*batch), entries, aims, out, scratch)
    return out
