"""Reads the runs, results and finished points that earlier releases left on disk."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.files import Json, atomic
from pass_gym._base.terminal import alert
from pass_gym._settings.config import Config, describe
from pass_gym._settings.task import content_of, describe_task, fields_of, labels_of, task_label

# Up to 0.5.0, a file that could not be replaced was written under a spare name, such as `results.newer.csv`.
# In the folders of later releases, a file of such a name is the user's own.

_WROTE_SPARES = ("0.1.", "0.2.", "0.3.", "0.4.", "0.5.")
_RECORDS = "run.json", "study.json"
_OF_A_RUN = "checkpoint.npz", "weights.npz", "learning_curve.csv", "learning_curve.png", "learning_curve.pdf"


def _last_spare(path: Path) -> Path | None:
    spares = [path.with_name(f"{path.stem}.newer{number}{path.suffix}") for number in ("", *range(2, 10))]
    return next(filter(os.path.isfile, reversed(spares)), None)


def _may_have_spares(record: Path) -> bool:
    """Tell it from the release that the `record` of a run or of a result names."""
    path = record if record.is_file() else _last_spare(record)
    try:
        about = json.loads(path.read_bytes()) if path else {}
        return bool((about.get("pass_gym") or about["versions"]["pass-gym"]).startswith(_WROTE_SPARES))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False


def last_written(path: Path, record: Path) -> Path:
    """Return the file that holds what was last written to `path`, in the run or result with that record."""
    spare = _last_spare(path)
    if spare is None or not _may_have_spares(record):
        return path
    alert(f"Reading {spare}, which was written when {path.name} could not be replaced.")
    return spare


def adopt_spares(folder: Path) -> None:
    """Copy the spares of a run, or of a study and its runs, over their files, so that it can be resumed."""
    for run in folder, *folder.glob("seed-*"):
        if not any(_may_have_spares(run / record) for record in _RECORDS):
            continue
        for name in *_OF_A_RUN, *_RECORDS:
            if spare := _last_spare(run / name):
                with atomic(run / name) as partial:
                    shutil.copyfile(spare, partial)


def rows_file(rows: Path, record: Path, about: Json) -> Path:
    """Return the file with a result's rows. If they went to a spare, `about` has their digest."""
    path = last_written(rows, record)
    digest = about.get("rows_sha256")
    if path != rows or not digest:
        return path
    if not (rows.is_file() and hashlib.sha256(rows.read_bytes()).hexdigest() == digest):
        raise InputError(
            f"{rows} could not be replaced when {record.name} was written, and does not hold its rows. They "
            f"went to {rows.stem}.newer{rows.suffix}, which is gone. Put that file back, or compare again."
        )
    return rows


_SECONDS_OF_SAVING = 60


def written_without_manifest(record: Path, names: list[str]) -> list[str]:
    """Return those of a result's files that nobody has changed. Up to 0.5.0, only their times can tell."""
    if "pass_gym" not in json.loads(record.read_bytes()):
        return []
    latest = record.stat().st_mtime + _SECONDS_OF_SAVING
    return [name for name in names if record.with_name(name).stat().st_mtime <= latest]


def earlier_point(
    folder: Path, about: Json, digest: Callable[[Json], str], read: Callable[[Path], Json | None]
) -> Json:
    """Return the point of `reproduce` that 0.4.0 or an earlier release finished for that job, or {}.

    Its name is the digest of what 0.1.0 would have known of the job.
    """
    defaults = describe(Config())
    newer = list(defaults)[list(defaults).index("energy_weight") + 1 :]
    settings = {
        name: value for name, value in about["config"].items() if name not in newer or value != defaults[name]
    }
    point = read(folder / f"{digest({**about, 'pass_gym': '0.1.0', 'config': settings})}.json") or {}
    return {} if "package" in point else point


# Runs.

RETIRED_RECIPES = "guided", "plain", "sac"
_FIRST_HYPERPARAMETERS = {
    "envs": 64,
    "rollout": 50,
    "epochs": 2,
    "minibatch": 400,
    "learning_rate": 2.5e-3,
    "discount": 0.995,
    "gae_lambda": 0.92,
    "value_weight": 5.0,
    "contrast_weight": 0.0,
    "least_offset_std": 1e-6,
}
"""Runs of format version 1 stored none. In these they differ from today's defaults."""


def refuse_if_retired(recipe: object, who: str) -> None:
    if recipe in RETIRED_RECIPES:
        raise InputError(
            f"{who} is of the recipe {recipe}, which pass-gym no longer trains. It still plays, with "
            "agents.load or in a comparison. Train a new agent with the recipe scratch or aimed, or with "
            "Stable-Baselines3 on an id that is ready to learn, such as MovableWaveguidePASS-Hall-v0."
        )


def upgraded_run(metadata: Json) -> Json:
    """Return the content of a `run.json` or a `study.json` as today's release would have written it."""
    metadata = {**metadata, "hyperparameters": metadata.get("hyperparameters") or _FIRST_HYPERPARAMETERS}
    rooms = metadata.get("rooms") or {}
    if "fixed" in rooms:  # 0.3.0 kept the names as they were given
        names = {"wavelength" if name == "frequency_ghz" else str(name) for name in rooms["fixed"]}
        metadata["rooms"] = {**rooms, "fixed": sorted(names)}
    return metadata


def _is_earlier_label(stored: object, value: object) -> bool:
    """Tell whether 0.4.0 would have stored that for a task's field. Of most objects it kept only the type."""
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(stored, str) or isinstance(value, str | int | None):
        return False
    if not isinstance(value, float | list | tuple | np.ndarray):
        return stored == getattr(value, "__qualname__", type(value).__qualname__)
    # An address also moves the place at which a long label was cut, so all from the first on is left out.
    return re.split(" at 0x", stored)[0] == re.split(" at 0x", f"{value!s:.200}")[0]


def with_todays_labels(about: Json, config: Config) -> Json:
    """Return the metadata of a run or of its weights, with today's labels if its task is the config's."""
    stored = about["config"].get("task")
    if not stored or config.task is None or labels_of(stored)["object"] != type(config.task).__qualname__:
        return about
    then = labels_of(stored)["fields"]
    now = fields_of(config.task)
    if then.keys() != now.keys():
        return about
    if not all(
        then[name] == content_of(now[name]) or _is_earlier_label(then[name], now[name]) for name in now
    ):
        return about

    task = describe_task(config.task)
    about = {**about, "config": {**about["config"], "task": task}}
    if "experience" in about:
        old_label = task_label(stored)
        labels = [
            task_label(task) if one == old_label else one for one in about["experience"].get("tasks", ())
        ]
        about["experience"] = {**about["experience"], "tasks": labels}
    return about
