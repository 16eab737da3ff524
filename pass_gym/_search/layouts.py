"""The phase-free estimate for batches of worlds: what planners and wrappers ask of it."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, owned
from pass_gym._base.compiled import direct, kernel
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._base.numbers import clip
from pass_gym._physics.motors import project_waveguides
from pass_gym._physics.obstacles import boxes_of
from pass_gym._physics.path_loss import sight_amplitude
from pass_gym._physics.placement import empty_pools
from pass_gym._search.any_link import AnyLinkScratch, any_link_scratch
from pass_gym._search.estimate import arrange
from pass_gym._search.limits import pinned, waveguide_limits
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.params import Params, params, search_params

THERE = 1e-6
"""Of the room's width: a waveguide this near has arrived, as far as float32 shows."""


class Layouts(NamedTuple):
    waveguides: Array
    antennas: Array
    values: Array
    """The estimate of the objective."""


@direct
@kernel
def _arrange_all(
    p: Params, users: Array, limits: Array, sweeps: int, link: AnyLinkScratch, out: Layouts
) -> None:
    for w in range(len(users)):
        out.values[w] = arrange(p, users[w], out.waveguides[w], out.antennas[w], limits[w], sweeps, link)


@functools.lru_cache(maxsize=16)
def _memory(config: Config, thread: int) -> AnyLinkScratch:
    return any_link_scratch(config)


def best_layouts(
    config: Config, users: Array, waveguides: Array, limits: Array | None = None, sweeps: int = 4
) -> Layouts:
    """For users (W, K, 2), from waveguides (W, N) that stay without `limits`. It ignores spacing."""
    limits = pinned(waveguides) if limits is None else limits
    users, waveguides, limits = owned(users, waveguides, limits)
    antennas = np.empty((*waveguides.shape, config.antennas_per_waveguide))
    out = Layouts(waveguides, antennas, np.empty(len(users)))
    _arrange_all(search_params(config), users, limits, sweeps, _memory(config, threading.get_ident()), out)
    return out


@kernel
def _space_all(p: Params, movable: Array, waveguides: Array, pools: Array) -> None:
    for w in range(len(waveguides)):
        project_waveguides(p, movable, waveguides[w], pools)


def in_order(config: Config, waveguides: Array) -> Array:
    """The nearest feasible waveguides, (W, N). Sorting never lengthens the longest move to them."""
    (result,) = owned(np.sort(waveguides, axis=1))
    _space_all(params(config), movable_mask(config), result, empty_pools(config))
    return result


def nearest_reachable(config: Config, here: Array, goals: Array) -> Array:
    """The feasible layouts nearest to `goals`, (W, N), that move no fixed waveguide and pass none."""
    limits = waveguide_limits(config, here)
    layouts = in_order(config, np.clip(goals, limits[..., LOW], limits[..., HIGH]))
    return np.where(np.abs(layouts - here) > THERE * config.size_y, layouts, here)


def best_within(config: Config, users: Array, waveguides: Array, reach: float | Array) -> Array:
    """The feasible waveguides with the best estimate, none further than `reach` from where it is."""
    limits = waveguide_limits(config, waveguides, reach)
    return in_order(config, best_layouts(config, users, waveguides, limits).waveguides)


def best_within_each(config: Config, users: Array, here: Array, reaches: Array) -> Array:
    """A planner's candidates, (W, C, N): `best_within` for each of C reaches."""
    count = len(reaches)
    limits = np.tile(reaches, len(here))[:, None]
    layouts = best_within(config, users.repeat(count, axis=0), here.repeat(count, axis=0), limits)
    return layouts.reshape(len(here), count, here.shape[1])


def toward_each(goals: Array, here: Array, reaches: Array) -> Array:
    """More candidates, (W, C, N): as far toward the goals as each of C reaches allows."""
    start = here[:, None]
    return np.clip(goals[:, None], start - reaches[:, None], start + reaches[:, None])


@kernel
def path_amplitudes(p: Params, boxes: Array, users: Array, waveguides: Array, out: Array) -> None:
    for w in range(len(users)):
        for k in range(users.shape[1]):
            x = lanes.cast(clip(users[w, k, X], 0.0, p.size_x), out)
            for n in range(0, out.shape[2], WIDTH):
                y = lanes.load(waveguides, (w, n))
                lanes.store(out, (w, k, n), sight_amplitude(p, boxes, users[w, k, X], users[w, k, Y], x, y))


def gain_scale(config: Config) -> np.float32:
    """It makes the square of a path's amplitude 1 from right above."""
    return np.float32(config.antennas_per_waveguide * config.height**2)


def path_gains(config: Config, users: Array, waveguides: Array) -> Array:
    """[w, n, k]: the power gain from the nearest point of the waveguide, over that from right above."""
    count = config.num_waveguides
    width = padded(config.num_waveguides)
    rows = np.empty((len(users), width), np.float32)
    out = np.empty((*users.shape[:2], width), np.float32)
    rows[:, :count] = waveguides
    rows[:, count:] = waveguides[:, -1:]
    path_amplitudes(params(config), boxes_of(config), owned(users)[0], rows, out)
    return out[..., :count].swapaxes(1, 2) ** 2 * gain_scale(config)
