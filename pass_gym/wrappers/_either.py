"""What lets one name wrap both a single env and a batch."""

from collections.abc import Callable
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.base import EnvBase
from pass_gym._settings.config import Config

Space = TypeVar("Space")
AnyEnv = gym.Env[Array, Array] | VectorEnv
Rooms = dict[Config, Any]
"""For each config, it has the index of the envs that have it: a slice or a list."""
ToEnv = Callable[[Config, Array, Array], Array]
"""It gets a config, the bare envs' observations and a wrapper's checked actions, and returns the envs'."""


class EitherWrapper(gym.Wrapper[Array, Any, Array, Array], RecordConstructorArgs):
    """It wraps a single env. Given a batch, the class makes its form for batches instead."""

    _for_batch: Callable[..., VectorWrapper]
    """Makes that form, which names this class as its `_single_form`."""

    def __new__(cls, env: AnyEnv | None = None, *args: object, **kwargs: object) -> Any:
        return cls._for_batch(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)


def single_form_of(wrapper: object) -> type:
    """Return the class of a wrapper, or for a batch form of ours, the class that users call."""
    kind: type = getattr(wrapper, "_single_form", type(wrapper))
    return kind


def inside(env: AnyEnv, name: str) -> list[Any]:
    """An attribute of our env under all wrappers; of each, in one of Gymnasium's own batches."""
    bare = getattr(env, "unwrapped", None)
    if isinstance(bare, EnvBase):
        return [getattr(bare, name)]
    if isinstance(bare, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return list(bare.get_attr(name))
    raise InputError(
        f"This wrapper needs a pass-gym env from gym.make or gym.make_vec, not {env!r:.80}. For a "
        "Stable-Baselines3 VecEnv, use agents.make_vec_env(..., wrappers=[...])."
    )


def rooms_of(env: AnyEnv) -> Rooms:
    """Each config, with the index of the envs that have it. Those of Gymnasium's batches may differ."""
    bare = getattr(env, "unwrapped", None)
    if isinstance(bare, EnvBase):
        return {bare.config: slice(None)}
    rooms: Rooms = {}
    for w, config in enumerate(inside(env, "_room")):
        rooms.setdefault(config, []).append(w)
    return rooms


def flags_of(env: object, name: str) -> list[bool]:
    """Whether a wrapper of the env has that attribute, and it is true. Wrappers find each other so.

    The envs of one of Gymnasium's own batches have wrappers of their own, and so one answer each.
    """
    while isinstance(env, gym.Wrapper | VectorWrapper):
        if hasattr(env, name):
            return [getattr(env, name)]
        env = env.env
    if not isinstance(env, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return [False]
    present = env.call("has_wrapper_attr", name)  # asking for a missing one would end an async batch
    return list(env.get_attr(name) if all(present) else present)


def has_flag(env: AnyEnv, name: str) -> bool:
    """The answer of `flags_of`, on which the envs of a batch must agree."""
    flags = flags_of(env, name)
    if any(flags) and not all(flags):
        raise InputError("The envs of this batch have different wrappers. Give them all the same ones.")
    return all(flags)


def require_true_order(env: object) -> None:
    """Refuse actions in the order of a `RelativeObservation`, which may be `env`, if that is not the true
    order.
    """
    if any(flags_of(env, "_shows_other_order")):
        raise InputError(
            "A wrapper inside RelativeObservation has changed the users' order in y, so shares and per-user "
            "controls would reach the wrong users. Put RelativeObservation inside that wrapper, or pass "
            "sort=False. For noisy positions there is the setting location_error."
        )


def ask_of_next_step(env: AnyEnv, **options: object) -> None:
    """Ask this of the next step of each of our envs under all wrappers. Those without a task ignore it."""
    bare: Any = env.unwrapped
    if isinstance(bare, EnvBase):
        bare._ask_of_next_step(**options)
    else:
        bare.call("_ask_of_next_step", **options)


def in_each_room(rooms: Rooms, work: Callable[..., Array], *batches: Array) -> Array:
    """`work(config, *batches)` for the envs of each room, put together in the order of the envs."""
    if len(rooms) == 1:
        return work(next(iter(rooms)), *batches)
    parts = [work(config, *(batch[rows] for batch in batches)) for config, rows in rooms.items()]
    return np.concatenate(parts)[np.argsort(np.concatenate(list(rooms.values())))]


def shared_space(env: AnyEnv, space_of: Callable[[Config], Space]) -> Space:
    """The one space that a wrapper has in all rooms."""
    first, *others = map(space_of, rooms_of(env))
    for other in others:
        if other != first:
            raise InputError(
                f"The envs of this batch would have different spaces under the wrapper: {first} and {other}. "
                "Give them the same numbers of waveguides, antennas and users, and the same kind of antennas."
            )
    return first


def last_observations(env: AnyEnv) -> Array:
    """The bare envs' own, whatever other wrappers made of them."""
    parts = inside(env, "_last_observations")
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
