"""Arguments with leading batch axes, made ready for a kernel that loops over one axis."""

import math
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, finite_array, float_array

Argument = tuple[str, Any, tuple[int, ...], str]
"""Its name, its value, the shape of its last axes, and what those mean."""


def checked_batches(*arguments: Argument) -> tuple[tuple[int, ...], list[Array]]:
    """The shape to which the leading axes broadcast, and finite float64 copies."""
    arrays = []
    batches = {}
    for name, value, shape, meaning in arguments:
        array = float_array(name, value)
        batches[name] = leading = array.shape[: max(array.ndim - len(shape), 0)]
        if array.shape != leading + shape or np.count_nonzero(np.isfinite(array)) < array.size:
            finite_array(name, array, leading + shape, meaning)  # for its error
        arrays.append(array)
    kinds = set(batches.values())
    try:
        batch = np.broadcast_shapes(*kinds) if len(kinds) > 1 else kinds.pop()
    except ValueError:
        listed = ", ".join(f"{leading} in {name}" for name, leading in batches.items())
        raise InputError(
            f"The batch axes do not fit together: {listed}. Give them one shape, or shapes that broadcast."
        ) from None
    return batch, arrays


def flat_batches(*arguments: Argument) -> tuple[tuple[int, ...], list[Array]]:
    """As `checked_batches`, with one axis in the place of the batch's."""
    batch, arrays = checked_batches(*arguments)
    for at, (_, _, shape, _) in enumerate(arguments):
        if arrays[at].shape != batch + shape:
            arrays[at] = np.broadcast_to(arrays[at], batch + shape).copy()
        arrays[at] = arrays[at].reshape(math.prod(batch), *shape)
    return batch, arrays
