"""Puts a native batch into the user's vector wrappers, and says what to do with those that cannot work."""

import traceback
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
from gymnasium.wrappers.vector import NormalizeObservation
from stable_baselines3.common.vec_env import VecEnv

from pass_gym._base.checks import InputError

_NO_BATCH = (
    "does not wrap a batch. Use one from pass_gym.wrappers or gymnasium.wrappers.vector, or wrap single envs "
    "with stable_baselines3's own make_vec_env."
)
_CANNOT_WORK: dict[type, str] = {
    VecEnv: (
        "wraps Stable-Baselines3's batches, and `wrappers` takes Gymnasium's. Put it around the result: "
        "{name}(agents.make_vec_env(...))."
    ),
    NormalizeObservation: (
        "cannot restart envs one by one, as Stable-Baselines3 needs. Use that library's own instead: "
        "VecNormalize(agents.make_vec_env(...), norm_reward=False)."
    ),
    gym.Wrapper: _NO_BATCH,
}


def _refuse_if_unfit(kind: type) -> None:
    for base, why in _CANNOT_WORK.items():
        if issubclass(kind, base):
            raise InputError(f"{kind.__name__} {why.format(name=kind.__name__)}") from None


def _wrap(envs: Any, wrapper: Callable[[Any], Any]) -> Any:
    try:
        outer = wrapper(envs)
    except InputError:
        raise
    except Exception as error:
        # Nothing but the traceback shows which class a lambda tried to make, and the mend depends on that.
        for frame, _ in traceback.walk_tb(error.__traceback__):
            _refuse_if_unfit(type(frame.f_locals.get("self")))
        if isinstance(wrapper, type):
            _refuse_if_unfit(wrapper)
        raise
    _refuse_if_unfit(type(outer))
    if not isinstance(outer, gym.vector.VectorEnv):
        raise InputError(f"{wrapper!r:.80} {_NO_BATCH}")
    return outer


def wrapped(envs: Any, wrappers: Sequence[Callable[[Any], Any]]) -> Any:
    """`wrappers` come innermost first."""
    if not isinstance(wrappers, list | tuple) or not all(map(callable, wrappers)):
        raise InputError(
            f"wrappers must be a list of wrappers, as in [RelativeObservation], not {wrappers!r:.80}."
        )
    for wrapper in wrappers:
        envs = _wrap(envs, wrapper)
    return envs
