"""Calls a task's methods, and checks what they return and that they are pure."""

import itertools
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array, unknown_name
from pass_gym._base.numbers import all_finite
from pass_gym._envs.draws import Draws
from pass_gym._envs.rows import Blocks, Outcomes, TaskBlock, columns_of, outcomes_in, task_block
from pass_gym._envs.step import INFO_KEYS
from pass_gym._settings.config import NAMES, Config
from pass_gym._settings.entries import MAX_WHOLE, Entries, entries_of, raised
from pass_gym._settings.task import Outcome, fields_of, held_by, token_of

# The names that a task's metrics may have. They stand beside ours in `info`, records, rows and summaries.

MAX_METRICS = 64
MARKS = ("own_layout", "users_wrappers", "fitted_to_trace", "unfinished", "own_effort")
"""Columns that only some policies' rows have. Each leads to a note below the table."""
TEXTS = ("reward_changed_by", "built_in_policy", "other_settings")
"""Further such columns, which hold text."""
COLUMNS = (
    *("policy", "seed", "run", "reward", "rate", "moving_share", "travel_m", "energy_j", "tight_bound"),
    *("decision_ms", "kind", "search_effort", "weights", "blind", "controls_by_rule"),
    *MARKS,
    *TEXTS,
)
"""These are the columns of a comparison's rows."""
_TAKEN = {
    *(*COLUMNS, *INFO_KEYS, *NAMES, "episodes", "runs", "difference", "rates", "users", "waveguides"),
    *("antennas", "final_obs", "final_info", "episode", "terminal_observation", "timelimit.truncated"),
}


def folded(name: str) -> str:
    """What is left of a column's name after a spreadsheet has saved it."""
    return " ".join(name.lower().split()).lstrip("'")


def is_taken(name: str) -> bool:
    """Whether a metric of that name could be taken for a column or a key of ours."""
    key = folded(name)
    return key in _TAKEN or key.startswith(("_", "task.")) or key.endswith("_ci95")


def checked_metrics(where: str, metrics: Mapping[Any, Any]) -> tuple[str, ...]:
    if len(metrics) > MAX_METRICS:
        raise InputError(f"{where}it gives {len(metrics)} metrics, and the limit is {MAX_METRICS}.")
    earlier = set()
    for name in metrics:
        if not (isinstance(name, str) and name.isprintable() and folded(name)):
            raise InputError(f"{where}the name of a metric must be one line of text, not {name!r:.60}.")
        if is_taken(name) or folded(name) in earlier:
            raise InputError(f"{where}the metric {name!r} is named like another column or key. Rename it.")
        earlier.add(folded(name))
    return tuple(metrics)


_MAPPINGS = dict, Mapping  # the first is quicker to tell
_NOTHING: Mapping[str, Array] = MappingProxyType({})
_SOLVER_SHARE = 0.05
"""A solver that stops only when all worlds have converged may explain this share of the spread between them.
"""
_ROUNDING = 1e-13
Method = Callable[[Blocks], Array]
"""A method of the task, with what it returns laid out as a table that has a row for each world."""


class Reports(NamedTuple):
    """What a task's blocks give beside the reward and the state."""

    metrics: tuple[str, ...] = ()
    has_rates: bool = False


def reports_of(outcome: Outcome, where: str = "") -> Reports:
    return Reports(checked_metrics(where, outcome.metrics), outcome.rates is not None)


def _is_power_of_two(number: int) -> bool:
    return number & (number - 1) == 0


def _plainly_differ(alone: Array, together: Array) -> Array:
    """Tell for each column of a table whether two results of the same worlds clearly differ."""
    close = np.isclose(alone, together, rtol=1e-3, atol=1e-9)
    return np.count_nonzero(~close, axis=0) > 0


def _finely_differ(alone: Array, together: Array, batch: Array) -> Array:
    """Tell for each column whether the results differ by a fair part of the spread in the whole batch.

    Scale and offset make no difference.
    """
    spread = np.ptp(np.concatenate([alone, batch]), axis=0)
    allowed = _SOLVER_SHARE * spread + _ROUNDING * np.abs(together)
    return (np.abs(alone - together) > allowed).any(axis=0)


def _read_only(rows: Array) -> Array:
    view = rows.view()
    view.setflags(write=False)
    return view


def _by_name(entries: Entries, rows: Array, first: int) -> Mapping[str, Array]:
    """Return the entries as a task's methods get them, from rows that cannot be changed."""
    if not entries.places:
        return _NOTHING
    found = entries.split(rows, first)
    for name in entries.integers:
        found[name] = np.rint(found[name]).astype(np.int64)
        found[name].setflags(write=False)
    return MappingProxyType(found)


