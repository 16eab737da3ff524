"""What searches need beyond the paper's link in an empty room. Kernels take None for it by default."""

from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, scratch_array
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._physics.obstacles import boxes_of
from pass_gym._settings.config import Config
from pass_gym._settings.params import is_papers_link, search_params


class AnyLinkScratch(NamedTuple):
    """One thread's working memory. Users are indexed by seat, and the last axis of lanes by candidate."""

    boxes: Array
    values: Array
    """Costs, and then rates."""
    traces: Array
    slot_scores: Array
    squares: Array
    users: Array
    amplitudes: Array
    """[seat, n]: from each waveguide, with its antennas in phase."""
    column: Array
    gains: Array
    sums: Array
    """[i, j]: Σₙ amplitudes[i, n] · amplitudes[j, n] over those that stay; `peaks` has its largest term."""
    peaks: Array
    trials: Array
    """The candidates' x for each antenna, and in the last row their y."""
    repeats: Array


def needs_any_link(config: Config) -> bool:
    return bool(config.obstacles or config.antenna_pitch) or not is_papers_link(search_params(config))


def any_link_scratch(config: Config, points: int = 0) -> AnyLinkScratch:
    """For grids of up to `points`."""
    users = config.num_users
    per_waveguide = config.antennas_per_waveguide
    slots = int(search_params(config)["slots"])
    return AnyLinkScratch(
        boxes=boxes_of(config),
        values=scratch_array((users, WIDTH), np.float32),
        traces=scratch_array((slots,)),
        slot_scores=scratch_array((slots, padded(points + 1) + WIDTH), np.float32),
        squares=scratch_array((users, WIDTH)),
        users=scratch_array((users, 2)),
        amplitudes=scratch_array((users, padded(config.num_waveguides)), np.float32),
        column=scratch_array((users, WIDTH), np.float32),
        gains=scratch_array((users, WIDTH), np.float32),
        sums=scratch_array((users, users), np.float32),
        peaks=scratch_array((users, users), np.float32),
        trials=scratch_array((per_waveguide + 1, WIDTH), np.float32),
        repeats=scratch_array((per_waveguide,), bool),
    )
