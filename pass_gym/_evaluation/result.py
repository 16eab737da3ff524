"""The result of a comparison: its summary, table, plot and files."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pass_gym._base.files import writable_folder, write_csv, write_json
from pass_gym._drawing import plots
from pass_gym._evaluation.statistics import mean_and_interval
from pass_gym._settings.config import Config, describe
from pass_gym._version import __version__

FORMAT_VERSION = 1
_MEANS = ("rate", "moving_share", "decision_ms")


def _with_interval(mean: float, interval: float, sign: str = "") -> str:
    return f"{mean:{sign}.3f}" + ("" if math.isnan(interval) else f" ± {interval:.3f}")


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. `rows` are those of `results.csv`: one for each policy and episode."""

    config: Config
    steps: int
    against: str
    rows: list[dict[str, Any]]

    def summary(self) -> dict[str, dict[str, Any]]:
        """By policy: `reward`, the paired `difference`, their 95% half-widths (`*_ci95`) and other means."""
        groups: dict[str, list[dict[str, Any]]] = {}
        for row in self.rows:
            groups.setdefault(row["policy"], []).append(row)
        base, summary = np.array([row["reward"] for row in groups[self.against]]), {}
        for name, rows in groups.items():
            rewards = np.array([row["reward"] for row in rows])
            entry: dict[str, Any] = {"kind": rows[0]["kind"], "episodes": len(rows)}
            entry["reward"], entry["reward_ci95"] = mean_and_interval(rewards)
            entry["difference"], entry["difference_ci95"] = mean_and_interval(rewards - base)
            entry.update(
                {key: float(np.mean([row[key] for row in rows])) for key in _MEANS if key in rows[0]}
            )
            summary[name] = entry
        return summary

    def _ranked(self) -> list[tuple[str, dict[str, Any]]]:
        return sorted(self.summary().items(), key=lambda item: (item[1]["kind"], -item[1]["reward"]))

    def print(self) -> None:
        """Print the table."""
        ranked = self._ranked()
        episodes = ranked[0][1]["episodes"]
        caption = f"bit/s/Hz; {episodes} episodes of {self.steps} steps; 95% intervals."
        if dict(ranked).get("tight-bound", {}).get("kind") == "reference":
            caption += f" The tight bound is that of the placements of {ranked[0][0]}."
        table = Table(box=box.SIMPLE_HEAD, caption=Text(plots.printable(caption)), pad_edge=False)
        table.add_column("policy", overflow="fold")
        for title in "reward", f"vs {self.against}", "rate", "moving", "decision":
            table.add_column(Text(plots.printable(title)), justify="right", overflow="fold")
        for index, (name, entry) in enumerate(ranked):
            if index and entry["kind"] != ranked[index - 1][1]["kind"]:
                table.add_section()
            cells = [
                plots.printable(name),
                _with_interval(entry["reward"], entry["reward_ci95"]),
                ""
                if name == self.against
                else _with_interval(entry["difference"], entry["difference_ci95"], "+"),
                f"{entry['rate']:.3f}",
            ]
            if entry["kind"] == "policy":
                cells += [f"{entry['moving_share']:.1%}", f"{entry['decision_ms']:.2f} ms"]
            table.add_row(*map(Text, cells))
        console = Console()
        (console if console.is_terminal else Console(width=200)).print(table)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.csv`, `comparison.json`, `comparison.png` and `comparison.pdf`."""
        path = writable_folder(folder)
        write_csv(path / "results.csv", self.rows)
        summary = {
            name: {key: None if value != value else value for key, value in entry.items()}
            for name, entry in self.summary().items()
        }
        about = {"format_version": FORMAT_VERSION, "pass_gym": __version__, "config": describe(self.config)}
        write_json(
            path / "comparison.json",
            {**about, "steps": self.steps, "against": self.against, "summary": summary},
        )
        ranked = self._ranked()
        with plots.figure(path / "comparison", 7.2, min(1.2 + 0.28 * len(ranked), 60)) as figure:
            left, right = figure.subplots(1, 2, sharey=True)
            for place, (name, entry) in enumerate(ranked):
                style = {**plots.style(name), "linestyle": "none"}
                for axes, key in (left, "reward"), (right, "difference"):
                    axes.errorbar(entry[key], place, xerr=np.nan_to_num(entry[key + "_ci95"]), **style)
                if place and entry["kind"] != ranked[place - 1][1]["kind"]:
                    for axes in left, right:
                        axes.axhline(place - 0.5, color="0.3", linewidth=0.6)
            left.set_yticks(range(len(ranked)), [plots.label(name) for name, _ in ranked])
            left.invert_yaxis()
            left.set_xlabel("Mean reward (bit/s/Hz), 95% interval")
            right.set_xscale("symlog", linthresh=1, linscale=1.5)
            right.xaxis.set_major_formatter("{x:g}")
            right.axvline(0, color="0.3", linewidth=0.6)
            right.set_xlabel(
                f"Paired difference to {plots.label(self.against)}\n(bit/s/Hz; logarithmic beyond ±1)"
            )
