"""Checks on what users pass in. Each error names the cause and the mend."""

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array

NO_GRADIENTS = " No gradient passes through the env. Use torch.no_grad(), or call .detach() on the tensor."


class InputError(ValueError):
    """The user's input is at fault. The command prints these without a traceback."""


def unknown_name(kind: str, name: object, known: Iterable[str], unlisted: Iterable[str] = ()) -> str:
    """Return the message for a name that is not `known`: the likeliest one meant, or a list without the
    `unlisted` ones.
    """
    known, unlisted = list(known), list(unlisted)
    close = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.55)
    listed = ", ".join(one for one in known if one not in unlisted)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from: {listed}."
    return f"Unknown {kind} {name!r}. {hint}"


def unknown_keyword(owner: str, kind: str, name: str, known: Iterable[str]) -> TypeError:
    """Make the error for an unknown keyword with Python's own words, which TorchRL and others look for."""
    known = list(known)
    mend = unknown_name(kind, name, known) if known else f"{owner} has no {kind}s."
    return TypeError(f"{owner} got an unexpected keyword argument {name!r}. {mend}")


def choice(kind: str, value: object, known: Iterable[str], unlisted: Iterable[str] = ()) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(unknown_name(kind, value, known, unlisted))
    return value


def integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not low <= int(value) <= high:
        span = f"at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} must be {span}, not {value}.")
    return int(value)


def real(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    number: Any = value
    if not low <= number <= high:  # also NaN
        kind = "a positive number" if low > 0 else "a number"
        raise InputError(f"{name} must be {kind} from {low:g} to {high:g}, not {value}.")
    return float(value)


def float_array(name: str, value: object) -> Array:
    """A fresh, C-ordered float64 copy."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return array.astype(np.float64, order="C")
    except ValueError:  # ragged
        pass
    except RuntimeError as error:
        if "requires grad" not in str(error):
            raise
        raise InputError(f"{name} is a tensor that requires gradients.{NO_GRADIENTS}") from None
    raise InputError(f"{name} must be a rectangular array of real numbers, not {value!r:.80}.")


def finite_array(name: str, value: object, shape: tuple[int, ...], meaning: str) -> Array:
    array = float_array(name, value)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape} ({meaning}), not {array.shape}.")
    if np.count_nonzero(np.isfinite(array)) < array.size:  # faster than .all()
        raise InputError(f"{name} contains NaN or infinity; every entry must be finite.")
    return array


class SetupError(RuntimeError):
    """The place where pass-gym runs is at fault. The command prints these without a traceback."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise MissingExtraError(
                f"This needs the '{extra}' extra of pass-gym, but {error.name or module} is not installed. "
                f'Run: pip install "pass-gym[{extra}]"'
            ) from None


# Arguments with leading batch axes, made ready for a kernel that loops over one axis.

Argument = tuple[str, Any, tuple[int, ...], str]
"""An argument is a name, a value, the shape of its last axes, and what those mean."""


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
    """Check them as `checked_batches` does, and put one axis in the place of the batch's."""
    batch, arrays = checked_batches(*arguments)
    for at, (_, _, shape, _) in enumerate(arguments):
        if arrays[at].shape != batch + shape:
            arrays[at] = np.broadcast_to(arrays[at], batch + shape).copy()
        arrays[at] = arrays[at].reshape(math.prod(batch), *shape)
    return batch, arrays
