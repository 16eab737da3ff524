"""The hand-made yardstick for learning: it weighs a move against the time that its gain will last.

Its *home* is the layout of `best-fixed`. The quicker the users are, the likelier it is that a waveguide which
leaves home has to come back, and so the more of that trip a move is charged. Where they are too quick to
follow, it goes home and stays there.
"""

import dataclasses
import functools
import math
from typing import NamedTuple, Protocol

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.observation import Scene
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._envs.walking import ahead, walked
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._search.layouts import (
    best_layouts,
    best_within_each,
    in_order,
    nearest_reachable,
    toward_each,
)
from pass_gym._settings.config import Config, movable_mask, walks_on
from pass_gym._settings.params import SUM_RATE, search_params
from pass_gym._users.floor import SPOT_RADIUS
from pass_gym.baselines._policies.policy import Planner, Policy
from pass_gym.baselines._searches.typical import Habits, habits_of

# Who walks, and how long the others will stay. Stored weights depend on every detail here.

_WALKING = 1e-3  # m/s
_LONGEST_CALM = 1500.0  # seconds; about an episode


def walking(seen: Scene) -> Array:
    """Which users walk, (W, K)."""
    return np.abs(seen.velocities).max(axis=-1) > _WALKING


def calm_seconds(config: Config, seen: Scene) -> Array:
    """The expected time until the next user who stands now sets off, (W,)."""
    if config.mobility == "static" or config.user_speed == 0:
        return np.full(len(seen.users), _LONGEST_CALM)
    if config.mobility != "relocating":  # with no model of the stays: as long again as they have lasted
        return seen.rest_times.min(axis=1)
    rested = np.sort(seen.rest_times, axis=1)[..., None] / config.dwell_time
    ahead = (np.arange(15) + 0.5) / 10
    staying = np.clip(1.5 - rested - ahead, 0, 1) / np.clip(1.5 - rested, 1e-6, 1)
    staying[:, 1:][np.diff(rested[..., 0]) < 1e-6] = 1  # a group leaves as one
    return np.minimum(staying.prod(axis=1).sum(axis=1) / 10 * config.dwell_time, _LONGEST_CALM)


# Tuned on drawn rooms and the named scenarios together.
_AFTERLIFE = 1.0  # the standing users' gain that outlasts the next departure, in calm times
_WALK_HEIGHTS = 2.2  # a walker has left a waveguide behind after this many heights
_LEAD = 0.3  # of the lasting time: where walkers are taken to be meanwhile
_KEEPING_UP = 0.7  # the share of a gain on walkers that later moves will keep
_HEDGE, _WALK_HEDGE = 5.0, 1.0  # the weight of straying from home, if all stand and if all walk
_HOPELESS, _WORTHWHILE = 0.5, 0.8  # what following the users gains, over the share of time that it takes
_MOST_RETURNS = 0.6  # the chance of having to come back home, where following is all but hopeless
# With `continuous_walking`, these two take the places of their namesakes. They were tuned on blocks of 1 s.
_CONTINUOUS_WALK_HEIGHTS = 4.0
_CONTINUOUS_HEDGE = 2.0
_REACHES = np.array([0.02, 0.05, 0.1, 0.16, 0.25, 0.4, 0.65, 1, 2, 5, 12, 30, 80])  # in blocks of travel


def _return_chance(config: Config, habits: Habits | None) -> float:
    """Return a chance that goes from 0 where following the users pays well, to 1 where they are too quick for
    that.
    """
    if config.clutter:  # the habits leave out that a waveguide near its user is seldom in shadow
        return 0.0
    if habits is None or not habits.following_speed:
        return 0.0
    payoff = habits.following_gain * config.waveguide_speed / habits.following_speed
    return float(np.interp(payoff, (_HOPELESS, _WORTHWHILE), (_MOST_RETURNS, 0), left=1))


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
    heights = _CONTINUOUS_WALK_HEIGHTS if walks_on(config) else _WALK_HEIGHTS
    return 1 / np.maximum(leaving + speeds / (heights * config.height), 1 / longest)


