"""Keeps all that happens in a policy's episodes, for people's own figures."""

import itertools
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, integer
from pass_gym._envs.step import INFO_KEYS
from pass_gym._evaluation.env_maker import DEFAULT_STEPS, TEST_SEED, env_maker_for
from pass_gym._evaluation.play import watch
from pass_gym._evaluation.players import player_for
from pass_gym._evaluation.words import policy_for
from pass_gym._settings.config import Config

MAX_NUMBERS = 2**28


def record(
    policy: Any,
    config: Config | str | gym.Env[Any, Any] | None = None,
    *,
    episodes: int = 20,
    steps: int = DEFAULT_STEPS,
    seed: int = TEST_SEED,
    search_effort: int | None = None,
) -> dict[str, Array]:
    """Play a policy, and return arrays whose first two axes are the episode and the step.

    The arguments and the episodes are those of `compare`. Each step describes the block that earned its
    reward.

    | key | further axes | meaning |
    |---|---|---|
    | `reward` | | The env's |
    | `rates` | K | Each user's, in bit/s/Hz, before the delay is taken off. See `tasks.Outcome` |
    | `delay` | | The seconds that the motors took |
    | `users` | K, 2 | Their true positions |
    | `waveguides` | N | Their y |
    | `antennas` | N, L | Their x |
    | a task's metrics | | Each by its name |
    """
    where = env_maker_for(config, steps, search_effort)
    room = where.config
    first = integer("seed", seed, 0)
    size = integer("episodes", episodes, 1), where.steps
    count, people = room.num_waveguides, room.num_users
    player = player_for("policy", policy_for(policy, where), where)
    shapes = {
        **{"reward": (), "rates": (people,), "delay": (), "users": (people, 2)},
        **{"waveguides": (count,), "antennas": (count, room.antennas_per_waveguide)},
    }
    if (numbers := size[0] * size[1] * sum(int(np.prod(shape)) for shape in shapes.values())) > MAX_NUMBERS:
        raise InputError(
            f"That record would hold {numbers:,} numbers, and the limit is {MAX_NUMBERS:,}. Record fewer "
            "episodes at a time, and go on with seed=."
        )
    arrays = {name: np.empty(size + shape) for name, shape in shapes.items()}
    places = itertools.product(*map(range, size))

    def keep(env: Any, step: dict[str, float] | None) -> None:
        if step is None:
            return
        block = env.last_block
        values = {**vars(block), **vars(block.placement), **step}
        arrays.update({name: np.empty(size) for name in step if name not in (*arrays, *INFO_KEYS)})
        if block.rates is None:
            arrays.pop("rates", None)
        place = next(places)
        for name, array in arrays.items():
            array[place] = values[name]

    watch("policy", player, range(first, first + size[0]), keep)
    return arrays
