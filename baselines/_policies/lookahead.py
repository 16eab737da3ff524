"""The hand-made yardstick for learning: it weighs a move against the time that its gain will last."""

import dataclasses
import functools
import math

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.observation import Scene
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._search.layouts import best_layouts, best_within, in_order
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.record import SUM_RATE, search_params
from pass_gym._users.distributions import SPOT_RADIUS
from pass_gym._users.draws import drawn_users
from pass_gym.baselines._policies.policy import Planner
from pass_gym.baselines._policies.stays import calm_seconds, walking

# Tuned on all of the named scenarios together.
_AFTERLIFE = 1.0  # the standing users' gain that outlasts the next departure, in calm times
_WALK_HEIGHTS = 2.2  # a walker has left a waveguide behind after this many heights
_LEAD = 0.3  # of the lasting time: where walkers are taken to be meanwhile
_KEEPING_UP = 0.7  # the share of a gain on walkers that later moves will keep
_HEDGE, _WALK_HEDGE = 5.0, 1.0  # the weight of straying from home, if all stand and if all walk
_REACHES = np.array([0.02, 0.05, 0.1, 0.16, 0.25, 0.4, 0.65, 1, 2, 5, 12, 30, 80])  # in blocks of travel


@functools.lru_cache(maxsize=8)
def _home(config: Config) -> Array:
    """The layout that is readiest for anyone: the quantiles of where users are drawn."""
    still = dataclasses.replace(config, mobility="static", obstacles=())
    drawn = [drawn_users(still, key)[:, Y] for key in range(1, 400)]
    shares = (np.arange(config.num_waveguides) + 0.5) / config.num_waveguides
    return np.quantile(np.concatenate(drawn), shares)


def _keep_their_y(config: Config) -> bool:
    """Users who stand for good, or walk only along the waveguides, never leave a layout behind."""
    along = config.user_distribution == "horizontal" and isinstance(config.mobility, str)
    return config.mobility == "static" or (along and not config.obstacles)


def lasting_seconds(config: Config, seen: Scene) -> Array:
    """How long after this block the users will still be about where a layout expects them, (W,)."""
    longest = EPISODE_STEPS * config.block_duration  # a later gain would come after the end
    if _keep_their_y(config):
        return np.full(len(seen.users), longest)
    walks = walking(seen)
    speeds = np.linalg.norm(seen.velocities, axis=-1).max(axis=1)
    longest_rest = seen.rest_times.max(axis=1, keepdims=True)
    calm = calm_seconds(
        config, dataclasses.replace(seen, rest_times=np.where(walks, longest_rest, seen.rest_times))
    )
    leaving = np.where(walks.all(axis=1), 0.0, 1 / np.maximum(calm * (1 + _AFTERLIFE), config.block_duration))
    return 1 / np.maximum(leaving + speeds / (_WALK_HEIGHTS * config.height), 1 / longest)


def _jitter_gain(config: Config, values: Array) -> Array:
    """What a layout gains by fitting this block's milling about and location error. It lasts no longer."""
    milling = SPOT_RADIUS if config.mobility == "relocating" and config.user_speed else 0.0
    p = search_params(config)
    rate = np.maximum(values * p["slots"] / (config.num_users if p["objective"] == SUM_RATE else 1), 1e-9)
    slope = values * -np.expm1(-rate * math.log(2)) / (rate * math.log(2))  # per unit of log SNR
    error = 2 * config.location_error  # the layout was fitted to another erring position
    return slope * np.log1p((milling**2 / 4 + error**2) / config.height**2)


def _candidates(config: Config, now: Array, later: Array, here: Array, walks: Array) -> Array:
    """(W, C, N): staying; and at each reach the best layout for now, and one for later."""
    full_reach = config.block_duration * config.waveguide_speed
    reaches = (_REACHES * full_reach)[: np.searchsorted(_REACHES * full_reach, config.size_y / 2) + 1]
    shape = (len(here), len(reaches), here.shape[1])

    def within(users: Array, start: Array) -> Array:
        limit = np.tile(reaches, len(users))[:, None]
        return best_within(
            config, users.repeat(len(reaches), 0), start.repeat(len(reaches), 0), limit
        ).reshape(-1, *shape[1:])

    ideal = best_within(config, later, here, math.inf)[:, None]
    others = np.clip(ideal, here[:, None] - reaches[:, None], here[:, None] + reaches[:, None])
    others[walks] = within((now + later)[walks] / 2, here[walks])
    goals = [here[:, None], within(now, here), others]
    if config.obstacles:  # the search ignores spacing, which can push a packed row into shadow
        slide = config.min_waveguide_gap * movable_mask(config)
        goals += [in_order(config, here + way * slide)[:, None] for way in (-1, 1)]
    return np.concatenate(goals, axis=1)


def _trips(config: Config, starts: Array, goals: Array) -> tuple[Array, Array]:
    """Their seconds, and the bit/Hz that their energy costs."""
    travel = np.abs(goals - starts)
    per_metre = config.energy_weight * config.motor_energy_per_m * config.block_duration
    return travel.max(axis=-1) / config.waveguide_speed, per_metre * travel.sum(axis=-1)


def lookahead_moves(config: Config, seen: Scene, horizon: float | None = None) -> Array:
    """The move, or none, that is worth the most bit/Hz in this block and for as long as its gain lasts."""
    here, block, speed = seen.placement.waveguides, config.block_duration, config.waveguide_speed
    if not movable_mask(config).any():
        return np.zeros_like(here)
    lasting = (
        lasting_seconds(config, seen) if horizon is None else np.full(len(here), max(horizon - block, 0))
    )
    lead = np.where(lasting > 0, np.maximum(_LEAD * lasting, block), 0)
    walks = np.flatnonzero(walking(seen).any(axis=1))
    later = np.clip(seen.users + seen.velocities * lead[:, None, None], 0, (config.size_x, config.size_y))
    if _keep_their_y(config):
        later[..., Y] = seen.users[..., Y]
    goals = _candidates(config, seen.users, later, here, walks)

    def estimates(users: Array, layouts: Array) -> Array:
        flat = layouts.reshape(-1, here.shape[1])
        return best_layouts(config, users.repeat(goals.shape[1], 0), flat, sweeps=2).values.reshape(
            -1, goals.shape[1]
        )

    now = estimates(seen.users, goals)
    future = now.copy()
    future[walks] += (1 - _KEEPING_UP) * (estimates(later[walks], goals[walks]) - now[walks])
    future[:, 0] += _jitter_gain(config, future[:, 0])
    beyond = lasting[:, None] * future
    if horizon is None and not _keep_their_y(config):  # straying will cost a longer move when users leave
        straying = ((goals - _home(config)) ** 2).mean(axis=2) / (speed * config.size_y)
        weight = _HEDGE + (_WALK_HEDGE - _HEDGE) * walking(seen).mean(axis=1, keepdims=True)
        beyond -= weight * now[:, :1] * straying
    # A layout is worth at least any other, less the trip there. So it need not run ahead of slow users.
    delay, energy = _trips(config, goals[:, :, None], goals[:, None])
    beyond = (beyond[:, None] - delay * future[:, None] - energy).max(axis=2)
    delay, energy = delay[:, 0], energy[:, 0]
    worth = np.maximum(block - delay, 0) * now - np.maximum(delay - block, 0) * future - energy + beyond
    return goals[np.arange(len(here)), worth.argmax(axis=1)] - here


class Lookahead(Planner):
    def moves(self, scene: Scene, deterministic: bool) -> Array:
        return lookahead_moves(self.config, scene, self.horizon)
