"""Searches for the best *way* of the waveguides through an episode whose users are known: a layout for each
block.

Each round varies the best way so far, which gives each block some layouts. Dynamic programming then finds the
best way through those, on the phase-free estimate. The best way so far is among them, so no round loses.
"""

import math

import numpy as np

from pass_gym._base.arrays import Array, owned
from pass_gym._base.compiled import kernel
from pass_gym._envs.action import tuning_seconds
from pass_gym._search.layouts import best_layouts, best_within, nearest_reachable
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params, params
from pass_gym.baselines._searches.typical import estimate_cost

_WORK = (
    7e7  # for each block, in the units of `estimate_cost`. It fixes the rounds, as a clock would not repeat
)
_LEAST_ROUNDS = 8
_MOST_ROUNDS = 250
_SHIFTS = 3  # in time, each way
_NUDGES = 6
_DETOURS = 9
_VARIANTS = 1 + 2 * _SHIFTS + _NUDGES + _DETOURS


@kernel
def _find_best(
    p: Params, least_delay: float, start: Array, layouts: Array, values: Array, worth: Array, origins: Array
) -> None:
    """Write the most that can be earned up to each of the layouts, (T, C, N), and the layout before it."""
    blocks, variants, count = layouts.shape
    for t in range(blocks):
        choices = variants if t else 1
        for c in range(variants):
            worth[t, c] = -math.inf
            for origin in range(choices):
                before = layouts[t - 1, origin] if t else start
                longest = travel = 0.0
                for n in range(count):
                    metres = abs(layouts[t, c, n] - before[n])
                    longest = max(longest, metres)
                    travel += metres
                share = max(longest / p.waveguide_speed, least_delay) / p.block_duration
                reward = (1 - share) * values[t, c] - p.energy_weight * p.motor_energy_per_m * travel
                total = reward + (worth[t - 1, origin] if t else 0.0)
                if share <= 1 + 1e-5 and total > worth[t, c]:
                    worth[t, c] = total
                    origins[t, c] = origin


def _best_variants(config: Config, start: Array, layouts: Array, values: Array) -> Array:
    """Return the index of the layout that the best way takes in each block."""
    worth = np.empty(values.shape)
    origins = np.zeros(values.shape, np.int64)
    start, layouts, values = owned(start, layouts, values)
    _find_best(params(config), tuning_seconds(config), start, layouts, values, worth, origins)
    chosen = np.empty(len(values), np.int64)
    chosen[-1] = worth[-1].argmax()
    for t in range(len(values) - 1, 0, -1):
        chosen[t - 1] = origins[t, chosen[t]]
    return chosen


def _spread(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Array:
    """Draw evenly on a logarithmic scale."""
    return np.exp(rng.uniform(math.log(low), math.log(max(low, high)), size))


def _stretches(rng: np.random.Generator, blocks: int) -> tuple[Array, Array, Array]:
    """Cut the episode at random. Returns each block's stretch, and each stretch's first block and end."""
    is_first = rng.random(blocks) < 1 / _spread(rng, 2, blocks / 2)
    is_first[0] = True
    firsts = np.flatnonzero(is_first)
    return is_first.cumsum() - 1, firsts, np.append(firsts[1:], blocks)


def _some_waveguides(rng: np.random.Generator, stretches: int, count: int) -> Array:
    """Choose one waveguide, or a run of neighbours, for each stretch."""
    middles = rng.integers(count, size=(stretches, 1))
    half_widths = rng.choice([0, 0, 0.5, count / 4, count], size=(stretches, 1))
    return np.abs(np.arange(count) - middles - half_widths % 1) <= half_widths


def _shifted(rng: np.random.Generator, way: Array) -> list[Array]:
    """Return the way with its moves earlier and later: those of all waveguides, or of some."""
    blocks, count = way.shape
    variants = []
    for shift in 1, *_spread(rng, 1, blocks / 4, _SHIFTS - 1).round().astype(int):
        shifts = _some_waveguides(rng, 1, count) if rng.random() < 0.5 else True
        for times in np.arange(blocks) - shift, np.arange(blocks) + shift:
            variants.append(np.where(shifts, way[times.clip(0, blocks - 1)], way))
    return variants


def _nudged(config: Config, rng: np.random.Generator, way: Array) -> list[Array]:
    """Return the way with some waveguides a little to either side."""
    variants: list[Array] = []
    for _ in range(_NUDGES // 2):
        stretch, firsts, _ = _stretches(rng, len(way))
        most = min(config.block_duration * config.waveguide_speed, config.height)
        metres = _spread(rng, most / 30, most, len(firsts))[:, None]
        offsets = (metres * _some_waveguides(rng, len(firsts), way.shape[1]))[stretch]
        variants += way - offsets, way + offsets
    return variants


def _detour(config: Config, rng: np.random.Generator, users: Array, way: Array) -> Array:
    """Return a way that, in each stretch, ramps to a layout which suits one of its blocks, and back."""
    blocks, count = way.shape
    stretch, firsts, ends = _stretches(rng, blocks)
    suited = rng.integers(firsts, ends)
    reaches = _spread(rng, config.height / 10, config.size_y, len(firsts))[:, None]
    goals = best_within(config, users[suited], way[suited], reaches)
    kind = rng.random()
    if kind < 0.25:  # the waveguides stand still
        goals = way[suited]
    elif kind < 0.4:  # anywhere, to get out of a shadow that no estimate leads out of
        goals = way[suited] + reaches * rng.uniform(-1, 1, goals.shape)
    moves = (goals[stretch] - way) * _some_waveguides(rng, len(firsts), count)[stretch]
    times = np.arange(blocks)
    until_end = np.where(ends[stretch] < blocks, ends[stretch] - times, blocks)
    ramp = np.minimum(times - firsts[stretch] + 1, until_end)[:, None]
    reach = config.block_duration * config.waveguide_speed * rng.choice([1, 0.5, 0.2])
    return way + np.clip(moves, -ramp * reach, ramp * reach)


def _values(config: Config, users: Array, layouts: Array, known: Array) -> Array:
    """Return the estimates of the layouts, (T, C, N). Those of each block's first are `known`."""
    values = known[:, None].repeat(layouts.shape[1], axis=1)
    times, variants = np.nonzero((layouts != layouts[:, :1]).any(axis=2))
    values[times, variants] = best_layouts(config, users[times], layouts[times, variants], sweeps=2).values
    return values


def best_way(config: Config, users: Array, start: Array, first_ways: list[Array]) -> Array:
    """Return a way, (T, N), for users (T, K, 2). The search begins with ways that the motors can follow."""
    rng = np.random.default_rng(0)
    blocks, count = first_ways[0].shape
    times = np.arange(blocks)
    way = first_ways[0]
    earned = best_layouts(config, users, way, sweeps=2).values
    variants = first_ways[1:]
    rounds = int(np.clip(_WORK / (_VARIANTS * estimate_cost(config)), _LEAST_ROUNDS, _MOST_ROUNDS))
    for _ in range(rounds):
        wanted = np.stack([way, *variants], axis=1)
        here = way.repeat(wanted.shape[1], axis=0)
        layouts = nearest_reachable(config, here, wanted.reshape(-1, count)).reshape(wanted.shape)
        values = _values(config, users, layouts, earned)
        chosen = _best_variants(config, start, layouts, values)
        way = layouts[times, chosen]
        earned = values[times, chosen]
        detours = [_detour(config, rng, users, way) for _ in range(_DETOURS)]
        variants = [*_shifted(rng, way), *_nudged(config, rng, way), *detours]
    return way
