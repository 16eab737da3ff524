"""The result of a sweep: comparisons along one setting."""

import dataclasses
import functools
import itertools
import json
import math
import os
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pass_gym._base.checks import InputError, choice
from pass_gym._base.files import Json
from pass_gym._drawing import plots
from pass_gym._drawing import plots as words
from pass_gym._results.comparison import FORMAT_VERSION, Comparison, incomplete_metric, shown_name, weights_in
from pass_gym._results.notes import Row, by_policy, efforts_in, merged, on_references
from pass_gym._results.tables import Result, Table, digits_for, with_interval
from pass_gym._scenarios import resolve
from pass_gym._settings.config import DEFAULTS, LABELS, NAMES, Config, Settings
from pass_gym._settings.fields import FREQUENCY, frequency_of
from pass_gym._settings.task import labels_of, task_label, with_fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_VALUES = 200
_OF_TASK = "task."


def settings_to_sweep(task: object) -> list[str]:
    fields = dataclasses.fields(task) if dataclasses.is_dataclass(task) else ()
    return [*NAMES, *(_OF_TASK + one.name for one in fields if one.init)]


def _changed(config: Any, setting: str, value: Any) -> Config:
    if setting.startswith(_OF_TASK):
        make = functools.partial(dataclasses.replace, config.task)
        fields = {setting.removeprefix(_OF_TASK): value}
        setting = "task"
        value = with_fields(make, type(config.task), fields)
    return resolve(config, {setting: value})


def _value_in(settings: Settings, setting: str) -> Any:
    if setting.startswith(_OF_TASK):
        return labels_of(settings["task"])["fields"][setting.removeprefix(_OF_TASK)]
    if setting == "task":
        return task_label(settings.get("task"))
    if setting == FREQUENCY:
        return frequency_of(settings["wavelength"])
    return settings.get(setting, DEFAULTS[setting])  # the metadata may leave out a setting that is off


def configs_along(config: Config, setting: str, values: Iterable[object]) -> list[Config]:
    choice("setting", setting, settings_to_sweep(config.task))
    several = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(itertools.islice(values, MAX_VALUES + 1)) if several else []
    if not 1 <= len(listed) <= MAX_VALUES:
        raise InputError(
            f"values must be a list of 1 to {MAX_VALUES} values of {setting}, not {values!r:.60}."
        )
    configs: list[Config] = []
    for value in listed:
        if (changed := _changed(config, setting, value)) in configs:
            raise InputError(f"The values of {setting} have {value!r:.60} twice. List each once.")
        configs.append(changed)
    return configs


