"""A task's state and controls, each laid out as one row of numbers for a world."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array, integer
from pass_gym._settings.task import Entry

if TYPE_CHECKING:
    from pass_gym._settings.config import Config

MAX_ENTRIES, MAX_NUMBERS = 256, 65_536
"""Of the state, and again of the controls, in one world."""


class Place(NamedTuple):
    """Of one entry."""

    columns: slice
    shape: tuple[int, ...]
    """In one world, with the users' axis if it has one."""
    per_user: bool


class Entries:
    """The observed entries come first in a row, and fill its first `seen` columns."""

    def __init__(self, where: str, entries: Any, users: int) -> None:
        if not isinstance(entries, Mapping) or not all(isinstance(name, str) for name in entries):
            raise InputError(f"{where} must return a dict of names and Entry objects, not {entries!r:.80}.")
        if len(entries) > MAX_ENTRIES:
            raise InputError(f"{where} has over {MAX_ENTRIES} entries. Merge some into one with a shape.")
        for name, entry in entries.items():
            if not isinstance(entry, Entry):
                raise InputError(f"{where}: {name!r} must be an Entry(low, high), not {entry!r:.60}.")
        self.entries: dict[str, Entry] = dict(entries)
        self.places: dict[str, Place] = {}
        self.size, self.seen, bounds = 0, 0, [np.empty((2, 0))]
        for name, entry in sorted(entries.items(), key=lambda item: not item[1].observed):
            shape = (users,) * bool(entry.per_user) + _shape(f"{where}: the shape of {name!r}", entry.shape)
            first, self.size = self.size, self.size + math.prod(shape)
            if self.size > MAX_NUMBERS:
                raise InputError(
                    f"{where}: with {name!r} there are {self.size:,} numbers in each world, and the limit is "
                    f"{MAX_NUMBERS:,}. Make the entries smaller."
                )
            self.places[name] = Place(slice(first, self.size), shape, bool(entry.per_user))
            self.seen = self.size if entry.observed else self.seen
            bounds.append(_bounds(f"{where}: the range of {name!r}", entry, shape))
        self.low, self.high = np.concatenate(bounds, axis=1)
        self.centres, self.half_spans = (self.low + self.high) / 2, (self.high - self.low) / 2

    def split(self, rows: Array, first: int = 0) -> dict[str, Array]:
        """By name, the entries that the rows hold from the column `first` on. They may have leading axes."""
        found = {}
        for name, (columns, shape, _) in self.places.items():
            if first + columns.stop <= rows.shape[-1]:
                part = rows[..., first + columns.start : first + columns.stop]
                found[name] = part if len(shape) == 1 else part.reshape(rows.shape[:-1] + shape)
        return found

    def in_units(self, scaled: Array) -> Array:
        return np.minimum(np.maximum(self.centres + scaled * self.half_spans, self.low), self.high)

    def scaled(self, values: Array) -> Array:
        return np.minimum(np.maximum((values - self.centres) / self.half_spans, -1.0), 1.0)


def _shape(name: str, shape: Any) -> tuple[int, ...]:
    return tuple(integer(name, size, 1) for size in (shape if isinstance(shape, list | tuple) else [shape]))


def _bounds(name: str, entry: Entry, shape: tuple[int, ...]) -> Array:
    ends = float_array(name, entry.low), float_array(name, entry.high)
    try:
        low, high = bounds = np.array([np.broadcast_to(end, shape).ravel() for end in ends])
    except ValueError:
        raise InputError(f"{name} must be two numbers, or arrays that broadcast to {shape}.") from None
    if not ((low < high) & (np.abs(bounds) < 1e300)).all():
        raise InputError(
            f"{name}, {entry.low!s:.40} to {entry.high!s:.40}, is empty or not finite. Give a finite low "
            "below a finite high. State may leave its range."
        )
    return bounds


class TaskEntries(NamedTuple):
    state: Entries
    controls: Entries


def raised(task: Any, method: str, error: Exception) -> InputError:
    """For an error in a task's own code."""
    text, hint = str(error), ""
    if "read-only" in text:
        hint = " A task must not change its arguments: work on a copy."
    elif "broadcast" in text:
        hint = " Every array has a first axis of worlds. Is a [:, None] missing?"
    return InputError(f"The task {type(task).__name__}, in {method}: {type(error).__name__}: {text}.{hint}")


@functools.lru_cache(maxsize=64)
def entries_of(config: "Config") -> TaskEntries:
    """Both are empty without a task."""
    found = []
    for method in "state_entries", "control_entries":
        try:
            entries = {} if config.task is None else getattr(config.task, method)(config)
        except Exception as error:
            raise raised(config.task, method, error) from error
        where = f"The task {type(config.task).__name__}, in {method}"
        found.append(Entries(where, entries, config.num_users))
    if hidden := [name for name, entry in found[1].entries.items() if not entry.observed]:
        raise InputError(f"{where}: {hidden[0]!r} has observed=False, which only state can have.")
    return TaskEntries(*found)
