"""The `learning_curve.csv` of one of our runs."""

from pathlib import Path

import numpy as np

from pass_gym._base.checks import InputError, choice
from pass_gym._base.files import read_versioned_json
from pass_gym._drawing.words import unit_of
from pass_gym._envs.metrics import folded
from pass_gym._runs.folders import FORMAT_VERSION, METADATA, column_of
from pass_gym._runs.formats.curve import Curve
from pass_gym._runs.formats.tables import Table

COLUMNS = "policy", "steps"


def _unit(path: Path) -> str | None:
    if not path.is_file():
        return None
    try:
        return unit_of(read_versioned_json(path, FORMAT_VERSION)["config"])
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} has no config of a run of pass-gym. Put the run's own {METADATA} there, or move it away."
        ) from None


def read(table: Table, metric: str) -> Curve:
    path = table.path
    table.require(*COLUMNS, "reward")
    of_task = [name for name in table.columns if name.startswith("task.") and not name.endswith("_ci95")]
    known = ["reward", *(name.removeprefix("task.") for name in of_task)]
    column = column_of(choice(f"metric of {path}", folded(metric), known))

    points = [row for row in table.rows if row.cells["steps"]]
    levels = [row for row in table.rows if not row.cells["steps"]]
    learners = {row.cells["policy"] for row in points}
    names = [row.cells["policy"] for row in levels]
    if len(learners) > 1 or len(set(names) - {""}) < len(names):
        raise InputError(
            f"{path} must have the steps of one policy, and each baseline once by name. Delete added rows."
        )

    steps, order = np.unique(table.numbers("steps", points, whole=True), return_index=True)
    if len(steps) < len(points):
        raise InputError(f"The learning curve at {path} has two points at one step. Delete one.")
    baselines = dict(zip(names, table.numbers(column, levels).tolist(), strict=True))
    rewards = dict(zip(names, table.numbers("reward", levels).tolist(), strict=True))
    unit = _unit(path.with_name(METADATA))
    return Curve(steps, table.numbers(column, points)[order], baselines, unit, baseline_rewards=rewards)
