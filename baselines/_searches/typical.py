"""Draws of a room's users that no episode shares."""

import math
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._settings.config import Config
from pass_gym._users.draws import drawn_step
from pass_gym._users.own_models import advance_model, start_model

_DRAWS = 1024
_EPISODES = 32  # that are played of a trace, or of the user's mobility model


class Typical(NamedTuple):
    """Where the users are in some block of an episode, and in the block after it. Each is (D, K, 2)."""

    users: Array
    next_users: Array


def some(draws: Array, count: float) -> Array:
    """At most so many of the draws, from all over the list."""
    return draws[:: math.ceil(len(draws) / max(count, 1))]


def _keys(count: int) -> list[int]:
    """States of random streams. No seed of an episode gives this sequence, because of its spawn key."""
    return np.random.SeedSequence(0, spawn_key=(1, 1)).generate_state(count, np.uint64).tolist()


def _steps_of_an_episode(config: Config, key: int) -> Array:
    """Of a mobility model that is written in Python, (blocks, 2, K, 2)."""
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
