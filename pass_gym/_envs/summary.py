"""The short observation of the id `Paper`: what a move would gain, and how long that may last.

A move there costs at once and pays a little for many blocks. A network finds so faint a signal in a few
numbers that say it outright, and not among hundreds of offsets. Stored weights depend on every detail here.
"""

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.aiming import dealt_ranks
from pass_gym._envs.observation import decode
from pass_gym._envs.relative import Parts, extra_parts, may_sort, parts_size, relative_of_own
from pass_gym._search.layouts import nearest_reachable, path_gains
from pass_gym._settings.config import Config

_REACHES = np.array([0.2, 0.6])  # in heights
_BITS = 3.0  # a gain of 2³ is shown as 1
_WALKING = 1e-3  # m/s


def summary_parts(config: Config) -> Parts:
    own = {
        "user_gains": (config.num_users,),
        "estimate": (1,),
        "distances": (2,),
        "move_gains": (len(_REACHES) + 1,),
        "walking": (2,),
        "rest_times": (2,),
    }
    return own | extra_parts(config)


def _user_gains(config: Config, users: Array, waveguides: Array) -> Array:
    """Return each user's summed gain, (W, K), over that of an equal share of waveguides right above."""
    gains = path_gains(config, users, waveguides).sum(axis=1, dtype=float)
    return gains * config.num_users / config.num_waveguides + 1e-30


def _estimate(user_gains: Array) -> Array:
    """Return the max-min rate without interference at a high SNR, less a constant."""
    return -np.log2((1 / user_gains).mean(axis=1))


def summary(config: Config, observations: Array) -> Array:
    """Return the short observations for a batch of the env's own."""
    seen = decode(config, observations)
    here = seen.placement.waveguides
    order = seen.users[..., Y].argsort(axis=1, kind="stable")
    goals = np.take_along_axis(seen.users[..., Y], order, axis=1)[:, dealt_ranks(config)]
    ways = nearest_reachable(config, here, goals) - here

    # What the users get now, and what they would after moves of some lengths toward the goals.
    user_gains = _user_gains(config, seen.users, here)
    estimate = _estimate(user_gains)
    move_gains = []
    for reach in _REACHES:
        moves = ways.clip(-reach * config.height, reach * config.height)
        move_gains.append((_estimate(_user_gains(config, seen.users, here + moves)) - estimate) / reach)
    move_gains.append((_estimate(_user_gains(config, seen.users, here + ways)) - estimate) / 2)
    if may_sort(config):
        user_gains = np.take_along_axis(user_gains, order, axis=1)

    distances = np.abs(ways) / (6 * config.height)
    walks = np.abs(seen.velocities).max(axis=2) > _WALKING
    rest_times = 2 * seen.rest_times / (1.5 * config.dwell_time) - 1
    columns = [
        np.log2(user_gains) / _BITS,
        estimate / _BITS,
        distances.max(axis=1),
        distances.mean(axis=1),
        *move_gains,
        walks.mean(axis=1),
        walks.any(axis=1),
        rest_times.max(axis=1),
        rest_times.mean(axis=1),
    ]
    if extras := parts_size(extra_parts(config)):
        columns.append(relative_of_own(config, observations)[:, -extras:])
    return np.column_stack(columns).clip(-1, 1).astype(np.float32)
