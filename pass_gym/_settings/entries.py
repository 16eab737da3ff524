"""A task's state and controls, each laid out as one row of numbers for a world."""

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import NO_GRADIENTS, InputError, float_array, integer
from pass_gym._base.compiled import direct, kernel
from pass_gym._settings.task import Entry, Task

if TYPE_CHECKING:
    from pass_gym._settings.config import Config


# Loops over the numbers of a task's entries, which run in every step.

RANGE = np.dtype([(name, "f8") for name in ("low", "high", "centre", "half_span")] + [("integer", "?")])
"""This is the range of one number. −1 … 1 stands for `centre` ± `half_span`."""
_SINGLE_ERROR = 2.0**-22
"""What a few float32 operations can do to a number from −1 to 1."""
_DOUBLE_ERROR = 2.0**-50


@direct
@kernel
def to_units(rows: Array, ranges: Array) -> None:
    """Turn the rows into their units from −1 … 1, in place.

    What differs from a whole number only by rounding becomes that number.
    """
    for w in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            scaled = rows[w, i]
            span = ranges[i]
            value = span.centre + scaled * span.half_span
            whole = np.floor(value + 0.5)
            error = _DOUBLE_ERROR * (abs(span.centre) + span.half_span)
            if np.float32(scaled) == scaled:  # it may have been through an action or an observation
                error += _SINGLE_ERROR * span.half_span
            if span.integer or abs(value - whole) <= error:
                value = whole
            rows[w, i] = min(max(value, span.low), span.high)


@direct
@kernel
def first_outside(rows: Array, ranges: Array, watched: Array) -> int:
    """Return the first of the watched numbers that is out of range in some row, or −1.

    The rows end with them.
    """
    first = rows.shape[1] - len(ranges)
    for i in range(len(ranges)):
        if not watched[i]:
            continue
        slack = _SINGLE_ERROR * ranges[i].half_span
        for w in range(rows.shape[0]):
            if not ranges[i].low - slack <= rows[w, first + i] <= ranges[i].high + slack:
                return i
    return -1


MAX_ENTRIES, MAX_NUMBERS = 256, 65_536
"""These are the limits of the state, and again of the controls, in one world."""
MAX_WHOLE_VALUES = 10**7
"""A float32 from −1 to 1 tells so many whole numbers apart."""
MAX_WHOLE = 2**53
"""Up to here, the float64 that holds the state has every whole number."""


class Place(NamedTuple):
    """Where one entry lies in a row."""

    columns: slice
    shape: tuple[int, ...]
    """This is its shape in one world, with the users' axis if it has one."""
    per_user: bool


class Entries:
    """The observed entries come first in a row, and fill its first `seen` columns."""

    def __init__(self, where: str, entries: object, users: int) -> None:
        if not isinstance(entries, Mapping) or not all(isinstance(name, str) for name in entries):
            raise InputError(f"{where} must return a dict of names and Entry objects, not {entries!r:.80}.")
        if len(entries) > MAX_ENTRIES:
            raise InputError(f"{where} has over {MAX_ENTRIES} entries. Merge some into one with a shape.")
        for name, entry in entries.items():
            if not isinstance(entry, Entry):
                raise InputError(f"{where}: {name!r} must be an Entry(low, high), not {entry!r:.60}.")
        self.places: dict[str, Place] = {}
        self.size = self.seen = 0
        ranges = [np.empty(0, RANGE)]
        for name, entry in sorted(entries.items(), key=lambda item: not item[1].observed):
            shape = (users,) * bool(entry.per_user) + _shape(f"{where}: the shape of {name!r}", entry.shape)
            first = self.size
            self.size = self.size + math.prod(shape)
            if self.size > MAX_NUMBERS:
                raise InputError(
                    f"{where}: with {name!r} there are {self.size:,} numbers in each world, and the limit is "
                    f"{MAX_NUMBERS:,}. Make the entries smaller."
                )
            self.places[name] = Place(slice(first, self.size), shape, bool(entry.per_user))
            self.seen = self.size if entry.observed else self.seen
            ranges.append(_ranges(f"{where}: the range of {name!r}", entry, shape))
        self.entries: dict[str, Entry] = copy.deepcopy(dict(entries))
        self.ranges = np.concatenate(ranges)
        self.low = self.ranges["low"].copy()
        self.high = self.ranges["high"].copy()
        self.centres = self.ranges["centre"].copy()
        self.half_spans = self.ranges["half_span"].copy()
        self.integers = [name for name, entry in entries.items() if entry.integer]
        self._content = list(self.places.items()), self.seen, self.ranges.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Entries) and self._content == other._content

    def name_at(self, column: int) -> str:
        return next(name for name, place in self.places.items() if column < place.columns.stop)

    def could_name_one_of(self, users: int) -> bool:
        """Whether a shared whole number that policies see or choose has a value for each of so many users."""
        for name in self.integers:
            columns, _, per_user = self.places[name]
            values = self.high[columns] - self.low[columns] + 1
            if self.entries[name].observed and not per_user and values.max() >= users:
                return True
        return False

    def seen_ends(self) -> tuple[Array, Array]:
        """The values that an observation shows as −1 and 1."""
        seen = self.ranges[: self.seen]
        margins = 0.5 * seen["integer"]
        return seen["low"] - margins, seen["high"] + margins

    def split(self, rows: Array, first: int = 0) -> dict[str, Array]:
        """Return, by name, the entries that the rows hold from the column `first` on.

        They may have leading axes.
        """
        found = {}
        for name, (columns, shape, _) in self.places.items():
            if first + columns.stop <= rows.shape[-1]:
                part = rows[..., first + columns.start : first + columns.stop]
                found[name] = part if len(shape) == 1 else part.reshape(rows.shape[:-1] + shape)
        return found

    def in_units(self, scaled: Array) -> Array:
        """Undo the scaling for one row or a batch, with all columns or the first ones.

        Whole numbers come out exactly.
        """
        values = np.array(scaled, float, order="C")
        to_units(values if values.ndim == 2 else values.reshape(-1, values.shape[-1]), self.ranges)
        return values

    def scaled(self, values: Array) -> Array:
        return np.minimum(np.maximum((values - self.centres) / self.half_spans, -1.0), 1.0)


