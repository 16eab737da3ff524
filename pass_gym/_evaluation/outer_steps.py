"""What passes between a policy and its outermost wrapper: observations, actions, and numbers in `info`."""

import math
from collections.abc import Collection, Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.task_calls import folded, is_taken

_OF_LIBRARIES = ("TimeLimit.truncated",)
_ROOM_COLUMN = "room"  # of a benchmark's rows


class OuterStep(NamedTuple):
    """One decision of a policy. Under a wrapper that repeats actions, it spans several blocks."""

    arrays: dict[str, Array]
    """These are the `observations`, the `actions` and the `next_observations`, as `named_arrays` gives them.
    """
    metrics: dict[str, float]


def named_arrays(name: str, value: Any, is_batch: bool) -> dict[str, Array]:
    """Return a copy of a value of any space. The parts of a dict or a tuple get names such as `name.key`."""
    if isinstance(value, Mapping | tuple):
        parts = value.items() if isinstance(value, Mapping) else enumerate(value)
        arrays: dict[str, Array] = {}
        for key, part in parts:
            arrays |= named_arrays(f"{name}.{key}", part, is_batch)
        return arrays
    array = np.asarray(value).copy()
    return {name: array[0] if is_batch else array}


def next_observations(observation: Any, info: Mapping[Any, Any], is_batch: bool) -> dict[str, Array]:
    """Return the observation that a step led to. At an episode's end, a batch returns the next episode's."""
    if is_batch and "terminal_observation" in info:
        return named_arrays("next_observations", info["terminal_observation"], is_batch=False)
    return named_arrays("next_observations", observation, is_batch)


def wrappers_metrics(info: Mapping[Any, Any], own_keys: Collection[str]) -> dict[str, float]:
    """Return the single numbers that wrappers have put in `info`, beside the bare env's `own_keys`.

    One that is named like a column of ours gets the prefix `info.`.
    """
    metrics = {}
    for key, value in info.items():
        if key in own_keys or key in _OF_LIBRARIES or not isinstance(key, str) or not folded(key):
            continue
        is_number = isinstance(value, int | float | np.generic | np.ndarray) and np.size(value) == 1
        if is_number and np.asarray(value).dtype.kind in "biuf" and key.isprintable():
            name = f"info.{key}" if is_taken(key) or key == _ROOM_COLUMN else key
            metrics[name] = float(np.asarray(value).item())
    return metrics


class MetricMeans:
    """It averages each of the wrappers' metrics over the steps of an episode that have it."""

    def __init__(self) -> None:
        self._values: dict[str, list[float]] = {}

    def add(self, metrics: dict[str, float]) -> None:
        for name, value in metrics.items():
            self._values.setdefault(name, []).append(value)

    def means(self) -> dict[str, float]:
        return {
            name: fmean(values) for name, values in self._values.items() if all(map(math.isfinite, values))
        }

    def notes(self) -> list[str]:
        means = self.means()
        return [
            f"info[{name!r}] was NaN or infinite, so its mean leaves out those episodes."
            for name in self._values
            if name not in means
        ]
