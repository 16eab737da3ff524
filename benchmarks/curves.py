"""Draws runs' learning curves: `python -m benchmarks.curves RUN ...` writes results/learning-curves.png."""

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.files import writable_folder
from pass_gym._drawing import plots


def read_curve(run: Path, along: str) -> tuple[np.ndarray, dict[str, float]]:
    """The column `along` and the rewards, (2, points), and the baselines' rewards."""
    with (run / "learning_curve.csv").open() as file:
        rows = list(csv.DictReader(file))
    points = np.array([(row[along], row["reward"]) for row in rows if row["steps"]], float).T
    return points, {row["policy"]: float(row["reward"]) for row in rows if not row["steps"]}


def draw_levels(axes: Any, levels: dict[str, float]) -> None:
    for name in "lookahead", "at-rest":
        axes.axhline(levels[name], label=name, **{**plots.style(name), "marker": ""})


if __name__ == "__main__":
    with plots.figure(writable_folder("results") / "learning-curves", 6, 3) as figure:
        axes = figure.subplots()
        for seed, run in enumerate(sys.argv[1:]):
            (steps, rewards), levels = read_curve(Path(run), "steps")
            axes.plot(
                steps / 1e6, rewards, label=f"Training seed {seed}", color="0.2", marker="os^v"[seed % 4]
            )
        draw_levels(axes, levels)
        axes.set(xlabel="Env steps (millions)", ylabel="Mean reward in 8 validation rooms\n(bit/s/Hz)")
        figure.legend(loc="outside right center")
