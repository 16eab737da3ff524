"""What lets one name wrap both a single env and a batch."""

from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from pass_gym._base.checks import InputError
from pass_gym._envs.base import EnvBase
from pass_gym._settings.config import Config


class EitherWrapper(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Wraps a single env. Given a batch, the class makes its `_for_batches` instead."""

    _for_batches: ClassVar[Callable[..., VectorWrapper]]

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        return cls._for_batches(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)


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


def config_of(env: Any) -> Config:
    return inside(env, "config")[0]
