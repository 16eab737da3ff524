"""`record`, which keeps every step of a policy's episodes as arrays."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, integer
from pass_gym._envs.single import PassEnv
from pass_gym._envs.step import INFO_KEYS
from pass_gym._evaluation.env_maker import DEFAULT_STEPS, TEST_SEED, env_maker_for
from pass_gym._evaluation.outer_steps import OuterStep
from pass_gym._evaluation.play import play_with_callback
from pass_gym._evaluation.players import player_for
from pass_gym._evaluation.words import policy_for
from pass_gym._settings.config import Config

MAX_NUMBERS = 2**28


def _check_size(numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"That record would hold at least {numbers:,} numbers, and the limit is {MAX_NUMBERS:,}. Record "
            "fewer episodes at a time, and go on with seed=."
        )


class _Record:
    """It fills arrays whose first two axes are the episode and the block. Each is made at its first value."""

    def __init__(self, episodes: int, steps: int) -> None:
        self.arrays: dict[str, Array] = {}
        self._size = episodes, steps
        self._episode = -1
        self._blocks = 0
        self._of_blocks: set[str] = set()

    def _put(self, blocks: slice, values: Mapping[str, Any]) -> None:
        new = {name: np.asarray(value) for name, value in values.items() if name not in self.arrays}
        numbers = sum(array.size for array in self.arrays.values())
        numbers += math.prod(self._size) * sum(value.size for value in new.values())
        _check_size(numbers)
        for name, value in new.items():
            self.arrays[name] = np.zeros(self._size + value.shape, value.dtype)
            if value.dtype.kind == "f":
                self.arrays[name][...] = np.nan
        for name, value in values.items():
            kind = np.result_type(self.arrays[name], np.asarray(value))  # a policy may mix ints and floats
            self.arrays[name] = self.arrays[name].astype(kind, copy=False)
            self.arrays[name][self._episode, blocks] = value

    def add_block(self, env: PassEnv, step: dict[str, float] | None, memory: object) -> None:
        block = env.last_block
        if step is None or block is None:
            self._episode += 1
            self._blocks = 0
            return
        values: dict[str, Any] = {name: value for name, value in step.items() if name not in INFO_KEYS}
        if block.rates is not None:
            values["rates"] = block.rates
        values |= {"delay": block.delay, "users": block.users, **vars(block.placement)}
        self._put(slice(self._blocks, self._blocks + 1), values)
        self._of_blocks.update(values)
        self._blocks += 1

    def add_decision(self, step: OuterStep, first_block: int) -> None:
        values = {**step.metrics, **step.arrays}
        own = {name: value for name, value in values.items() if name not in self._of_blocks}
        self._put(slice(first_block, self._blocks), own)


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
    | `observations`, `next_observations` | the space's | What the policy's env showed before and after |
    | `actions` | the space's | What the policy answered |
    | `reward` | | The bare env's |
    | `rates` | K | Each user's, in bit/s/Hz, before the delay is taken off. See `tasks.Outcome` |
    | `delay` | | The seconds that the motors took |
    | `users` | K, 2 | Their true positions |
    | `waveguides` | N | Their y |
    | `antennas` | N, L | Their x |
    | a task's metrics, and the numbers that wrappers put in `info` | | Each by its name. NaN where missing |

    pass-gym's own policies have the plain env's spaces, whatever env is given. The parts of a `Dict` space
    get keys such as `observations.goal`. If a wrapper repeats an action, each of its blocks shows that
    decision.
    """
    where = env_maker_for(config, steps, search_effort)
    first = integer("seed", seed, 0)
    count = integer("episodes", episodes, 1)
    _check_size(count * where.steps * where.config.num_waveguides)  # now, as far as that is known
    player = player_for("policy", policy_for(policy, where), where)
    kept = _Record(count, where.steps)
    play_with_callback("policy", player, range(first, first + count), kept.add_block, kept.add_decision)
    return kept.arrays
