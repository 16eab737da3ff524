"""The result of a sweep: comparisons along one setting."""

import dataclasses
import itertools
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pass_gym._base.checks import InputError, choice
from pass_gym._base.files import writable_folder, write_csv, write_json
from pass_gym._drawing import plots, words
from pass_gym._evaluation.results.comparison import ROWS, Comparison, Row, by_policy, shown_name, weights_in, write_latex
from pass_gym._evaluation.results.sweep_plot import draw_sweep, legend_shape
from pass_gym._evaluation.results.tables import Shown, Table, with_interval
from pass_gym._settings.config import NAMES, Config
from pass_gym._settings.fields import FREQUENCY, frequency_of
from pass_gym._settings.scenarios import resolve
from pass_gym._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SWEEP_RECORD = "sweep.json"
MAX_VALUES = 200


def configs_along(config: Config, setting: str, values: Iterable[Any]) -> list[Config]:
    choice("setting", setting, NAMES)
    several = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(itertools.islice(values, MAX_VALUES + 1)) if several else []
    if not 1 <= len(listed) <= MAX_VALUES:
        raise InputError(
            f"values must be a list of 1 to {MAX_VALUES} values of {setting}, not {values!r:.60}."
        )
    configs: list[Config] = []
    for value in listed:
        if (changed := resolve(config, {setting: value})) in configs:
            raise InputError(f"The values of {setting} have {value!r:.60} twice. List each once.")
        configs.append(changed)
    return configs


@dataclasses.dataclass(frozen=True)
class Sweep(Shown):
    """What `sweep` returns. A notebook shows it as a table.

    Attributes:
        setting: The name of the setting that was swept.
        comparisons: A `Comparison` for each of its values.
    """

    setting: str
    comparisons: list[Comparison]

    @property
    def values(self) -> list[Any]:
        """As in `results.csv`: a number or a word as it is, and anything else as text."""
        values: list[Any] = []
        for comparison in self.comparisons:
            settings = comparison._settings()
            value = (
                frequency_of(settings["wavelength"]) if self.setting == FREQUENCY else settings[self.setting]
            )
            if not isinstance(value, int | float | str):
                value = (
                    value["object"] if isinstance(value, dict) else json.dumps(value).replace("null", "None")
                )
            values.append(f"{value} ({len(values) + 1})" if value in values else value)  # two lambdas, say
        return values

    @property
    def rows(self) -> list[Row]:
        """Those of `results.csv`: a comparison's rows, with the setting as the first column."""
        pairs = zip(self.values, self.comparisons, strict=True)
        return [{self.setting: value, **row} for value, comparison in pairs for row in comparison.rows]

    def summary(self) -> dict[Any, dict[str, dict[str, Any]]]:
        """By value: its comparison's `summary()`."""
        return {value: one.summary() for value, one in zip(self.values, self.comparisons, strict=True)}

    def _curves(self) -> dict[str, dict[Any, dict[str, Any]]]:
        """By policy and value."""
        curves: dict[str, dict[Any, dict[str, Any]]] = {}
        for value, entries in self.summary().items():
            for name, entry in entries.items():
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

    def _table(self) -> Table:
        groups = by_policy(self.rows)
        values, first, sections = self.values, self.comparisons[0], dict[str, list[list[str]]]()
        for name, curve in self._curves().items():
            cells = {value: with_interval(one["reward"], one["reward_ci95"]) for value, one in curve.items()}
            efforts = sorted({one["search_effort"] for one in curve.values() if "search_effort" in one})
            sections.setdefault(next(iter(curve.values()))["kind"], []).append(
                [
                    shown_name(groups[name]),
                    "/".join(map(str, efforts)),
                    *(cells.get(value, "") for value in values),
                ]
            )
        cautions: dict[str, list[str]] = {}
        for value, comparison in zip(values, self.comparisons, strict=True):
            for note in comparison._cautions():
                cautions.setdefault(note, []).append(_text(value))
        notes = [
            note if len(where) == len(values) else f"At {self.setting} {', '.join(where)}: {note}"
            for note, where in cautions.items()
        ]
        caption = (
            f"Mean reward ({self._unit()}) by {self.setting}; {first.summary()[first.against]['episodes']} "
            f"episodes of {first.steps} steps; 95% intervals."
        )
        return Table(
            ["policy", "effort", *map(_text, values)],
            list(sections.values()),
            [caption, *self._changing_weights(), *notes],
        )

    def __repr__(self) -> str:
        return (
            f"<Sweep of {len(self._curves())} policies over {len(self.comparisons)} values of {self.setting}>"
        )

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.csv`, `results.tex`, `sweep.json`, `sweep.png` and `sweep.pdf`."""
        path = writable_folder(folder)
        write_csv(path / ROWS, self.rows)
        about = {"format_version": FORMAT_VERSION, "pass_gym": __version__, "setting": self.setting}
        points = [comparison._record() for comparison in self.comparisons]
        write_json(path / SWEEP_RECORD, {**about, "values": self.values, "comparisons": points})
        write_latex(path, self.latex())
        self._plot(path / "sweep")

    def _unit(self) -> str:
        return words.unit_of(*(comparison._settings() for comparison in self.comparisons))

    def _plot(self, stem: Path | None, ax: Any = None) -> "Figure":
        names = {name: plots.label(shown_name(rows)) for name, rows in by_policy(self.rows).items()}
        unit, against = plots.label(self._unit()), plots.label(self.comparisons[0].against)
        labels = f"Mean reward\n({unit})", f"Paired difference\nto {against}"
        columns, rows = legend_shape(list(names.values()))
        size, texts = (3.5, min(3.7 + 0.17 * rows, 60)), {value: _text(value) for value in self.values}
        with plots.panels(stem, ax, size, nrows=2, sharex=True, height_ratios=(3, 2)) as (figure, panels):
            legend = draw_sweep(panels, self.setting, texts, self._curves(), names, labels)
            if ax is None:
                figure.legend(
                    *legend, loc="outside upper center", ncols=columns, handlelength=2.8, **plots.TIGHT_LEGEND
                )
                figure.align_ylabels()
            else:
                panels[0].legend(*legend, handlelength=2.8)
        return figure


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
