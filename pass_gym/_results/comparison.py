"""The result of a comparison: its summary with confidence intervals, and its table, plot and files."""

import copy
import functools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from pass_gym._base.checks import InputError
from pass_gym._base.files import Json
from pass_gym._drawing import plots
from pass_gym._drawing import plots as words
from pass_gym._envs.task_calls import COLUMNS
from pass_gym._results.notes import Row, by_policy, by_run, efforts_in, on_references
from pass_gym._results.tables import Result, Table, digits_for, with_interval
from pass_gym._settings.config import Config, describe
from pass_gym._settings.task import task_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Means with confidence intervals.


def mean_and_interval(samples: ArrayLike) -> tuple[float, float]:
    """The mean, and the half-width of its 95% Student-t interval (NaN for one sample)."""
    values = np.asarray(samples, float)
    if len(values) < 2:
        return float(values.mean()), math.nan
    error = values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error)


def interval_over_runs(by_episode: ArrayLike, *groups: ArrayLike) -> float:
    """The 95% half-width for a mean over episodes and training runs, or for a difference of two such means.

    `by_episode` is that quantity in each episode, and each group holds the mean of each of its runs. The
    half-widths add in quadrature (Banerjee's interval). It errs on the wide side: a run's luck in an episode
    counts in both.
    """
    runs = [mean_and_interval(means)[1] for means in groups if np.size(means) > 1]
    return math.hypot(mean_and_interval(by_episode)[1], *runs)


# The result of a comparison: its summary, table, plot and files.

FORMAT_VERSION = 3
"""This is the format version of comparisons and sweeps.

Version 1 lacks metrics. Version 2 lacks notes, and always has a rate.
"""
_MEANS = ("rate", "moving_share", "decision_ms")


def _mean_of_metric(rows: list[Row], metric: str) -> tuple[float, float]:
    """Return the mean and the half-width over the episodes of one policy that have the metric."""
    values = np.ma.masked_invalid(by_run([{metric: math.nan, **row} for row in rows], metric))
    by_episode, of_runs = (values.mean(axis=axis).compressed() for axis in (0, 1))
    return float(values.mean()), interval_over_runs(by_episode, of_runs)


def incomplete_metric(metric: str) -> InputError:
    return InputError(f"No policy has the metric {metric!r} in every episode. Draw it from `rows`.")


def weights_in(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(row["weights"] for row in rows if row.get("weights")))


def shown_name(rows: list[Row]) -> str:
    """Return a policy's label, with the number of its runs or the weights that it stands for."""
    name = rows[0]["policy"]
    runs = len({row.get("run") for row in rows})
    weights = weights_in(rows)
    if runs > 1:
        return f"{name} ({runs} runs)"
    if len(weights) > 2:
        return f"{name} ({len(weights)} sets of weights)"
    return name if weights in ([], [name.partition(":")[0]]) else f"{name} ({', '.join(weights)})"


def as_json(summary: dict[str, Json]) -> dict[str, Json]:
    """Return the summary with None for NaN, which JSON lacks."""
    return {
        name: {key: None if value != value else value for key, value in entry.items()}
        for name, entry in summary.items()
    }


