"""The period of `two-timescale` that suits a room.

The scheme plans and moves on tracks that no episode shares. In place of its antenna search, which would take
far longer, the phase-free estimate scores each block.
"""

import dataclasses
import functools

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._physics.placement import initial_placement
from pass_gym._search.layouts import best_layouts
from pass_gym._settings.config import Config, FixedModel, movable_mask, without_task
from pass_gym.baselines._searches.on_average import estimate_cost
from pass_gym.baselines._searches.statistical import statistical_waveguides
from pass_gym.baselines._searches.typical import for_fitting, typical_tracks

_PERIODS = 200, 100, 40, 20, 10, 5, 3, 2, 1
_MOST_TRACKS = 16
_WORK = 1e6  # in the units of `estimate_cost`. It fixes the number of tracks, since a clock would not repeat
_HOPELESS = 0.03  # so far below the best, shorter periods are not tried


def _mean_reward(config: Config, track: Array, period: int) -> float:
    """Of one episode, whose users are `track`, (blocks, K, 2)."""
    here = goal = initial_placement(config).waveguides
    reach = config.block_duration * config.waveguide_speed
    layouts = [here]
    for block, users in enumerate(track):
        if block % period == 0:
            goal = statistical_waveguides(config, users, here, 1)
        here = here + np.clip(goal - here, -reach, reach)
        layouts.append(here)
    travel = np.abs(np.diff(layouts, axis=0))
    rates = best_layouts(config, track, np.array(layouts[1:]), sweeps=2).values
    energy = config.motor_energy_per_m * travel.sum(axis=1)
    return float(np.mean((1 - travel.max(axis=1) / reach) * rates - config.energy_weight * energy))


def _best_period(config: Config) -> int:
    count = int(np.clip(_WORK / estimate_cost(config), 1, _MOST_TRACKS))
    tracks = typical_tracks(config, count)
    rewards: dict[int, float] = {}
    for period in _PERIODS:
        rewards[period] = float(np.mean([_mean_reward(config, track, period) for track in tracks]))
        best = max(rewards.values())
        if period < 20 and rewards[period] < best - _HOPELESS * abs(best):
            break
    return max(rewards, key=lambda period: rewards[period])


_kept_period = functools.lru_cache(maxsize=64)(_best_period)


def period_for(config: Config) -> int:
    """It is the same in every process."""
    if not movable_mask(config).any():
        return EPISODE_STEPS
    room = dataclasses.replace(without_task(for_fitting(config)), rician_factor_db=None, path_model=None)
    if isinstance(room.mobility, str | FixedModel):
        return _kept_period(room)
    return _best_period(room)  # the user's model may have changed since the last call
