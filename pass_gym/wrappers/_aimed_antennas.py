"""An action in which antennas can be learned: where they gather, with their phases taken care of."""

from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.action import checked_actions, control_count
from pass_gym._envs.gathering import aimed_actions
from pass_gym._settings.config import Config
from pass_gym.wrappers import _either as either


def aimed_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (1 + 2 * config.num_waveguides + control_count(config),), np.float32)


def _space(env: Any, inner: gym.Space[Any]) -> gym.spaces.Box:
    either.require_action(env, inner, "AimedAntennas")
    return either.shared_space(env, aimed_space)


def _whole(env: Any, actions: Any, shape: tuple[int, ...]) -> Array:
    aims = checked_actions(actions, shape)
    return either.in_each_room(either.rooms_of(env), aimed_actions, either.last_observations(env), aims)


class _Batch(either.ActionBatch):
    _space_for = _space
    _translate = _whole


class AimedAntennas(either.NewAction):
    """On the plain id, an action that names one spot on each waveguide. A `Box(-1, 1, (1 + 2N,))`, clipped.

    | entries | meaning |
    |---|---|
    | 0 … N | The move budget and the waveguides' moves, as in the env |
    | N + 1 … 2N | A spot along each waveguide: x = (a + 1) / 2 · `size_x` |
    | the rest | A task's controls |

    The antennas gather at the spot, in phase at the observed user who is nearest to it once the waveguide has
    moved. That is `pass_gym.focus`, a closed form: no search runs. It uses the observation and the config
    alone.
    """

    _for_batches = _Batch
