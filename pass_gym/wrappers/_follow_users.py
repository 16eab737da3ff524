"""The action of the ids that are ready to learn: how long to move, and whom to serve."""

import functools
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.action import checked_actions, control_count
from pass_gym._envs.following import SHARES, following_actions
from pass_gym._settings.config import Config
from pass_gym.wrappers import _either as either


def shares_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (SHARES + config.num_users + control_count(config),), np.float32)


def _space(env: Any, inner: gym.Space[Any]) -> gym.spaces.Box:
    either.require_action(env, inner, "FollowUsers")
    return either.shared_space(env, shares_space)


def _whole(env: Any, actions: Any, shape: tuple[int, ...], is_sorted: bool) -> Array:
    follow = functools.partial(following_actions, is_sorted=is_sorted)
    rows = checked_actions(actions, shape)
    if is_sorted:
        either.require_true_order(env)
    return either.in_each_room(either.rooms_of(env), follow, either.last_observations(env), rows)


class _Batch(either.ActionBatch):
    _space_for = _space
    _takes_shares = True

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self._is_sorted = either.has_flag(env, "_sorts_users")

    def step(self, actions: Array) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        return self.env.step(_whole(self.env, actions, self.action_space.shape or (), self._is_sorted))


class FollowUsers(either.NewAction):
    """On the plain id, an action that deals the waveguides to the users. A `Box(-1, 1, (1 + K,))`, clipped.

    | entries | meaning |
    |---|---|
    | 0 | The move budget τ = max(a, 0), as in the env. So the zero action rests |
    | 1 … K | User k's share of the waveguides is proportional to exp(2a) |
    | the rest | A task's controls |

    The users stand in the order of their y, and each has a part of 0 … 1 as long as their share. Waveguide
    n = 0, 1, … goes to the user in whose part (n + ½) / N lies. It heads for that user's y as far as the
    budget allows, and its antennas gather in phase at that user, as in `pass_gym.focus`. No search runs.

    Under a `RelativeObservation` that sorts the users, the shares are in that order too.
    """

    _for_batches = _Batch
    _takes_shares = True

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env)
        self._is_sorted = either.has_flag(env, "_sorts_users")

    def action(self, action: Any) -> Array:
        return _whole(self.env, action, self.action_space.shape or (), self._is_sorted)[0]
