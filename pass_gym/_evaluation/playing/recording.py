"""Keeps all that happens in a policy's episodes, for people's own figures."""

import functools
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, integer
from pass_gym._envs.watching import watching
from pass_gym._evaluation.playing.arena import DEFAULT_STEPS, TEST_SEED, arena_of
from pass_gym._evaluation.playing.entering import playable
from pass_gym._evaluation.playing.episodes import Step, metrics_in, play
from pass_gym._evaluation.playing.isolation import with_own_generators
from pass_gym._evaluation.playing.words import policy_for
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
    arena = arena_of(config, steps)
    room, steps = arena.config, arena.episode_steps
    first = integer("seed", seed, 0)
    size = integer("episodes", episodes, 1), integer("steps", steps, 1)
    effort = arena.effort(search_effort)
    count, people = room.num_waveguides, room.num_users
    player = playable("policy", policy_for(policy, arena), arena)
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

    def play_into(episode: int) -> None:
        places = iter(range(steps))

        def keep(env: Any, step: Step | None) -> None:
            if step is not None:
                block = env.last_block
                at = next(places)
                values = {**vars(block), **vars(block.placement), **step}
                arrays.update({name: np.empty(size) for name in metrics_in(step) if name not in arrays})
                if block.rates is None:
                    arrays.pop("rates", None)
                for name, array in arrays.items():
                    array[episode, at] = values[name]

        play(room, player, first + episode, steps, keep)

    with watching(effort):
        for episode in range(episodes):
            with_own_generators(room, player, first + episode, functools.partial(play_into, episode))
    return arrays
