"""The folders of a run, and of a study: several runs that differ only in their seeds."""

import contextlib
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._base.files import read_versioned_json
from pass_gym._migrations import files as migrations

FORMAT_VERSION = 4
"""This is the format version of `run.json` and `study.json`.

Version 3 adds a task's `entries`, and its metrics to the curve.
"""
METADATA = "run.json"
STUDY = "study.json"
CURVE = "learning_curve"
WEIGHTS = "weights.npz"
SEED_FOLDERS = "seed-*"
"""The pattern of the names of a study's runs."""


def _read(metadata: Path) -> dict[str, Any]:
    return read_versioned_json(migrations.last_written(metadata, metadata), FORMAT_VERSION)


def column_of(metric: str) -> str:
    """Return a metric's column in a learning curve. A task may name one `steps` or `seconds`."""
    return metric if metric == "reward" else f"task.{metric}"


def is_study(folder: Path) -> bool:
    return (folder / STUDY).is_file()


def run_of(study: Path, seed: int) -> Path:
    return study / f"seed-{seed}"


def seeds_in(study: Path) -> list[int]:
    seeds = _read(study / STUDY).get("seeds")
    if not (isinstance(seeds, list) and seeds and all(type(seed) is int for seed in seeds)):
        raise InputError(f"{study / STUDY} is damaged (it has no valid seeds). Restore it from a copy.")
    return seeds


def runs_in(study: Path) -> list[Path]:
    """All of them, so that no seed drops out of a mean unseen."""
    runs = [run_of(study, seed) for seed in seeds_in(study)]
    if missing := [run.name for run in runs if not (run / METADATA).is_file()]:
        raise InputError(
            f"The study in {study} has not yet trained {', '.join(missing)}. Go on with --resume "
            "(resume=True), or list the runs that you want."
        )
    return runs


def planned_steps(run: Path) -> int | None:
    """Return the steps that the run, or the study that it is a seed of, is to train for.

    None if no metadata tells.
    """
    files = [run / METADATA]
    if (real := run.resolve()).match(SEED_FOLDERS):
        files.append(real.parent / STUDY)
    plans = []
    for file in files:
        with contextlib.suppress(OSError, InputError):  # weights open without their metadata
            plans.append(_read(file).get("steps"))
    return max((steps for steps in plans if isinstance(steps, int)), default=None)
