"""Calls a task's methods, and checks what they return and that they are pure."""

import itertools
import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array, unknown_name
from pass_gym._envs.block import Block
from pass_gym._envs.draws import Draws
from pass_gym._envs.metrics import checked_metrics
from pass_gym._envs.purity import finely_differ, plainly_differ
from pass_gym._envs.rows import all_finite, columns_of
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import unpack_scatterers
from pass_gym._settings.config import Config
from pass_gym._settings.entries import Entries, entries_of, raised
from pass_gym._settings.task import Outcome, fields_of, held_by, token_of

_MAPPINGS = dict, Mapping  # the first is quicker to tell


@dataclass(frozen=True, eq=False)
class TaskBlock(Block):
    """What a task's methods get as `block`."""

    seconds: Array
    travel: Array
    energy: Array
    velocities: Array


class _FromRows:
    """A field of `TaskBlock`. Most tasks read few, so each is taken from the rows at its first use."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, block: Any, owner: type) -> Any:
        if block is None:
            return self
        name = self._name
        columns, rows = block._source
        if name == "placement":
            value = _frozen(Placement(columns.get(rows, "waveguides"), columns.get(rows, "antennas")))
        else:
            value = columns.get(rows, name)
            value = _frozen(unpack_scatterers(value)) if name == "scatterers" else value
        block.__dict__[name] = value
        return value


def _frozen(record: Any) -> Any:
    for array in vars(record).values() if record else ():
        array.setflags(write=False)
    return record


for _name in TaskBlock.__dataclass_fields__:
    setattr(TaskBlock, _name, _FromRows(_name))


Facts = Sequence[Array]
"""All that a task may know of W worlds: their `rows`, and the keys and block numbers that fix their draws."""


def _is_power_of_two(number: int) -> bool:
    return number & (number - 1) == 0


def _read_only(rows: Array) -> Array:
    view = rows.view()
    view.setflags(write=False)
    return view


def _by_name(entries: Entries, rows: Array, first: int) -> Mapping[str, Array]:
    """As a task's methods get them, from rows that cannot be changed."""
    found = entries.split(rows, first)
    for name in entries.integers:
        found[name] = np.rint(found[name]).astype(np.int64)
        found[name].setflags(write=False)
    return MappingProxyType(found)