class TaskCalls:
    """Calls the task of a config. Its methods return state and controls as `Entries` lays them out."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.state, self.controls = entries_of(config)
        self.columns = columns_of(config)
        self.reports: Reports | None = None
        """They are None until the first block, which fixes them."""
        self._task: Any = config.task
        self._calls = dict.fromkeys(("start", "rule", "step"), 0)
        self._warned = False
        shapes = [place.shape for entries in entries_of(config) for place in entries.places.values()]
        sizes = config.num_users, config.num_waveguides, config.antennas_per_waveguide, 2
        self._other_axes = {*sizes, *itertools.chain(*shapes)} - {1}

    def start(self, keys: Array, numbers: Array) -> Array:
        """The first state, for episodes with these keys."""
        no_rows = np.empty((len(keys), 0))
        return self._guarded("start", self._start, Blocks(no_rows, keys, numbers))

    def rule(self, blocks: Blocks) -> Array:
        """Return the controls of the task's rule, as entries of actions."""
        return self.controls.scaled(self._guarded("rule", self._rule, blocks))

    def set_controls(self, blocks: Blocks, actions: Array) -> None:
        """Write the controls into the blocks, from the last entries of the actions."""
        own = actions[:, actions.shape[1] - self.controls.size :]
        blocks.rows[:, self.columns.at["controls"]] = self.controls.in_units(own)

    def outcomes_in(self, table: Array) -> Outcomes:
        """The parts of a table that `step` has returned."""
        assert self.reports is not None
        return outcomes_in(table, len(self.reports.metrics), self.state.size)

    def step(self, blocks: Blocks) -> Array:
        """The table of `Outcomes`."""
        calls = self._calls["step"] + 1
        if _is_power_of_two(calls) or len(blocks.keys) in self._other_axes:
            return self._guarded("step", self._step, blocks)
        self._calls["step"] = calls
        return self._step(blocks)

    def _error(self, method: str, text: str) -> InputError:
        return InputError(f"The task {type(self._task).__name__}, in {method}: {text}")

    def _guarded(self, method: str, run: Method, blocks: Blocks) -> Array:
        """A slip in the axes shows only if W differs from the other sizes, so worlds are added until it does.

        In the 1st, 2nd, 4th, 8th … call, the worlds are also checked for being treated each by itself.
        """
        count = len(blocks.keys)
        calls = self._calls[method] + 1
        size = count
        while size in self._other_axes:
            size += 1
        if size > count:
            blocks = blocks.some(np.arange(size) % count)
        if _is_power_of_two(calls) and count > 0:
            table = self._with_trials(method, run, blocks, count)
        else:
            table = run(blocks)
        self._calls[method] = calls
        return table[:count]

    def _with_trials(self, method: str, run: Method, blocks: Blocks, count: int) -> Array:
        """Two worlds are first tried alone, since one may be the very world that has the batch's maximum."""
        held = self._token()
        tried = sorted({0, count - 1})
        alone = np.concatenate([run(blocks.some(slice(w, w + 1))) for w in tried])
        table = run(blocks)
        if self._token() != held:
            raise self._error(method, "it changed what it holds on self. Declare that in state_entries.")
        differing = _plainly_differ(alone, table[tried])
        if differing.any():
            raise self._impure(method, differing.argmax())
        if not _finely_differ(alone, table[tried], table).any():
            return table

        # Rounding depends on the size of the batch. Among copies of itself, a world is rounded as it was.
        copied = np.array([run(blocks.some([w] * len(table)))[w] for w in tried])
        differing = _finely_differ(copied, table[tried], table)
        if method == "step" and differing[0]:
            raise self._impure(method, 0)
        if differing.any() and not self._warned:  # it may be a figure that a solver holds at its target
            self._warned = True
            warnings.warn(str(self._impure(method, differing.argmax())), stacklevel=2)
        return table

    def _impure(self, method: str, column: int | np.intp) -> InputError:
        return self._error(
            method,
            f"{self._name_at(method, column)} differs when a world is played again by itself. "
            "Give each mean, sum or max an axis other than 0, which is that of the worlds. Keep no state "
            "outside state_entries, and take all randomness from draws, also as rng=draws for a channel.",
        )

    def _token(self) -> object:
        return token_of((held_by(self._task), fields_of(self._task)))

    def _name_at(self, method: str, column: int | np.intp) -> str:
        """Return the name of that column of a method's table."""
        entries = self.controls if method == "rule" else self.state
        names = [repr(name) for name, place in entries.places.items() for _ in range(math.prod(place.shape))]
        if method == "step":
            metrics, has_rates = self.reports or Reports()
            rates = ["'rates'"] * self.config.num_users if has_rates else []
            names = ["the reward", *map(repr, metrics), *rates, *names]
        return str(names[column])

    def _invoke(self, method: str, *arguments: object) -> Any:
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
        return task_block(self.columns, rows), _by_name(self.state, rows, self.columns.at["state"].start)

    def _number(self, method: str, entry: str | None, value: object, shape: tuple[int, ...]) -> Array:
        """Check the shape of an `entry` that a method has returned, or without one of the reward."""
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

    def _write(self, method: str, entries: Entries, given: object, rows: Array) -> None:
        """Check the entries that a method has returned, and lay them out in the rows."""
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
            if method != "rule":
                is_whole = name in entries.integers
                self._check_exact(method, name, np.asarray(value), is_whole)
                if is_whole:
                    array = self._whole(method, name, array)
            if len(shape) != 1:
                array = array.reshape(len(rows), math.prod(shape))
            rows[:, columns] = array

    def _check_exact(self, method: str, name: str, given: Array, is_whole: bool) -> None:
        """Check that the state's float64 will hold the whole numbers among those `given`."""
        if not (is_whole or given.dtype.kind in "iu"):
            return
        ends = np.array([given.min(initial=0), given.max(initial=0)]).tolist()  # Python's compare exactly
        if any(MAX_WHOLE < abs(end) < math.inf for end in ends):
            raise self._error(
                method,
                f"{name!r} got a whole number past 2**53, which would be rounded. Keep it smaller, or split "
                "it into several entries.",
            )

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

    def _start(self, blocks: Blocks) -> Array:
        given = self._invoke("start", Draws(blocks.keys, blocks.numbers, "start"))
        table = np.tile(self.state.low, (len(blocks.keys), 1))
        self._write("start", self.state, given, table)
        return self._finite("start", table)

    def _rule(self, blocks: Blocks) -> Array:
        block, state = self._seen(_read_only(blocks.rows))
        given = self._invoke("rule", block, state, Draws(blocks.keys, blocks.numbers, "rule"))
        table = np.tile(self.controls.centres, (len(blocks.keys), 1))
        self._write("rule", self.controls, given, table)
        return self._finite("rule", table.clip(self.controls.low, self.controls.high))

    def outcome(self, blocks: Blocks) -> Outcome:
        """What the task's `step` returns."""
        rows = _read_only(blocks.rows)
        block, state = self._seen(rows)
        controls = _by_name(self.controls, rows, self.columns.at["controls"].start)
        outcome = self._invoke("step", block, controls, state, Draws(blocks.keys, blocks.numbers, "step"))
        if not isinstance(outcome, Outcome) or not isinstance(outcome.metrics, _MAPPINGS):
            raise self._error("step", f"it must return Outcome(reward, state, metrics), not {outcome!r:.80}.")
        return outcome

    def _reports_in(self, outcome: Outcome) -> Reports:
        """Return the reports of the first block, and check that this outcome agrees with them."""
        if self.reports is None:
            self.reports = reports_of(outcome, str(self._error("step", "")))
        metrics, has_rates = self.reports
        if tuple(outcome.metrics) != metrics and (odd := outcome.metrics.keys() ^ metrics):
            name = min(map(str, odd))
            raise self._error("step", f"only some blocks give the metric {name!r}. Give it in all.")
        if has_rates == (outcome.rates is None):
            raise self._error("step", "only some blocks give rates. Give them in all.")
        return self.reports

    def _step(self, blocks: Blocks) -> Array:
        outcome = self.outcome(blocks)
        names, has_rates = self._reports_in(outcome)
        count = len(blocks.keys)
        rated_users = self.config.num_users if has_rates else 0
        table = np.empty((count, 1 + len(names) + rated_users + self.state.size))
        rewards, metrics, rates, state = outcomes_in(table, len(names), self.state.size)
        rewards[...] = self._number("step", None, outcome.reward, (count,))
        for column, name in enumerate(names):
            metrics[:, column] = self._number("step", name, outcome.metrics[name], (count,))
        if has_rates:
            rates[...] = self._number("step", "rates", outcome.rates, rates.shape)
        if type(outcome.state) is not dict or len(outcome.state) < len(self.state.places):
            state[...] = self.columns.get(blocks.rows, "state")  # what the task leaves out stays as it was
        self._write("step", self.state, outcome.state, state)
        return self._finite("step", table)