def _milling_radius(config: Config) -> float:
    return SPOT_RADIUS if config.mobility == "relocating" and config.user_speed else 0.0


def _jitter_gain(config: Config, values: Array) -> Array:
    """What a layout gains by fitting this block's milling about and location error. It lasts no longer."""
    p = search_params(config)
    rate = np.maximum(values * p["slots"] / (config.num_users if p["objective"] == SUM_RATE else 1), 1e-9)
    slope = values * -np.expm1(-rate * math.log(2)) / (rate * math.log(2))  # per unit of log SNR
    error = config.location_error / 2  # about what tracking the users leaves of it
    return slope * np.log1p((_milling_radius(config) ** 2 + error**2) / config.height**2)


def _without_jitter(config: Config, seen: Scene, goals: Array, values: Array) -> Array:
    """The values of the goals, of which the first is to stay, as far as they outlast this block's jitter."""
    staying = values[:, :1] + _jitter_gain(config, values[:, :1])
    is_small = np.abs(goals - goals[:, :1]).max(axis=2) < 2 * _milling_radius(config)
    follows_milling = is_small & ~walking(seen).any(axis=1, keepdims=True)
    values = np.where(follows_milling, np.minimum(values, staying), values)
    return np.concatenate([staying, values[:, 1:]], axis=1)


class Layouts(Protocol):
    """What `lookahead_moves` asks about the room. The first axis of all arrays but `reaches` is the world."""

    def best_within_each(self, users: Array, here: Array, reaches: Array) -> Array:
        """Return the best layout within each of C reaches from `here`, (W, C, N)."""

    def estimates(self, users: Array, layouts: Array) -> Array:
        """Return what each of the layouts, (W, C, N), earns in a second."""


class KnownLayouts(NamedTuple):
    """It answers for the room that the config describes."""

    config: Config

    def best_within_each(self, users: Array, here: Array, reaches: Array) -> Array:
        return best_within_each(self.config, users, here, reaches)

    def estimates(self, users: Array, layouts: Array) -> Array:
        return layout_estimates(self.config, users, layouts)


def _candidates(config: Config, room: Layouts, now: Array, later: Array, here: Array, walks: Array) -> Array:
    """Return layouts, (W, C, N): staying, and at each reach the best layout for now and one for later."""
    full_reach = config.block_duration * config.waveguide_speed
    reaches = _REACHES * full_reach
    reaches = reaches[: np.searchsorted(reaches, config.size_y / 2) + 1]
    for_now = room.best_within_each(now, here, reaches)
    anywhere = room.best_within_each(later, here, np.array([math.inf]))[:, 0]
    for_later = toward_each(anywhere, here, reaches)
    for_later[walks] = room.best_within_each((now + later)[walks] / 2, here[walks], reaches)
    goals = [here[:, None], for_now, for_later]
    if config.obstacles:  # the search ignores spacing, which can push a packed row into shadow
        slide = config.min_waveguide_gap * movable_mask(config)
        goals += [in_order(config, here + way * slide)[:, None] for way in (-1, 1)]
    return np.concatenate(goals, axis=1)


def _trips(config: Config, starts: Array, goals: Array) -> tuple[Array, Array]:
    """Return the seconds that the moves take, and the bit/Hz that their energy costs."""
    travel = np.abs(goals - starts)
    per_metre = config.energy_weight * config.motor_energy_per_m * config.block_duration
    return travel.max(axis=-1) / config.waveguide_speed, per_metre * travel.sum(axis=-1)


def layout_estimates(config: Config, users: Array, layouts: Array) -> Array:
    """Return the estimates of each world's layouts, (W, C, N)."""
    worlds, count, waveguides = layouts.shape
    flat = layouts.reshape(-1, waveguides)
    return best_layouts(config, users.repeat(count, 0), flat, sweeps=2).values.reshape(worlds, count)


