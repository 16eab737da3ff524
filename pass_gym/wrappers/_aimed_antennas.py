"""An action in which antennas can be learned: where they gather, with their phases taken care of."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_space, checked_actions
from pass_gym._envs.aiming import aimed_actions
from pass_gym._envs.single import ENV_ID
from pass_gym.wrappers._either import EitherWrapper, in_each_room, last_observations, rooms_of, shared_space


def _space(env: Any, space_name: str) -> gym.spaces.Box:
    space = shared_space(env, lambda room: gym.spaces.Box(-1, 1, (1 + 2 * room.num_waveguides,), np.float32))
    if getattr(env, space_name, None) != shared_space(env, action_space):
        raise InputError(
            f"AimedAntennas needs the action of {ENV_ID}. Make the env with that id, and put this wrapper "
            "inside those that change the action."
        )
    return space


def _whole(env: Any, actions: Any, space: gym.Space[Any]) -> Array:
    aims = checked_actions(actions, space.shape or ())
    return in_each_room(rooms_of(env), aimed_actions, last_observations(env), aims)


class _Batch(VectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.single_action_space = _space(env, "single_action_space")
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def step(self, actions: Array) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        return self.env.step(_whole(self.env, actions, self.action_space))


class AimedAntennas(EitherWrapper, gym.ActionWrapper[Any, Any, Any]):
    """On the plain id, an action that names one spot on each waveguide. A `Box(-1, 1, (1 + 2N,))`, clipped.

    | entries | meaning |
    |---|---|
    | 0 … N | The move budget and the waveguides' moves, as in the env |
    | N + 1 … 2N | A spot along each waveguide: x = (a + 1) / 2 · `size_x` |

    The antennas gather at the spot, in phase at the observed user who is nearest to it once the waveguide has
    moved. That is `pass_gym.focus`, a closed form: no search runs. It uses the observation and the config
    alone.
    """

    _for_batches = _Batch

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        space = _space(env, "action_space")
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.action_space = space

    def action(self, action: Any) -> Array:
        return _whole(self.env, action, self.action_space)[0]
