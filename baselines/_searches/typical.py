"""Draws of a room's users that no episode shares."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym._traces.trace import Trace
from pass_gym._users.draws import drawn_step
from pass_gym._users.own_models import advance_model, start_model

_DRAWS = 1024
_FIRST_SEED = 2**31  # above those of tuning and tests, and below those of training
_EPISODES = 32  # that are played of a trace, or of the user's mobility model


class Typical(NamedTuple):
    """Where the users are in some block of an episode, and in the block after it. Each is (D, K, 2)."""

    users: Array
    next_users: Array


def some(draws: Array, count: float) -> Array:
    """At most so many of the draws, from all over the list."""
    return draws[:: math.ceil(len(draws) / max(count, 1))]


def for_fitting(config: Config) -> Config:
    """The room from which to draw. For a part of a trace, its users are those that the part has left out."""
    rest = config.mobility._rest(config.num_users) if isinstance(config.mobility, Trace) else None
    return config if rest is None else dataclasses.replace(config, mobility=rest)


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