def _shape(name: str, shape: object) -> tuple[int, ...]:
    return tuple(integer(name, size, 1) for size in (shape if isinstance(shape, list | tuple) else [shape]))


def _ranges(name: str, entry: Entry, shape: tuple[int, ...]) -> Array:
    ends = float_array(name, entry.low), float_array(name, entry.high)
    try:
        low, high = bounds = np.array([np.broadcast_to(end, shape).ravel() for end in ends])
    except ValueError:
        raise InputError(f"{name} must be two numbers, or arrays that broadcast to {shape}.") from None
    ordered = low <= high if entry.integer else low < high
    if not (ordered & (np.abs(bounds) < 1e300)).all():
        raise InputError(
            f"{name}, {entry.low!s:.40} to {entry.high!s:.40}, is empty or not finite. Give a finite low "
            "below a finite high."
        )
    ranges = np.empty(len(low), RANGE)
    ranges["low"] = low
    ranges["high"] = high
    ranges["integer"] = bool(entry.integer)
    ranges["centre"] = (low + high) / 2
    ranges["half_span"] = (high - low) / 2
    if entry.integer:
        if (bounds != np.rint(bounds)).any():
            raise InputError(
                f"{name}, {entry.low!s:.40} to {entry.high!s:.40}, must have whole ends for integer=True."
            )
        if np.abs(bounds).max() > MAX_WHOLE:
            raise InputError(
                f"{name} goes past 2**53, beyond which whole numbers would be rounded. Narrow it, or split "
                "the number into several entries."
            )
        if entry.observed and (high - low).max() > MAX_WHOLE_VALUES:
            raise InputError(
                f"{name} has over {MAX_WHOLE_VALUES:,} values, which the float32 of the spaces cannot tell "
                "apart. Narrow it, or leave out integer=True."
            )
        ranges["half_span"] += 0.5
    return ranges


class TaskEntries(NamedTuple):
    state: Entries
    controls: Entries


def raised(task: object, method: str, error: Exception) -> InputError:
    """Make the message for an error in a task's own code."""
    text = str(error)
    hint = ""
    if "read-only" in text:
        hint = " A task must not change its arguments: work on a copy."
    elif "broadcast" in text:
        hint = " Every array has a first axis of worlds. Is a [:, None] missing?"
    elif "Outcome.__init__()" in text:
        hint = (
            " An Outcome has only a reward, a state, metrics and rates. A task cannot end an episode: keep a "
            "state entry that says that the work is over, and pay 0 from then on."
        )
    elif "requires grad" in text:
        hint = NO_GRADIENTS
    return InputError(f"The task {type(task).__name__}, in {method}: {type(error).__name__}: {text}.{hint}")


_NO_ENTRIES = TaskEntries(Entries("", {}, 0), Entries("", {}, 0))


def entries_of(config: "Config") -> TaskEntries:
    """Both are empty without a task. A config asks its task once, and keeps the answer."""
    try:
        return config._entries
    except AttributeError:
        pass
    object.__setattr__(config, "_entries", ask_for_entries(config))
    return config._entries


def ask_for_entries(config: "Config") -> TaskEntries:
    """What the task declares now."""
    task = config.task
    if task is None:
        return _NO_ENTRIES
    # The task may pass its config to functions that compare configs, which would ask for the entries again.
    bare = copy.copy(config)
    object.__setattr__(bare, "_entries", _NO_ENTRIES)
    state = _declared(task, "state_entries", bare)
    controls = _declared(task, "control_entries", bare)
    name = type(task).__name__
    if hidden := [one for one, entry in controls.entries.items() if not entry.observed]:
        raise InputError(
            f"The task {name}, in control_entries: {hidden[0]!r} has observed=False, which only state can "
            "have."
        )
    if state.size and callable(getattr(task, "reset", None)) and type(task).start is Task.start:
        raise InputError(
            f"The task {name} has a method reset, which is never called. The state at a reset comes from "
            "start(self, config, draws), so rename it."
        )
    return TaskEntries(state, controls)


def _declared(task: Task, method: str, config: "Config") -> Entries:
    try:
        entries = getattr(task, method)(config)
    except Exception as error:
        raise raised(task, method, error) from error
    return Entries(f"The task {type(task).__name__}, in {method}", entries, config.num_users)
