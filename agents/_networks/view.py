"""What `PairNetwork` sees. Stored weights depend on every detail here.

It all comes from the observation and the config. It holds no layout or rate that a search or a planner has
found. New inputs go at the ends of the dicts, where older weights get zeros for them.
"""

from typing import Any

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._envs.observation import Scene
from pass_gym._search.layouts import path_gains
from pass_gym._settings.config import Config, movable_mask, slot_count
from pass_gym.agents._networks.task_state import state_inputs
from pass_gym.agents._networks.traits import TRAITS, traits

PAIR, USER, WAVEGUIDE = 15, 17, 6
"""The inputs of each waveguide and user together, of each user, and of each waveguide."""
POOLED = 11
"""The first inputs of each user, whose mean and maximum the network takes directly."""
_FAR_HEIGHTS = 4.0


def split(inputs: Any) -> tuple[Any, Any, Any, Any]:
    """The parts of a table (W, N + 1, K + 1, TRAITS), whose last row is the users' and whose last column is
    the waveguides'. They are (W, N, K, PAIR), (W, K, USER), (W, N, WAVEGUIDE) and the corner, (W, TRAITS)."""
    return (
        inputs[:, :-1, :-1, :PAIR],
        inputs[:, -1, :-1, :USER],
        inputs[:, :-1, -1, :WAVEGUIDE],
        inputs[:, -1, -1, :TRAITS],
    )


def state_in(inputs: Any) -> Any:
    """(W, K, width): what `with_state` has added to a table, or else nothing."""
    return inputs[:, -1, :-1, TRAITS:]


def with_state(config: Config, seen: Scene, table: Array) -> Array:
    """The table for a network that reads the task's state. Its users' row goes on with `state_inputs`."""
    state = state_inputs(config, seen)
    wider = np.zeros((*table.shape[:3], TRAITS + state.shape[2]), np.float32)
    wider[..., :TRAITS] = table
    state_in(wider)[...] = state
    return wider


def _clear_spans(config: Config, users: Array) -> tuple[Any, Any]:
    """How many heights below and above each user's y a waveguide can be before a box hides it, (W, K)."""
    if not config.obstacles:
        return (np.full(users.shape[:2], _FAR_HEIGHTS, np.float32),) * 2
    x0, y0, x1, y1, top = np.array(config.obstacles, np.float32).T
    x, y = users[..., X, None], users[..., Y, None]
    beside = (x0 < x) & (x < x1)
    below, above = (np.where(beside & (gap >= 0), gap / top, np.inf).min(axis=-1) for gap in (y - y1, y0 - y))
    return np.minimum(below, _FAR_HEIGHTS), np.minimum(above, _FAR_HEIGHTS)


class _Sight:
    """What several inputs share, in float32. Pairs have the axes (W, N, K), and users (W, K)."""

    def __init__(self, config: Config, seen: Scene) -> None:
        users = seen.users.astype(np.float32)
        self.here = seen.placement.waveguides.astype(np.float32)
        self.x = users[..., X]
        self.y = users[..., Y]
        count = config.num_waveguides
        people = config.num_users
        self.gains = path_gains(config, seen.users, seen.placement.waveguides) + 1e-6
        self.totals = self.gains.sum(axis=1)
        slots = np.arange(people) % slot_count(config)
        self.costs = 1 / self.totals
        self.mates = (slots[:, None] == slots).astype(np.float32)
        self.mean_cost = self.costs.mean(axis=1, keepdims=True)
        self.ranks = (self.y.argsort(axis=1).argsort(axis=1) + 0.5).astype(np.float32) / people
        self.places = (np.arange(count, dtype=np.float32) + 0.5) / count
        self.velocities = (seen.velocities / max(config.user_speed, 0.1)).astype(np.float32)
        self.drift = (seen.velocities[..., Y] * (config.block_duration / config.height)).astype(np.float32)
        self.below, self.above = _clear_spans(config, users)


