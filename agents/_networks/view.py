"""What `PairNetwork` sees. Stored weights depend on every detail here.

It all comes from the observation and the config. It holds no layout or rate that a search or a planner has
found. New inputs go at the ends of the lists, where older weights get zeros for them.
"""

from typing import Any

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._envs.observation import Scene
from pass_gym._search.layouts import path_gains
from pass_gym._settings.config import Config, movable_mask, slot_count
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
        inputs[:, -1, -1],
    )


def _clear_spans(config: Config, users: Array) -> tuple[Any, Any]:
    """How many heights below and above each user's y a waveguide can be before a box hides it, (W, K)."""
    if not config.obstacles:
        return (np.full(users.shape[:2], _FAR_HEIGHTS, np.float32),) * 2
    x0, y0, x1, y1, top = np.array(config.obstacles, np.float32).T
    x, y = users[..., X, None], users[..., Y, None]
    beside = (x0 < x) & (x < x1)
    below, above = (np.where(beside & (gap >= 0), gap / top, np.inf).min(axis=-1) for gap in (y - y1, y0 - y))
    return np.minimum(below, _FAR_HEIGHTS), np.minimum(above, _FAR_HEIGHTS)


def view(config: Config, seen: Scene) -> Array:
    """The table that `split` describes."""
    count, people, height = config.num_waveguides, config.num_users, config.height
    full_reach = config.block_duration * (config.waveguide_speed or 1.0)
    users, here = seen.users.astype(np.float32), seen.placement.waveguides.astype(np.float32)
    x, y = users[..., X], users[..., Y]
    offsets, gains = (
        y[:, None] - here[..., None],
        path_gains(config, seen.users, seen.placement.waveguides) + 1e-6,
    )
    totals, slots = gains.sum(axis=1), np.arange(people) % slot_count(config)
    shares, costs = gains / totals[:, None], 1 / totals
    mates = (slots[:, None] == slots).astype(np.float32)
    ranks = (y.argsort(axis=1).argsort(axis=1) + 0.5).astype(np.float32) / people
    places = (np.arange(count, dtype=np.float32) + 0.5) / count
    velocities = (seen.velocities / max(config.user_speed, 0.1)).astype(np.float32)
    drift = (seen.velocities[..., Y] * (config.block_duration / height)).astype(np.float32)
    distances, heights = np.abs(offsets), offsets / height
    below, above = _clear_spans(config, users)
    across, along = ((y[:, None] - y[..., None]) / height) ** 2, ((x[:, None] - x[..., None]) / height) ** 2
    nearness, mean_cost = 1 / (1 + across + along), costs.mean(axis=1, keepdims=True)
    gaps = np.log1p(np.abs(np.diff(here, prepend=np.float32(0), append=np.float32(config.size_y))) / height)
    pairs = [
        2 * offsets / full_reach,
        np.tanh(heights),
        np.log(distances / full_reach + 0.02) / 2 + 0.5,
        np.log(gains) / 3 + 1,
        2 * gains,
        2 * shares,
        (shares.reshape(-1, people) @ mates).reshape(shares.shape) - shares,
        3 * (ranks[:, None] - places[:, None]),
        distances == distances.min(axis=1, keepdims=True),
        np.sign(offsets) * velocities[:, None, :, Y],
        np.log(gains * (1 + heights * heights)) / 3,  # the shadow
        np.tanh(np.where(offsets > 0, below[:, None], above[:, None]) - np.abs(heights)),
        np.tanh(0.5 * (heights + 2 * drift[:, None])),  # in two blocks
        distances == distances.min(axis=2, keepdims=True),
        gains
        * (costs * costs / (people * mean_cost))[:, None]
        * count
        / 2,  # how much it matters to the weakest
    ]
    each_user = [
        2 * x / config.size_x - 1,
        2 * y / config.size_y - 1,
        velocities[..., Y],
        np.abs(velocities[..., Y]),
        np.hypot(velocities[..., X], velocities[..., Y]) > 0.01,
        2 * seen.rest_times / config.dwell_time - 1,
        np.log(totals * people / count),
        np.log(mean_cost * count / people),
        np.log(costs / mean_cost),
        np.log((1 / (1 + across)).sum(axis=1)),
        2 * ranks - 1,
        np.arcsinh(drift),
        np.log(nearness.sum(axis=1)),
        np.log((nearness * mates).sum(axis=1)),
        1 - np.tanh(below),
        1 - np.tanh(above),
        np.log1p(np.maximum(config.dwell_time - seen.rest_times, 0) / config.block_duration)
        * (0.3 * (config.mobility == "relocating"))
        * (seen.rest_times > 1e-5 * config.dwell_time),  # the blocks that a usual stay has left
    ]
    each_waveguide = [
        2 * here / config.size_y - 1,
        2 * places - 1,
        6 * (here / config.size_y - places),
        ~movable_mask(config),
        gaps[:, :-1],
        gaps[:, 1:],
    ]
    inputs = np.zeros((len(y), count + 1, people + 1, TRAITS), np.float32)
    *parts, room = split(inputs)
    for part, columns in zip(parts, (pairs, each_user, each_waveguide), strict=True):
        for index, column in enumerate(columns):
            part[..., index] = column
    room[:] = list(traits(config).values())
    return inputs.clip(-4, 4, out=inputs)