@dataclass(frozen=True)
class Comparison(Result):
    """What `compare` and `load_comparison` return. A notebook shows it as a table.

    Attributes:
        config: The scenario. If it was loaded and holds an object that files only name, a dict.
        steps: The length of an episode.
        against: The policy that differences are paired with.
        rows: Those of `results.csv`: one for each policy, run and episode.
        notes: What the table says below its rows.
    """

    config: Any
    steps: int
    against: str
    rows: list[Row]
    notes: tuple[str, ...] = field(default=(), compare=False)

    _KIND = "comparison"

    def __post_init__(self) -> None:
        self._settings()  # now, since the task may be changed later

    @functools.cached_property
    def _described(self) -> Json:
        return describe(self.config) if isinstance(self.config, Config) else self.config

    def _settings(self) -> Json:
        return self._described

    def _metrics(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row if name not in COLUMNS))

    def _of(self, metric: str) -> "Comparison":
        """Return a copy with that metric in the place of the reward, for the policies that always have it."""
        complete = {name for name, rows in by_policy(self.rows).items() if all(metric in row for row in rows)}
        rows = [{**row, "reward": row[metric]} for row in self.rows if row["policy"] in complete]
        against = self.against if self.against in complete or not rows else rows[0]["policy"]
        other = copy.copy(self)
        vars(other).update(rows=rows, against=against)
        return other

    def summary(self) -> dict[str, Json]:
        """Return, by policy, `reward`, the paired `difference`, their 95% half-widths (`*_ci95`) and other
        means.

        A row of several training runs has `runs`, a policy that used our antenna search `search_effort`, and
        a loaded agent the names of its `weights`. A task's metrics, and the numbers that wrappers put in
        `info`, are there by name, with their half-widths. If some episodes lack one, `*_episodes` counts
        those that have it.
        """
        groups = by_policy(self.rows)
        base = by_run(groups[self.against], "reward")
        metrics = self._metrics()
        summary = {}
        for name, rows in groups.items():
            rewards = by_run(rows, "reward")
            own, runs = rewards.mean(axis=0), rewards.mean(axis=1)
            differences = own - base.mean(axis=0)
            both = () if name == self.against else (runs, base.mean(axis=1))
            entry = summary[name] = {
                "kind": rows[0]["kind"],
                "episodes": len(own),
                "reward": float(own.mean()),
                "reward_ci95": interval_over_runs(own, runs),
                "difference": float(differences.mean()),
                "difference_ci95": interval_over_runs(differences, *both),
                **{key: float(np.mean([row[key] for row in rows])) for key in _MEANS if key in rows[0]},
            }
            for metric in metrics:
                known = sum(metric in row for row in rows)
                if known:
                    entry[metric], entry[metric + "_ci95"] = _mean_of_metric(rows, metric)
                if 0 < known < len(rows):
                    entry[metric + "_episodes"] = known
            if len(runs) > 1:
                entry["runs"] = len(runs)
            if efforts := efforts_in(rows):
                entry["search_effort"] = efforts[-1]
            if weights := weights_in(rows):
                entry["weights"] = weights
        return summary

    def _ranked(self) -> list[tuple[str, Json]]:
        return sorted(self.summary().items(), key=lambda item: (item[1]["kind"], -item[1]["reward"]))

    def _table(self, metrics: Sequence[str]) -> Table:
        ranked = self._ranked()
        groups = by_policy(self.rows)
        unit = words.unit_of(self._settings())
        task = task_label(self._settings().get("task"))
        caption = f"Mean reward for a step{words.bracketed(unit)}" + (f" of {task}" if task else "")
        caption += f"; {ranked[0][1]['episodes']} episodes of {self.steps} steps; 95% intervals"
        caption += ", over training runs too." if any("runs" in entry for _, entry in ranked) else "."
        digits = {key: digits_for(entry.get(key, 0) for _, entry in ranked) for key in ("reward", *metrics)}
        sections: dict[str, list[list[str]]] = {}
        for name, entry in ranked:
            reward, *others = (
                with_interval(entry[key], entry[key + "_ci95"], "", digits[key]) if key in entry else ""
                for key in digits
            )
            difference = with_interval(entry["difference"], entry["difference_ci95"], "+", digits["reward"])
            cells = [shown_name(groups[name]), reward, "" if name == self.against else difference]
            cells += [*([] if task else [f"{entry['rate']:.3f}"]), *others, "", "", ""]
            if entry["kind"] == "policy":
                effort = "/".join(map(str, efforts_in(groups[name])))
                cells[-3:] = f"{entry['moving_share']:.1%}", effort, f"{entry['decision_ms']:.2f} ms"
            sections.setdefault(entry["kind"], []).append(cells)
        earned = metrics if task else ["rate" if unit == words.RATE_UNIT else "objective", *metrics]
        first = "reward" + words.bracketed(unit if task else "")
        header = ["policy", first, f"vs {self.against}", *earned, "moving", "effort", "decision"]
        notes = [caption, *on_references(self.rows, ranked[0][0]), *self.notes]
        return Table(header, list(sections.values()), notes)

    def __repr__(self) -> str:
        ranked = [(name, entry) for name, entry in self._ranked() if entry["kind"] == "policy"]
        leaders = ", ".join(f"{plots.label(name)} {entry['reward']:.3f}" for name, entry in ranked[:4])
        more = ", ..." * (len(ranked) > 4)
        return f"<Comparison on {ranked[0][1]['episodes']} episodes: {leaders}{more}>"

    def _metadata(self) -> Json:
        summary = as_json(self.summary())
        metadata = {
            "config": self._settings(),
            "steps": self.steps,
            "against": self.against,
            "summary": summary,
            "notes": list(self.notes),
        }
        if self._metrics() or "task" in self._settings():
            metadata["metrics"] = self._metrics()
        return metadata

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.csv`, `results.tex`, `comparison.json`, `comparison.png` and `comparison.pdf`."""
        self._save(folder, self.rows, FORMAT_VERSION, self._metadata())

    def _plot(self, stem: Path | None, ax: Any = None, metric: str = "reward") -> "Figure":
        shown = self._of(metric)
        if not shown.rows:
            raise incomplete_metric(metric)
        ranked = shown._ranked()
        groups = by_policy(self.rows)
        unit = plots.label(words.unit_of(self._settings())) if metric == "reward" else ""
        size = 7.2, min(1.2 + 0.28 * len(ranked), 60)
        styles = plots.styles(list(groups))
        with plots.panels(stem, ax, size, ncols=2, sharey=True) as (figure, panels):
            for axes, key in zip(panels, ("reward", "difference"), strict=False):
                for place, (name, entry) in enumerate(ranked):
                    style = {**styles[name], "linestyle": "none"}
                    axes.errorbar(entry[key], place, xerr=np.nan_to_num(entry[key + "_ci95"]), **style)
                    if place and entry["kind"] != ranked[place - 1][1]["kind"]:
                        axes.axhline(place - 0.5, color="0.3", linewidth=0.6)
                plots.name_rows(axes, [shown_name(groups[name]) for name, _ in ranked])
            panels[0].set_xlabel(f"Mean {plots.label(metric)}{words.bracketed(unit)}, 95% interval")
            for right in panels[1:]:
                right.axvline(0, color="0.3", linewidth=0.6)
                widest = max(abs(entry["difference"]) for _, entry in ranked)
                if widest > 5 and unit == words.RATE_UNIT:  # a far row would hide the small differences
                    unit += "; logarithmic beyond ±1"
                    right.set_xscale("symlog", linthresh=1, linscale=1.5)
                    right.xaxis.set_major_formatter("{x:g}")
                    right.autoscale(axis="x")
                    if widest < 30:  # further out, the powers of ten are enough
                        low, high = right.get_xlim()
                        right.set_xticks([tick for tick in (-10, -3, -1, 0, 1, 3, 10) if low <= tick <= high])
                right.set_xlabel(
                    f"Paired difference to {plots.label(shown.against)}" + words.bracketed(unit, "\n")
                )
        return figure
