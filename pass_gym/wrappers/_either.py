"""What lets one name wrap both a single env and a batch."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_space
from pass_gym._envs.base import EnvBase
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._settings.config import Config

Space = TypeVar("Space")


class EitherWrapper(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Wraps a single env. Given a batch, the class makes its `_for_batches` instead."""

    _for_batches: ClassVar[Callable[..., VectorWrapper]]

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        return cls._for_batches(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)


class ActionBatch(VectorWrapper):
    """The batch form of a `NewAction`, which sets the two functions."""

    _space_for: ClassVar[Callable[[Any, gym.Space[Any]], gym.Space[Any]]]
    _translate: ClassVar[Callable[[Any, Any, tuple[int, ...]], Array]]

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.single_action_space = type(self)._space_for(env, env.single_action_space)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def step(self, actions: Array) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        return self.env.step(type(self)._translate(self.env, actions, self.action_space.shape or ()))


class NewAction(EitherWrapper, gym.ActionWrapper[Any, Any, Any]):
    """Gives an env another action."""

    _for_batches: ClassVar[type[ActionBatch]]

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        space = self._for_batches._space_for(env, getattr(env, "action_space", gym.Space()))
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.action_space = space

    def action(self, action: Any) -> Array:
        return self._for_batches._translate(self.env, action, self.action_space.shape or ())[0]


def inside(env: Any, name: str) -> list[Any]:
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


def rooms_of(env: Any) -> dict[Config, Any]:
    """Each config, with the index of the envs that have it. Those of Gymnasium's batches may differ."""
    bare = getattr(env, "unwrapped", None)
    if isinstance(bare, EnvBase):
        return {bare.config: slice(None)}
    rooms: dict[Config, Any] = {}
    for w, config in enumerate(inside(env, "_room")):
        rooms.setdefault(config, []).append(w)
    return rooms


def flags_of(env: Any, name: str) -> list[bool]:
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


def has_flag(env: Any, name: str) -> bool:
    """The answer of `flags_of`, on which the envs of a batch must agree."""
    flags = flags_of(env, name)
    if any(flags) and not all(flags):
        raise InputError("The envs of this batch have different wrappers. Give them all the same ones.")
    return all(flags)


def require_true_order(env: Any) -> None:
    """Before actions that list the users as a `RelativeObservation`, which may be `env`, has sorted them."""
    if any(flags_of(env, "_shows_other_order")):
        raise InputError(
            "A wrapper inside RelativeObservation has changed the users' order in y, so shares and per-user "
            "controls would reach the wrong users. Put RelativeObservation inside that wrapper, or pass "
            "sort=False. For noisy positions there is the setting location_error."
        )


def ask_of_next_step(env: Any, **options: Any) -> None:
    """Of each of our envs under all wrappers. Those without a task ignore it."""
    bare = env.unwrapped
    if isinstance(bare, EnvBase):
        bare._ask_of_next_step(**options)
    else:
        bare.call("_ask_of_next_step", **options)


def config_of(env: Any) -> Config:
    """Of a single env, or of a native batch."""
    (config,) = rooms_of(env)
    return config


def in_each_room(rooms: dict[Config, Any], work: Callable[..., Array], *batches: Array) -> Array:
    """`work(config, *batches)` for the envs of each room, put together in the order of the envs."""
    if len(rooms) == 1:
        return work(next(iter(rooms)), *batches)
    parts = [work(config, *(batch[rows] for batch in batches)) for config, rows in rooms.items()]
    return np.concatenate(parts)[np.argsort(np.concatenate(list(rooms.values())))]


def shared_space(env: Any, space_of: Callable[[Config], Space]) -> Space:
    """The one space that a wrapper has in all rooms."""
    first, *others = map(space_of, rooms_of(env))
    for other in others:
        if other != first:
            raise InputError(
                f"The envs of this batch would have different spaces under the wrapper: {first} and {other}. "
                "Give them the same numbers of waveguides, antennas and users, and the same kind of antennas."
            )
    return first


def require_action(env: Any, inner: gym.Space[Any], wrapper: str, antennas: bool = True) -> None:
    """That `inner` is the action of the plain id or, without `antennas`, that of the AutoAntenna id."""
    needed = shared_space(env, lambda room: action_space(room, antennas))
    if inner != needed or has_flag(env, "_takes_shares"):  # in some rooms the shares have the same size
        raise InputError(
            f"{wrapper} needs the action of {ENV_ID if antennas else AUTO_ANTENNA_ID}. Make the env with "
            "that id, and put this wrapper inside those that change the action."
        )


def last_observations(env: Any) -> Array:
    """The bare envs' own, whatever other wrappers made of them."""
    parts = inside(env, "_last_observations")
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
