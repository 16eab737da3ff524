"""A curve that the user gives as a pair of arrays, (steps, rewards)."""

import numbers
from typing import Any

import numpy as np

from pass_gym._base.checks import InputError, float_array
from pass_gym._runs.formats.curve import Curve


def is_pair(given: Any) -> bool:
    """As opposed to a list of two runs, each of which is a path or a pair."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        return False
    steps = given[0]
    if isinstance(steps, list | tuple):
        return all(isinstance(step, numbers.Real) for step in steps)
    return np.ndim(steps) > 0


def read(name: str, pair: Any, metric: str) -> Curve:
    steps = float_array(f"The steps of {name}", pair[0])
    values = float_array(f"The {metric} of {name}", pair[1])
    if steps.ndim != 1 or steps.shape != values.shape or not len(steps):
        raise InputError(
            f"The pair of {name} needs two arrays with one axis and the same length, not the shapes "
            f"{steps.shape} and {values.shape}. For several seeds, give a list of pairs."
        )
    if not (np.isfinite(steps).all() and np.isfinite(values).all()):
        raise InputError(f"The pair of {name} contains NaN or infinity. Leave those points out.")
    if steps[0] < 0 or (np.diff(steps) <= 0).any():
        raise InputError(
            f"The steps of {name} must be at least 0 and rise from point to point. Give (steps, rewards), in "
            "that order."
        )
    return Curve(steps, values, {}, in_training=None)