def _straying_seconds(config: Config, seen: Scene, offsets: Array, return_chance: float) -> Array:
    """The motor time that layouts will cost later, if they lie by `offsets`, (W, C, N), from home."""
    standing = _CONTINUOUS_HEDGE if walks_on(config) else _HEDGE
    weight = standing + (_WALK_HEDGE - standing) * walking(seen).mean(axis=1, keepdims=True)
    longer_next_move = weight * (offsets**2).mean(axis=2) / config.size_y
    way_back = return_chance * np.abs(offsets).max(axis=2)
    return (longer_next_move + way_back) / config.waveguide_speed


def lookahead_moves(
    config: Config,
    seen: Scene,
    habits: Habits | None,
    horizon: float | None = None,
    room: Layouts | None = None,
) -> Array:
    """The move, or none, that is worth the most bit/Hz in this block and for as long as its gain lasts."""
    room = room or KnownLayouts(config)
    seen = ahead(config, seen)
    here = seen.placement.waveguides
    block = config.block_duration
    if not movable_mask(config).any():
        return np.zeros_like(here)
    if horizon is None:
        lasting = lasting_seconds(config, seen)
        return_chance = _return_chance(config, habits)
    else:
        lasting = np.full(len(here), max(horizon - block, 0))
        return_chance = 0.0

    # Where the users will be while a move's gain lasts, and the layouts that may suit them.
    lead = np.where(lasting > 0, np.maximum(_LEAD * lasting, block), 0)
    walks = np.flatnonzero(walking(seen).any(axis=1))
    later = walked(config, seen.users, seen.velocities, lead[:, None, None])
    if _keep_their_y(config):
        later[..., Y] = seen.users[..., Y]
    home = here if habits is None else nearest_reachable(config, here, np.array(habits.layout))
    home = home[:, None]
    # Users who cannot be followed leave only the way home. If they walk on, a small move may still pay.
    others = here[:, None]
    if return_chance < 1 or walks_on(config):
        others = _candidates(config, room, seen.users, later, here, walks)
    goals = np.concatenate([others, home], axis=1)

    # What each earns in a second of this block, and of the time after it.
    now = room.estimates(seen.users, goals)
    future = now.copy()
    fading = 1 - _KEEPING_UP * (1 - return_chance)
    future[walks] += fading * (room.estimates(later[walks], goals[walks]) - now[walks])
    future = _without_jitter(config, seen, goals, future)
    beyond = lasting[:, None] * future
    if horizon is None and habits is not None:
        beyond -= now[:, :1] * _straying_seconds(config, seen, goals - home, return_chance)

    # A layout is worth at least any other, less the trip there. So it need not run ahead of slow users.
    delay, energy = _trips(config, goals[:, :, None], goals[:, None])
    beyond = (beyond[:, None] - delay * future[:, None] - energy).max(axis=2)
    delay = delay[:, 0]
    energy = energy[:, 0]
    worth = np.maximum(block - delay, 0) * now - np.maximum(delay - block, 0) * future - energy + beyond
    return goals[np.arange(len(here)), worth.argmax(axis=1)] - here


class WithHome(Policy):
    """A policy that builds on `lookahead_moves`."""

    @functools.cached_property
    def _habits(self) -> Habits | None:
        """Return the users' habits, or None where they never leave a layout behind, or nothing moves."""
        if _keep_their_y(self.config) or not movable_mask(self.config).any():
            return None
        return habits_of(self.config)

    def _find_home(self) -> None:
        """Find the home layout now, so that copies of the policy need not each search for it."""
        self._fitted_to_users = self._habits is not None


class Lookahead(Planner, WithHome):
    def __init__(
        self, config: Config, search_effort: int = SEARCH_EFFORT, horizon: float | None = None
    ) -> None:
        super().__init__(config, search_effort, horizon)
        if horizon is None:
            self._find_home()
        else:
            self._habits = None

    def moves(self, scene: Scene, deterministic: bool) -> Array:
        config = self.config
        if self.horizon is None and config.clutter and config.mobility == "relocating":
            # Its estimate sees no shadows, and so undervalues nearness. Counting a whole stay makes up for
            # that.
            return lookahead_moves(config, scene, None, config.dwell_time)
        return lookahead_moves(config, scene, self._habits, self.horizon)
