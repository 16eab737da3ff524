"""Takes apart what a Gymnasium batch returns: Stable-Baselines3 wants some of it env by env."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError


def _column(values: Any, count: int) -> list[Any]:
    """Each env's own copy of its value. One that has no entry for each env is that of all."""
    if isinstance(values, Mapping):
        return infos_by_env(values, count)
    if isinstance(values, np.ndarray) and values.shape[:1] == (count,):
        if values.dtype != object:
            return values.tolist() if values.ndim == 1 else list(values.copy())
    elif not (isinstance(values, list | tuple) and len(values) == count):
        values = [values] * count
    return [copy.deepcopy(value) for value in values]


def infos_by_env(infos: Any, count: int) -> list[dict[str, Any]]:
    """Gymnasium's batched `info`, in which `_key` says which envs have `key`, as a dict for each env."""
    if not isinstance(infos, Mapping):  # `DictInfoToList` has done it
        return copy.deepcopy(list(infos))
    each: list[dict[str, Any]] = [{} for _ in range(count)]
    masks = {f"_{key}" for key in infos}
    for key, values in infos.items():
        if key not in masks:
            present = _column(infos.get(f"_{key}", True), count)
            for info, value, has in zip(each, _column(values, count), present, strict=True):
                if has:
                    info[key] = value
    return each


def copied(space: gym.Space[Any], observations: Any, count: int) -> Any:
    """A copy of a batch of observations in the types of `space`, which is that of one env."""
    if isinstance(space, gym.spaces.Dict):
        return {name: copied(part, observations[name], count) for name, part in space.items()}
    if isinstance(space, gym.spaces.Tuple):
        return tuple(copied(part, one, count) for part, one in zip(space, observations, strict=True))
    if np.shape(observations) != (count, *(space.shape or ())):
        raise InputError(
            f"The wrappers give observations of shape {np.shape(observations)} for {count} envs, but their "
            f"single_observation_space has the shape {space.shape}. Set it in the wrapper that changes them."
        )
    return np.array(observations, space.dtype)


def swap(observations: Any, fresh: Any, w: int) -> Array | dict[str, Any] | tuple[Any, ...]:
    """Give env w its observation from the batch `fresh`, and return the one that it had."""
    if isinstance(observations, dict):
        return {name: swap(part, fresh[name], w) for name, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(swap(part, new, w) for part, new in zip(observations, fresh, strict=True))
    last = observations[w].copy()
    observations[w] = fresh[w]
    return last