@dataclasses.dataclass(frozen=True)
class Sweep(Result):
    """What `sweep` returns. A notebook shows it as a table.

    Attributes:
        setting: The name of the setting that was swept.
        comparisons: A `Comparison` for each of its values.
    """

    setting: str
    comparisons: list[Comparison]

    _KIND = "sweep"

    @property
    def values(self) -> list[Any]:
        """Return the values as in `results.csv`: a number or a word as it is, and anything else as text."""
        values: list[Any] = []
        for comparison in self.comparisons:
            value = _value_in(comparison._settings(), self.setting)
            if isinstance(value, bool) or not isinstance(value, int | float | str):
                value = (
                    value["object"] if isinstance(value, dict) else json.dumps(value).replace("null", "None")
                )
            values.append(f"{value} ({len(values) + 1})" if value in values else value)  # two lambdas, say
        return values

    @property
    def rows(self) -> list[Row]:
        """Return the rows of `results.csv`: those of the comparisons, with the setting in front."""
        pairs = zip(self.values, self.comparisons, strict=True)
        return [{self.setting: value, **row} for value, comparison in pairs for row in comparison.rows]

    def summary(self) -> dict[Any, dict[str, Json]]:
        """Return the `summary()` of each value's comparison, by the value."""
        return {value: one.summary() for value, one in zip(self.values, self.comparisons, strict=True)}

    def _metrics(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.comparisons for name in one._metrics()))

    def _curves(self, metric: str = "reward") -> dict[str, dict[Any, Json]]:
        """Return, by policy and value, the summary, with that metric as the reward."""
        curves: dict[str, dict[Any, Json]] = {}
        for value, one in zip(self.values, self.comparisons, strict=True):
            if (shown := one._of(metric)).rows:
                for name, entry in shown.summary().items():
                    curves.setdefault(name, {})[value] = entry
        return curves

    def _changing_weights(self) -> list[str]:
        """A note for each label that does not stand for one agent all along."""
        found: dict[str, dict[str, list[str]]] = {}
        for value, comparison in zip(self.values, self.comparisons, strict=True):
            for name, rows in by_policy(comparison.rows).items():
                weights = ", ".join(weights_in(rows)) or "no loaded agent"
                found.setdefault(name, {}).setdefault(weights, []).append(_text(value))
        return [
            f"{name} stands for different weights along {self.setting}: "
            + "; ".join(f"{weights} at {', '.join(values)}" for weights, values in places.items())
            + ". For a curve of one agent, load it by its own name."
            for name, places in found.items()
            if len(places) > 1
        ]

    def _unaffected(self) -> list[str]:
        """The policies whose every episode has the same reward and metrics at all values."""
        if len(self.comparisons) < 2:
            return []
        first, *others = (_episodes(comparison) for comparison in self.comparisons)
        return [name for name in first if all(_alike(first[name], one.get(name, {})) for one in others)]

    def _is_flat(self) -> bool:
        policies = {row["policy"] for row in self.rows if row["kind"] == "policy"}
        return set(self._unaffected()) == policies

    def _warnings(self) -> list[str]:
        """The notes that the user must see even if the table is not printed."""
        notes = self._changing_weights()
        if self._is_flat():
            ignorer = "The task" if "task" in self.comparisons[0]._settings() else "This room"
            notes.append(
                f"{self.setting} made no difference: every episode earned the same at all of its values. "
                f"{ignorer} ignores it, at least with these policies and values."
            )
        return notes

    def _partly_flat(self) -> list[str]:
        """A search may heed a setting that the task ignores, so its curve need not be flat."""
        names = self._unaffected()
        if not names or self._is_flat() or "task" not in self.comparisons[0]._settings():
            return []
        return [
            f"{self.setting} made no difference to any episode of {', '.join(names)}. If the task ignores "
            "it, the other rows differ only because their policies read it."
        ]

    def _table(self, metrics: Sequence[str]) -> Table:
        groups = by_policy(self.rows)
        values = self.values
        first = self.comparisons[0]
        sections: dict[tuple[str, str], list[list[str]]] = {}
        for metric in "reward", *metrics:
            curves = self._curves(metric)
            digits = digits_for(one["reward"] for curve in curves.values() for one in curve.values())
            for name, curve in curves.items():
                cells = {
                    at: with_interval(one["reward"], one["reward_ci95"], "", digits)
                    for at, one in curve.items()
                }
                efforts = "/".join(map(str, efforts_in(groups[name])))
                row = [shown_name(groups[name]), *[metric] * bool(metrics), efforts]
                section = sections.setdefault((metric, groups[name][0]["kind"]), [])
                section.append([*row, *(cells.get(value, "") for value in values)])
        by_value = {_text(value): one.notes for value, one in zip(values, self.comparisons, strict=True)}
        notes = merged(by_value, f"At {self.setting}")
        caption = (
            f"Mean reward{words.bracketed(self._unit())} by {self.setting}; "
            f"{first.summary()[first.against]['episodes']} episodes of {first.steps} steps; 95% intervals."
        )
        return Table(
            [
                "policy",
                *["mean of"] * bool(metrics),
                "effort",
                f"{self.setting} = {_text(values[0])}",
                *map(_text, values[1:]),
            ],
            list(sections.values()),
            [
                caption,
                *on_references(self.rows, "the best policy"),
                *self._warnings(),
                *self._partly_flat(),
                *notes,
            ],
        )

    def __repr__(self) -> str:
        return (
            f"<Sweep of {len(self._curves())} policies over {len(self.comparisons)} values of {self.setting}>"
        )

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.csv`, `results.tex`, `sweep.json`, `sweep.png` and `sweep.pdf`."""
        points = [comparison._metadata() for comparison in self.comparisons]
        about = {"setting": self.setting, "values": self.values, "comparisons": points}
        self._save(folder, self.rows, FORMAT_VERSION, about)

    def _unit(self) -> str:
        return words.unit_of(*(comparison._settings() for comparison in self.comparisons))

    def _plot(self, stem: Path | None, ax: Any = None, metric: str = "reward") -> "Figure":
        names = {name: plots.label(shown_name(rows)) for name, rows in by_policy(self.rows).items()}
        unit = plots.label(self._unit())
        shown = [one._of(metric) for one in self.comparisons]
        against = " or ".join(dict.fromkeys(plots.label(one.against) for one in shown if one.rows))
        if not against:
            raise incomplete_metric(metric)
        measure = "reward" + words.bracketed(unit, "\n") if metric == "reward" else plots.label(metric)
        labels = f"Mean {measure}", f"Paired difference\nto {against}"
        columns, rows = plots.legend_shape(list(names.values()))
        size = 3.5, min(3.7 + 0.17 * rows, 60)
        texts = {value: _text(value) for value in self.values}
        with plots.panels(stem, ax, size, nrows=2, sharex=True, height_ratios=(3, 2)) as (figure, panels):
            legend = draw_sweep(panels, self.setting, texts, self._curves(metric), names, labels)
            if ax is None:
                figure.legend(
                    *legend, loc="outside upper center", ncols=columns, handlelength=2.8, **plots.TIGHT_LEGEND
                )
                figure.align_ylabels()
            else:
                panels[0].legend(*legend, handlelength=2.8)
        return figure


def _episodes(comparison: Comparison) -> dict[str, dict[Any, float]]:
    """Return, by policy, each reward and metric, under its name, run and seed."""
    measures = ["reward", *comparison._metrics()]
    found: dict[str, dict[Any, float]] = {}
    for row in comparison.rows:
        if row["kind"] == "policy":
            own = found.setdefault(row["policy"], {})
            own.update({(name, row.get("run"), row["seed"]): row[name] for name in measures if name in row})
    return found


def _alike(one: dict[Any, float], other: dict[Any, float]) -> bool:
    return one.keys() == other.keys() and all(
        math.isclose(one[key], other[key], rel_tol=1e-12) for key in one
    )


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


# The plot of a sweep: the rewards along a setting, above their paired differences.

Curves = Mapping[str, Mapping[Any, Mapping[str, Any]]]
"""Entries of a comparison's summary, by policy and value."""
_LOG_RATIO = 30


def _label_x(axes: "Axes", setting: str, values: Sequence[Any], texts: Sequence[str]) -> None:
    axes.set_xlabel(LABELS.get(setting, setting))
    if any(isinstance(value, str) for value in values):
        axes.set_xticks(range(len(values)), [textwrap.fill(plots.label(text), 12) for text in texts])
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    if "_db" not in setting and min(values) > 0 and max(values) > _LOG_RATIO * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    elif all(isinstance(value, int) for value in values):
        axes.locator_params("x", integer=True, min_n_ticks=1)


def draw_sweep(
    panels: Sequence[Any],
    setting: str,
    texts: Mapping[Any, str],
    curves: Curves,
    names: Mapping[str, str],
    labels: Sequence[str],
) -> tuple[list[Any], list[str]]:
    """`texts` has the values in order, and `labels` are those of the y axes. Returns the legend's entries.

    A policy that acts at random would squeeze all others together, so it does not count for the scale.
    """
    values = list(texts)
    styles = plots.styles(list(curves))
    lines = list[Any]()
    legend = {name: names[name] for name in curves}
    numeric = not any(isinstance(value, str) for value in values)
    aside = [name for name in curves if plots.scheme_of(name) == "random" and len(curves) > 1]
    for axes, key, label in zip(panels, ("reward", "difference"), labels, strict=False):
        drawn = {}
        for name in sorted(curves, key=lambda name: name in aside):
            shift = 0.5 * ((list(curves).index(name) + 0.5) / len(curves) - 0.5)
            x, y, spread = np.nan_to_num(
                sorted(
                    (value if numeric else values.index(value) + shift, entry[key], entry[key + "_ci95"])
                    for value, entry in curves[name].items()
                )
            ).T
            if name in aside:
                low, _ = axes.set_ylim(axes.get_ylim())
                if key == "reward" and y.min() < low:
                    legend[name] += " (off the scale)" if y.max() < low else " (partly off the scale)"
            drawn[name] = axes.errorbar(
                x, y, spread, **{**styles[name], **({} if numeric else {"linestyle": "none"})}
            )
        lines = lines or [drawn[name].lines[0] for name in curves]
        axes.set_ylabel(label)
    _label_x(panels[-1], setting, values, list(texts.values()))
    if len(panels) > 1 and not panels[0].get_shared_x_axes().joined(*panels):
        _label_x(panels[0], setting, values, list(texts.values()))
    return lines, list(legend.values())
