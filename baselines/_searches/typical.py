"""What suits a room's users on average: one layout of waveguides, and the period of `two-timescale`."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.action import action_size
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._physics.placement import initial_placement
from pass_gym._search.layouts import best_layouts, best_within, in_order
from pass_gym._settings.config import Config, FixedModel, movable_mask, slot_count, without_task
from pass_gym._traces.mobility import Trace
from pass_gym._users.mobility import advance_model, drawn_step, start_model
from pass_gym.baselines._searches.paper import statistical_waveguides

# Draws of a room's users that no episode shares.

_DRAWS = 1024
_FIRST_SEED = 2**31  # above those of tuning and tests, and below those of training
_EPISODES = 32  # that are played of a trace, or of the user's mobility model


class Typical(NamedTuple):
    """Where the users are in some block of an episode, and in the block after it. Each is (D, K, 2)."""

    users: Array
    next_users: Array


def some(draws: Array, count: float) -> Array:
    """Return at most so many of the draws, from all over the list."""
    return draws[:: math.ceil(len(draws) / max(count, 1))]


def for_fitting(config: Config) -> Config:
    """The room from which to draw. For a part of a trace, its users are those that the part has left out."""
    rest = config.mobility._rest(config.num_users) if isinstance(config.mobility, Trace) else None
    return config if rest is None else dataclasses.replace(config, mobility=rest)


def _keys(count: int) -> list[int]:
    """States of random streams. No seed of an episode gives this sequence, because of its spawn key."""
    return np.random.SeedSequence(0, spawn_key=(1, 1)).generate_state(count, np.uint64).tolist()


def _steps_of_an_episode(config: Config, key: int) -> Array:
    """Return the steps of a mobility model that is written in Python, (blocks, 2, K, 2)."""
    running, (users, _) = start_model(config, key, None)
    track = [users]
    for _ in range(EPISODE_STEPS):
        users, _ = advance_model(config, running, users)
        track.append(users)
    return np.stack([track[:-1], track[1:]], axis=1)


def typical_users(config: Config) -> Typical:
    if isinstance(config.mobility, str):  # the built-in models start in their steady state
        steps = np.array([drawn_step(config, key) for key in _keys(_DRAWS)])
    else:
        steps = np.concatenate([_steps_of_an_episode(config, key) for key in _keys(_EPISODES)])
    steps = some(steps, _DRAWS)
    return Typical(steps[:, 0], steps[:, 1])


def typical_tracks(config: Config, count: int) -> Array:
    """Where the users are in each block of so many episodes, (count, blocks, K, 2)."""
    room = dataclasses.replace(
        config, objective="max-min", rate_model=None, precoder="mrt", power_allocation=None
    )
    envs = PassVectorEnv(count, room, max_episode_steps=-1, num_threads=1)
    envs.reset(seed=_FIRST_SEED)
    resting = np.zeros((count, action_size(room)))
    blocks = []
    for _ in range(EPISODE_STEPS):
        blocks.append(envs.users)
        envs.step(resting)
    return np.stack(blocks, axis=1)


# The one layout of waveguides that serves a room's users best on average.
#
# It maximises the mean of the phase-free estimate over draws of the users. The search starts from the
# quantiles of the users' y, and then moves one waveguide at a time.

_STRETCHES = (0, 0.4, 0.7, 0.82, 0.92, 1, 1.08)  # of a start, about its middle
_STEPS = (0.3, 0.15, 0.07)  # of each sweep, as shares of the mean distance between waveguides
_JUMPS = 12  # places across the room that each waveguide tries, if boxes cast shadows
_WORK = 1e9  # in the units of `estimate_cost`. It fixes the number of draws, as a clock would not repeat
_LEAST_DRAWS = 32
_FOLLOWED_DRAWS = 256
_DOUBT = 1.5  # standard errors, which are taken off a move's mean gain


class Habits(NamedTuple):
    """What a room's users do on average, as far as it matters to the waveguides."""

    layout: tuple[float, ...]
    """Each waveguide's y, whether or not it has a motor."""
    following_gain: float
    """The share of the estimate that this layout loses against the best one for each block."""
    following_speed: float
    """The quickest waveguide must go so many m/s on average, to keep up with the users."""


def _estimates(config: Config, users: Array, layouts: Array) -> Array:
    """Return the estimate of each of the layouts, (C, N), for each draw of the users, (D, K, 2).

    Its shape is (C, D).
    """
    tiled = (np.tile(layout, (len(users), 1)) for layout in layouts)
    return np.array([best_layouts(config, users, one, sweeps=2).values for one in tiled])