def _of_pairs(config: Config, s: _Sight) -> dict[str, Any]:
    offsets = s.y[:, None] - s.here[..., None]
    gains = s.gains
    shares = s.gains / s.totals[:, None]
    distances = np.abs(offsets)
    heights = offsets / config.height
    reach = config.block_duration * (config.waveguide_speed or 1.0)
    worth = s.costs * s.costs / (config.num_users * s.mean_cost)
    clear = np.where(offsets > 0, s.below[:, None], s.above[:, None])
    return {
        "offset in reaches": 2 * offsets / reach,
        "offset in heights": np.tanh(heights),
        "log distance": np.log(distances / reach + 0.02) / 2 + 0.5,
        "log gain": np.log(gains) / 3 + 1,
        "gain": 2 * gains,
        "share of the user's gain": 2 * shares,
        "shares of slot mates": (shares.reshape(-1, len(s.mates)) @ s.mates).reshape(shares.shape) - shares,
        "difference in rank": 3 * (s.ranks[:, None] - s.places[:, None]),
        "nearest waveguide": distances == distances.min(axis=1, keepdims=True),
        "walking away": np.sign(offsets) * s.velocities[:, None, :, Y],
        "shadow": np.log(gains * (1 + heights * heights)) / 3,
        "way to a shadow": np.tanh(clear - np.abs(heights)),
        "offset in two blocks": np.tanh(0.5 * (heights + 2 * s.drift[:, None])),
        "nearest user": distances == distances.min(axis=2, keepdims=True),
        "worth to the weakest": gains * worth[:, None] * config.num_waveguides / 2,
    }


def _of_users(config: Config, s: _Sight, rested: Array) -> dict[str, Any]:
    count, people = config.num_waveguides, config.num_users
    along, across = (((one[:, None] - one[..., None]) / config.height) ** 2 for one in (s.x, s.y))
    nearness = 1 / (1 + across + along)
    stay = config.dwell_time
    left = np.log1p(np.maximum(stay - rested, 0) / config.block_duration)
    return {
        "x": 2 * s.x / config.size_x - 1,
        "y": 2 * s.y / config.size_y - 1,
        "velocity in y": s.velocities[..., Y],
        "speed in y": np.abs(s.velocities[..., Y]),
        "walking": np.hypot(s.velocities[..., X], s.velocities[..., Y]) > 0.01,
        "time at rest": 2 * rested / stay - 1,
        "total gain": np.log(s.totals * people / count),
        "mean cost": np.log(s.mean_cost * count / people),
        "own cost": np.log(s.costs / s.mean_cost),
        "company in y": np.log((1 / (1 + across)).sum(axis=1)),
        "rank in y": 2 * s.ranks - 1,
        "drift in a block": np.arcsinh(s.drift),
        "company": np.log(nearness.sum(axis=1)),
        "company in the slot": np.log((nearness * s.mates).sum(axis=1)),
        "box below": 1 - np.tanh(s.below),
        "box above": 1 - np.tanh(s.above),
        "rest of a usual stay": left * (0.3 * (config.mobility == "relocating")) * (rested > 1e-5 * stay),
    }


def _of_waveguides(config: Config, s: _Sight) -> dict[str, Any]:
    gaps = np.abs(np.diff(s.here, prepend=np.float32(0), append=np.float32(config.size_y))) / config.height
    return {
        "y": 2 * s.here / config.size_y - 1,
        "rank": 2 * s.places - 1,
        "offset from an even layout": 6 * (s.here / config.size_y - s.places),
        "fixed": ~movable_mask(config),
        "gap below": np.log1p(gaps[:, :-1]),
        "gap above": np.log1p(gaps[:, 1:]),
    }


def view(config: Config, seen: Scene, state: bool = False) -> Array:
    """The table that `split` describes, perhaps `with_state`."""
    s = _Sight(config, seen)
    named = _of_pairs(config, s), _of_users(config, s, seen.rest_times), _of_waveguides(config, s)
    inputs = np.zeros((len(s.y), config.num_waveguides + 1, config.num_users + 1, TRAITS), np.float32)
    *parts, room = split(inputs)
    for part, columns in zip(parts, named, strict=True):
        for index, column in enumerate(columns.values()):
            part[..., index] = column
    room[:] = list(traits(config).values())
    inputs.clip(-4, 4, out=inputs)
    return with_state(config, seen, inputs) if state else inputs
