"""A value of a task's field as a JSON value that tells its content, alike in every process."""

import dataclasses
import enum
import hashlib
import numbers
import re
from collections.abc import Mapping, Sequence, Set
from pathlib import PurePath
from types import SimpleNamespace
from typing import Any

import numpy as np

_LONGEST, _SHOWN = 200, 40
"""Text of over `_LONGEST` characters keeps its first `_SHOWN`, and gets a digest of the whole."""


def content_of(value: Any) -> Any:
    """A finite number, a word or None as it is, and anything else as text.

    A function, or an object of a class that is not known to be plain data, is only named.
    """
    value = value.item() if isinstance(value, np.generic) else value
    if _is_json(value):
        return value
    text = _text(value, ())
    return text if len(text) <= _LONGEST else f"{text[:_SHOWN]}... #{_digest(text.encode())}"


def released_label(value: Any) -> Any:
    """What 0.4.0 recorded in place of the content."""
    value = value.item() if isinstance(value, np.generic) else value
    if _is_json(value):
        return value
    return f"{value!s:.200}" if isinstance(value, float | list | tuple | np.ndarray) else _name(value)


def describes(stored: Any, value: Any) -> bool:
    """Whether this or an earlier release could have stored that for the value."""
    return stored == content_of(value) or _no_addresses(stored) == _no_addresses(released_label(value))


def _no_addresses(label: Any) -> Any:
    """An address also moves the place at which a long label was cut, so all from the first on is left out."""
    return re.split(" at 0x", label)[0] if isinstance(label, str) and label[:1] in "[(" else label


def _is_json(value: Any) -> bool:
    return isinstance(value, str | int | None) or (isinstance(value, float) and bool(np.isfinite(value)))


def _name(value: Any) -> str:
    return getattr(value, "__qualname__", type(value).__qualname__)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _text(value: Any, parents: tuple[int, ...]) -> str:
    """`parents` are the ids of the values that hold this one, which may also hold them."""
    if id(value) in parents:
        return "..."
    parents = (*parents, id(value))
    if isinstance(value, type):
        return _name(value)
    if isinstance(value, enum.Enum):
        return f"{_name(type(value))}.{value.name}"
    if isinstance(value, np.ndarray) and value.size > _LONGEST and value.dtype.kind in "biufc":
        little_endian = value.astype(value.dtype.newbyteorder("<"))
        return f"array of shape {value.shape} #{_digest(little_endian.tobytes())}"
    if hasattr(type(value), "tolist"):  # arrays and tensors, and NumPy's numbers
        listed = value.tolist()
        return str(listed) if isinstance(listed, np.generic) else _text(listed, parents)
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, numbers.Number | str | bytes | range | None):
        return repr(value)
    if dataclasses.is_dataclass(value) or isinstance(value, SimpleNamespace):
        fields = ", ".join(f"{name}={_text(part, parents)}" for name, part in _fields(value).items())
        return f"{type(value).__name__}({fields})"
    if isinstance(value, Mapping):
        pairs = [f"{_text(key, parents)}: {_text(part, parents)}" for key, part in value.items()]
        return "{" + ", ".join(sorted(pairs)) + "}"
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(_text(part, parents) for part in value)) + "}"
    if isinstance(value, Sequence):
        parts = ", ".join(_text(part, parents) for part in value)
        if isinstance(value, tuple):
            return f"({parts},)" if len(value) == 1 else f"({parts})"
        return f"[{parts}]"
    return _name(value)


def _fields(holder: Any) -> dict[str, Any]:
    if isinstance(holder, SimpleNamespace):
        return dict(sorted(vars(holder).items()))
    return {one.name: getattr(holder, one.name, None) for one in dataclasses.fields(holder)}