def estimate_cost(config: Config) -> float:
    """Return the cost of one estimate, roughly in nanoseconds."""
    users, antennas = config.num_users, config.antennas_per_waveguide
    pairs = users * users / slot_count(config)
    paths = users * antennas * (1 + len(config.obstacles))
    return config.num_waveguides * (1000 + 50 * paths + pairs * (30 + config.num_waveguides))


def _starts(config: Config, users: Array) -> Array:
    """The quantiles of the users' y, and even steps over the same span, each at several stretches."""
    count = config.num_waveguides
    quantiles = np.quantile(users[..., Y], (np.arange(count) + 0.5) / count)
    rows = quantiles, np.linspace(quantiles[0], quantiles[-1], count)
    starts = [row.mean() + stretch * (row - row.mean()) for row in rows for stretch in _STRETCHES]
    return in_order(config, np.array(starts))


def _sweep(config: Config, users: Array, layout: Array, places: Array) -> Array:
    """Each waveguide in turn tries its row of `places`. It moves only for a gain that is hardly luck."""
    (present,) = _estimates(config, users, layout[None])
    for start, tried in zip(layout, places, strict=True):
        layouts = np.tile(layout, (len(tried), 1))
        layouts[:, np.abs(layout - start).argmin()] = tried  # an earlier one may have passed it
        layouts = in_order(config, layouts)
        values = _estimates(config, users, layouts)
        gains = values - present
        sure_gains = gains.mean(axis=1) - _DOUBT * gains.std(axis=1) / math.sqrt(len(users))
        if sure_gains.max() > 0:
            best = sure_gains.argmax()
            layout, present = layouts[best], values[best]
    return layout


def _search(config: Config, users: Array) -> Array:
    count, size = config.num_waveguides, config.size_y
    affordable = _WORK / estimate_cost(config)

    starts = _starts(config, users)
    values = _estimates(config, some(users, affordable / 2 / len(starts)), starts)
    layout = starts[values.mean(axis=1).argmax()]

    jumps = _JUMPS if config.obstacles else 0
    users = some(users, affordable / (count * (jumps + 2 * len(_STEPS))))
    if len(users) < _LEAST_DRAWS:
        return layout
    if jumps:
        across = (np.arange(jumps) + 0.5) / jumps * size
        layout = _sweep(config, users, layout, np.tile(across, (count, 1)))
    for step in _STEPS:
        layout = _sweep(config, users, layout, layout[:, None] + np.array([-step, step]) * size / count)
    return layout


def _following_gain(config: Config, users: Array, layout: Array) -> float:
    users = some(users, min(_FOLLOWED_DRAWS, _WORK / estimate_cost(config) / 8))
    fixed = np.tile(layout, (len(users), 1))
    following = best_within(config, users, fixed, math.inf)
    fixed_value = best_layouts(config, users, fixed, sweeps=2).values.mean()
    following_value = best_layouts(config, users, following, sweeps=2).values.mean()
    return float(1 - fixed_value / following_value) if following_value > 0 else 0.0


def _habits(config: Config) -> Habits:
    typical = typical_users(config)
    free = dataclasses.replace(config, movable_waveguides=None, waveguide_speed=1)
    layout = _search(free, typical.users)
    # Where two users cross, their waveguides swap roles. So it is the sorted positions that are followed.
    shifts = np.sort(typical.next_users[..., Y]) - np.sort(typical.users[..., Y])
    speed = np.abs(shifts).max(axis=1).mean() / config.block_duration
    return Habits(tuple(layout.tolist()), _following_gain(free, typical.users, layout), float(speed))


_kept_habits = functools.lru_cache(maxsize=64)(_habits)


def habits_of(config: Config) -> Habits:
    """They are the same in every process."""
    config = for_fitting(config)
    if isinstance(config.mobility, str | FixedModel):
        return _kept_habits(config)
    return _habits(config)  # the user's model may have changed since the last call


# The period of `two-timescale` that suits a room.
#
# The scheme plans and moves on tracks that no episode shares. In place of its antenna search, which would
# take far longer, the phase-free estimate scores each block.

_PERIODS = 200, 100, 40, 20, 10, 5, 3, 2, 1
_MOST_TRACKS = 16
_PERIOD_WORK = (
    1e6  # in the units of `estimate_cost`. It fixes the number of tracks, since a clock would not repeat
)
_HOPELESS = 0.03  # so far below the best, shorter periods are not tried


def _mean_reward(config: Config, track: Array, period: int) -> float:
    """Return the mean reward of one episode, whose users are `track`, (blocks, K, 2)."""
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
    count = int(np.clip(_PERIOD_WORK / estimate_cost(config), 1, _MOST_TRACKS))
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