class TaskCalls:
    """For a config with a task. Its methods return state and controls as `Entries` lays them out."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.state, self.controls = entries_of(config)
        self.columns = columns_of(config)
        self.metrics: tuple[str, ...] | None = None
        """The names, once a block has given them."""
        self._task: Any = config.task
        self._calls = dict.fromkeys(("start", "rule", "step"), 0)
        self._warned = False
        shapes = [place.shape for entries in entries_of(config) for place in entries.places.values()]
        sizes = config.num_users, config.num_waveguides, config.antennas_per_waveguide, 2
        self._other_axes = {*sizes, *itertools.chain(*shapes)} - {1}

    def start(self, keys: Array, blocks: Array) -> Array:
        return self._guarded("start", self._start, (keys, blocks))

    def rule(self, facts: Facts) -> Array:
        """As entries of actions."""
        return self.controls.scaled(self._guarded("rule", self._rule, facts))

    def set_controls(self, facts: Facts, actions: Array) -> None:
        """From the last entries of the actions."""
        own = actions[:, actions.shape[1] - self.controls.size :]
        facts[0][:, self.columns.at["controls"]] = self.controls.in_units(own)

    def step(self, facts: Facts) -> Array:
        """For each world: the reward, the metrics and the next state."""
        calls = self._calls["step"] + 1
        if not _is_power_of_two(calls) and len(facts[0]) not in self._other_axes:  # nothing to guard
            self._calls["step"] = calls
            return self._step(facts)
        return self._guarded("step", self._step, facts)

    def _error(self, method: str, text: str) -> InputError:
        return InputError(f"The task {type(self._task).__name__}, in {method}: {text}")

    def _guarded(self, method: str, run: Callable[[Any], Array], data: Any) -> Array:
        """A slip in the axes shows only if W differs from the other sizes, so worlds are added until it does.

        In the 1st, 2nd, 4th, 8th … call, the worlds are also checked for being treated each by itself.
        """
        count = len(data[0])
        calls = self._calls[method] + 1
        size = next(size for size in itertools.count(count) if size not in self._other_axes)
        if size > count:
            data = [part[np.arange(size) % count] for part in data]
        if _is_power_of_two(calls) and count > 0:
            rows = self._with_trials(method, run, data, count)
        else:
            rows = run(data)
        self._calls[method] = calls
        return rows[:count]

    def _with_trials(self, method: str, run: Callable[[Any], Array], data: Any, count: int) -> Array:
        """Two worlds are first tried alone, since one may be the very world that has the batch's maximum."""
        held = self._token()
        tried = sorted({0, count - 1})
        alone = np.concatenate([run([part[w : w + 1] for part in data]) for w in tried])
        rows = run(data)
        if self._token() != held:
            raise self._error(method, "it changed what it holds on self. Declare that in state_entries.")
        if (differing := plainly_differ(alone, rows[tried])).any():
            raise self._impure(method, differing.argmax())
        if not finely_differ(alone, rows[tried], rows).any():
            return rows
        # Rounding depends on the size of the batch. Among copies of itself, a world is rounded as it was.
        copied = np.array([run([part[[w] * len(part)] for part in data])[w] for w in tried])
        differing = finely_differ(copied, rows[tried], rows)
        if method == "step" and differing[0]:
            raise self._impure(method, 0)
        if differing.any() and not self._warned:  # it may be a figure that a solver holds at its target
            self._warned = True
            warnings.warn(str(self._impure(method, differing.argmax())), stacklevel=2)
        return rows

    def _impure(self, method: str, column: Any) -> InputError:
        return self._error(
            method,
            f"{self._name_at(method, column)} differs when a world is played again by itself. "
            "Give each mean, sum or max an axis other than 0, which is that of the worlds. Keep no state "
            "outside state_entries, and take all randomness from draws, also as rng=draws for a channel.",
        )

    def _token(self) -> object:
        return token_of((held_by(self._task), fields_of(self._task)))

    def _name_at(self, method: str, column: Any) -> str:
        """Of that column of a method's rows."""
        entries = self.controls if method == "rule" else self.state
        names = [repr(name) for name, place in entries.places.items() for _ in range(math.prod(place.shape))]
        return str(
            (["the reward", *map(repr, self.metrics or ()), *names] if method == "step" else names)[column]
        )

    def _invoke(self, method: str, *arguments: Any) -> Any:
        held = vars(self._task)
        before = held.copy()
        try:
            returned = getattr(self._task, method)(self.config, *arguments)
        except Exception as error:
            raise raised(self._task, method, error) from error
        if len(held) != len(before) or (held and not all(map(operator.is_, held.values(), before.values()))):
            changed = [name for name, one in held_by(self._task).items() if before.get(name, held) is not one]
            if changed:
                held.clear()
                held.update(before)
                raise self._error(method, f"it set self.{changed[0]}. Declare that in state_entries.")
        return returned

    def _seen(self, rows: Array) -> tuple[TaskBlock, Mapping[str, Array]]:
        """The block and the state, from `_read_only` rows."""
        block = object.__new__(TaskBlock)
        block.__dict__["_source"] = self.columns, rows
        return block, _by_name(self.state, rows, self.columns.at["state"].start)

    def _number(self, method: str, entry: str | None, value: Any, shape: tuple[int, ...]) -> Array:
        """Without an `entry` it is the reward."""
        if type(value) is np.ndarray and value.shape == shape and value.dtype.kind in "fiub":
            return value
        name = "the reward" if entry is None else repr(entry)
        value = float_array(str(self._error(method, name)), value)
        if value.shape != shape:
            raise self._error(
                method,
                f"{name} must have the shape {shape}, not {value.shape}. The first axis is that of the "
                f"worlds, of which this call had {shape[0]}.",
            )
        return value

    def _write(self, method: str, entries: Entries, given: Any, rows: Array, first: int = 0) -> Array:
        if not isinstance(given, _MAPPINGS):
            raise self._error(method, f"the entries must be a dict of names and arrays, not {given!r:.80}.")
        for name, value in given.items():
            if name not in entries.places:
                declared = f"Declare it in {'control' if method == 'rule' else 'state'}_entries."
                known = (
                    unknown_name("entry", name, entries.places) if entries.places else f"{name!r} is unknown."
                )
                raise self._error(method, f"{known} {declared}")
            columns, shape, _ = entries.places[name]
            array = self._number(method, name, value, (len(rows), *shape))
            if name in entries.integers and method != "rule":
                array = self._whole(method, name, array)
            rows[:, first + columns.start : first + columns.stop] = (
                array if len(shape) == 1 else array.reshape(len(rows), math.prod(shape))
            )
        return rows

    def _whole(self, method: str, name: str, array: Array) -> Array:
        if array.dtype.kind != "f" or not np.isfinite(array).all():  # NaN has a message of its own
            return array
        whole = np.rint(array)
        errors = np.abs(array - whole)
        if errors.max(initial=0) > 1e-6:
            value = array.flat[errors.argmax()]
            raise self._error(method, f"{name!r} has integer=True, and got {value:.10g}. Round it.")
        return whole

    def _finite(self, method: str, rows: Array) -> Array:
        if not all_finite(rows, rows.size):
            name = self._name_at(method, np.isfinite(rows).all(axis=0).argmin())
            raise self._error(
                method, f"{name} has NaN or infinity. It must be finite, even when a rate is 0."
            )
        return rows

    def _start(self, data: Sequence[Array]) -> Array:
        given = self._invoke("start", Draws(data[0], data[1], "start"))
        rows = self._write("start", self.state, given, np.tile(self.state.low, (len(data[0]), 1)))
        return self._finite("start", rows)

    def _rule(self, facts: Facts) -> Array:
        block, state = self._seen(_read_only(facts[0]))
        controls = self.controls
        given = self._invoke("rule", block, state, Draws(facts[1], facts[2], "rule"))
        rows = self._write("rule", controls, given, np.tile(controls.centres, (len(facts[0]), 1)))
        return self._finite("rule", rows.clip(controls.low, controls.high))

    def outcome(self, facts: Facts) -> Outcome:
        rows = _read_only(facts[0])
        block, state = self._seen(rows)
        controls = _by_name(self.controls, rows, self.columns.at["controls"].start)
        outcome = self._invoke("step", block, controls, state, Draws(facts[1], facts[2], "step"))
        if not isinstance(outcome, Outcome) or not isinstance(outcome.metrics, _MAPPINGS):
            raise self._error("step", f"it must return Outcome(reward, state, metrics), not {outcome!r:.80}.")
        return outcome

    def _step(self, facts: Facts) -> Array:
        outcome = self.outcome(facts)
        names = self.metrics
        if names is None:
            names = self.metrics = checked_metrics(str(self._error("step", "")), outcome.metrics)
        elif tuple(outcome.metrics) != names and (odd := outcome.metrics.keys() ^ names):
            raise self._error(
                "step", f"only some blocks give the metric {min(map(str, odd))!r}. Give it in all."
            )
        each = (len(facts[0]),)
        first = 1 + len(names)
        columns = (rows := np.empty((*each, first + self.state.size))).T
        columns[0] = self._number("step", None, outcome.reward, each)
        for column, name in enumerate(names, 1):
            columns[column] = self._number("step", name, outcome.metrics[name], each)
        if type(outcome.state) is not dict or len(outcome.state) < len(self.state.places):
            rows[:, first:] = facts[0][:, self.columns.at["state"]]
        return self._finite("step", self._write("step", self.state, outcome.state, rows, first))
