"""What the network sees, and what its actions mean. Stored weights depend on every detail here.

It sees what `RelativeObservation` shows, and sums of that, laid out by waveguide and user. It sees no layout
that a search or a planner has found.
"""

import functools
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, Y
from pass_gym._envs.observation import Parts
from pass_gym._search.layouts import in_order, path_gains
from pass_gym._search.limits import waveguide_limits
from pass_gym._settings.config import Config, movable_mask, slot_count

PAIR, USER, GUIDE = 10, 11, 4
"""The features of each waveguide and user together, of each user, and of each waveguide."""
RADII = np.array([0, 0.025, 0.05, 0.1, 0.17, 0.3, 0.5, 1])
"""The move budgets to choose from, in units of B·V."""


@functools.lru_cache(maxsize=8)
def feature_space(config: Config) -> gym.spaces.Box:
    count, users = config.num_waveguides, config.num_users
    return gym.spaces.Box(-4, 4, (count * users * PAIR + users * USER + count * GUIDE,), np.float32)


def choice_space(config: Config) -> gym.spaces.Box:
    """A radius's index; each waveguide's anchor, a user or K for its own place; its offset in heights."""
    return gym.spaces.Box(-1e4, 1e4, (1 + 2 * config.num_waveguides,), np.float32)


def split(features: Any, count: int, users: int) -> tuple[Any, Any, Any]:
    """An array or tensor of features as (W, N, K, PAIR), (W, K, USER) and (W, N, GUIDE)."""
    first, second = count * users * PAIR, count * users * PAIR + users * USER
    pairs, people, guides = features[:, :first], features[:, first:second], features[:, second:]
    return (
        pairs.reshape(-1, count, users, PAIR),
        people.reshape(-1, users, USER),
        guides.reshape(-1, count, GUIDE),
    )


def view(config: Config, seen: Parts) -> Array:
    count, users, height = config.num_waveguides, config.num_users, config.height
    reach = config.block_duration * (config.waveguide_speed or 1.0)
    y, here = seen.users[..., Y].astype(np.float32), seen.waveguides.astype(np.float32)
    offsets, gains = y[:, None] - here[..., None], path_gains(config, seen.users, seen.waveguides) + 1e-6
    totals, slots = gains.sum(axis=1), np.arange(users) % slot_count(config)
    shares, costs = gains / totals[:, None], 1 / totals
    ranks = (y.argsort(axis=1).argsort(axis=1) + 0.5).astype(np.float32) / users
    places = (np.arange(count, dtype=np.float32) + 0.5) / count
    velocities = (seen.velocities / max(config.user_speed, 0.1)).astype(np.float32)
    speeds, distances = np.linalg.norm(velocities, axis=-1), np.abs(offsets)
    pairs = [
        2 * offsets / reach,
        np.tanh(offsets / height),
        np.log(distances / reach + 0.02) / 2 + 0.5,
        np.log(gains) / 3 + 1,
        2 * gains,
        2 * shares,
        (shares.reshape(-1, users) @ (slots[:, None] == slots).astype(np.float32)).reshape(shares.shape)
        - shares,
        3 * (ranks[:, None] - places[:, None]),
        distances == distances.min(axis=1, keepdims=True),
        np.sign(offsets) * velocities[:, None, :, Y],
    ]
    people = [
        *np.moveaxis(2 * seen.users / (config.size_x, config.size_y) - 1, -1, 0),
        velocities[..., Y],
        np.abs(velocities[..., Y]),
        speeds > 0.01,
        2 * seen.rest_times / config.dwell_time - 1,
        np.log(totals * users / count),
        np.log(costs.mean(axis=1, keepdims=True) * count / users),
        np.log(costs / costs.mean(axis=1, keepdims=True)),
        np.log((1 / (1 + ((y[:, None] - y[..., None]) / height) ** 2)).sum(axis=1)),
        2 * ranks - 1,
    ]
    guides = [
        2 * here / config.size_y - 1,
        2 * places - 1,
        6 * (here / config.size_y - places),
        ~movable_mask(config),
    ]
    features = np.empty((len(y), *feature_space(config).shape), np.float32)
    for part, columns in zip(split(features, count, users), (pairs, people, guides), strict=True):
        for index, column in enumerate(columns):
            part[..., index] = column
    return features.clip(-4, 4, out=features)


def targets(config: Config, users: Array, here: Array, choices: Array) -> Array:
    """Where each waveguide asks to go, (W, N), as far as the radius allows."""
    count = config.num_waveguides
    anchors, offsets = choices[:, 1 : 1 + count].astype(int), choices[:, 1 + count :]
    chosen = np.take_along_axis(users[..., Y], np.minimum(anchors, config.num_users - 1), axis=1)
    wanted = np.where(anchors < config.num_users, chosen, here) + offsets * config.height
    radii = RADII[choices[:, :1].astype(int)] * config.block_duration * config.waveguide_speed
    limits = waveguide_limits(config, here, radii)
    return np.clip(wanted, limits[..., LOW], limits[..., HIGH])


def moves_of(config: Config, seen: Parts, choices: Array) -> Array:
    """Metres. Waveguides cannot pass each other, so those that ask to swap their targets."""
    goals = in_order(config, targets(config, seen.users, seen.waveguides, choices))
    return np.where(choices[:, :1] > 0, goals - seen.waveguides, 0.0)
