"""Reads the learning curve of one of our runs, or of a log of Stable-Baselines3."""

import csv
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice
from pass_gym._base.files import read_versioned_json, to_read
from pass_gym._base.text import csv_rows, read_text
from pass_gym._drawing.words import unit_of
from pass_gym._envs.metrics import folded
from pass_gym._runs.folders import CURVE, FORMAT_VERSION, RECORD, column_of, is_study, runs_in

_MOST_MEGABYTES, _MOST_POINTS = 200, 40
_EVALUATIONS, _MONITOR = "evaluations.npz", "monitor.csv"
Row = tuple[int, dict[str, str]]
"""With the number of its line."""


class Curve(NamedTuple):
    steps: Array
    values: Array
    """Means over an episode's steps."""
    baselines: dict[str, float]
    unit: str | None = None
    """None if the log does not tell."""
    in_training: bool = False
    """Whether the episodes were those of training, with its noise and its wrappers' rewards."""


def _table(path: Path, *needed: str) -> tuple[list[str], list[Row], str]:
    """The folded names of the columns, the rows, and the decimal mark."""
    lines = read_text(path, _MOST_MEGABYTES).split("\n")
    comments = "#", '"#', "sep="
    first = next(
        (at for at, line in enumerate(lines) if line.strip(" ,;\t") and not line.startswith(comments)),
        len(lines),
    )
    reader = csv_rows("\n".join(lines[first:]))
    try:
        header = [folded(name) for name in next(reader, [])]
        rows = [(first + reader.line_num, cells) for cells in reader if "".join(cells).strip()]
    except csv.Error as error:
        raise InputError(f"{path} is no table ({error}). Restore it from a copy.") from None
    for name in needed:
        if header.count(name) != 1:
            raise InputError(
                f"{path} needs one column {name!r}, and has {header.count(name)}. Restore it from a copy."
            )
    for line, cells in rows:
        if len(cells) < len([*filter(None, header)]) or any(map(str.strip, cells[len(header) :])):
            raise InputError(
                f"Line {line} of {path} has {len(cells)} cells, not {len(header)}. Mend or delete it."
            )
    return (
        header,
        [(line, dict(zip(header, cells, strict=False))) for line, cells in rows],
        "." if reader.dialect.delimiter == "," else ",",
    )


def _numbers(path: Path, rows: list[Row], name: str, mark: str, whole: bool = False) -> Array:
    values = np.empty(len(rows))
    for at, (line, row) in enumerate(rows):
        try:
            values[at] = float(row[name].replace(mark, "."))
        except ValueError:
            values[at] = np.nan
        if not np.isfinite(values[at]) or (whole and not row[name].strip().removesuffix(".0").isdigit()):
            raise InputError(
                f"Line {line} of {path} has {row[name]!r:.40} for {name}, not a {'whole ' * whole}number. "
                "Mend or delete it."
            )
    return values


def _ours(path: Path, metric: str) -> Curve:
    header, rows, mark = _table(path, "policy", "steps", "reward")
    known = [
        name.removeprefix("task.")
        for name in header
        if name.startswith("task.") and not name.endswith("_ci95")
    ]
    column = column_of(choice(f"metric of {path}", folded(metric), ["reward", *known]))
    points, levels = ([one for one in rows if bool(one[1]["steps"].strip()) == own] for own in (True, False))
    names, unit = [row["policy"].strip() for _, row in levels], None
    if len({row["policy"].strip() for _, row in points}) > 1 or len(set(names) - {""}) < len(names):
        raise InputError(
            f"{path} must have the steps of one policy, and each baseline once by name. Delete added rows."
        )
    if (record := path.with_name(RECORD)).is_file():
        try:
            unit = unit_of(read_versioned_json(record, FORMAT_VERSION)["config"])
        except (KeyError, TypeError, AttributeError):
            raise InputError(
                f"{record} is damaged (it has no valid config). Restore it from a copy."
            ) from None
    steps, baselines = (
        _numbers(path, points, "steps", mark, True),
        _numbers(path, levels, column, mark).tolist(),
    )
    return Curve(steps, _numbers(path, points, column, mark), dict(zip(names, baselines, strict=True)), unit)


def _evaluations(path: Path) -> Curve:
    try:
        with zipfile.ZipFile(path) as file:
            if sum(member.file_size for member in file.infolist()) > _MOST_MEGABYTES * 10**6:
                raise ValueError(f"it unpacks to more than {_MOST_MEGABYTES} MB")
        with np.load(path, allow_pickle=False) as arrays:
            steps, returns, lengths = (
                arrays[name].astype(float) for name in ("timesteps", "results", "ep_lengths")
            )
        if returns.shape != lengths.shape or steps.shape != returns.shape[:1] or returns.ndim != 2:
            raise ValueError("its arrays do not fit each other")
        if not (np.isfinite(steps).all() and np.isfinite(returns).all() and (lengths > 0).all()):
            raise ValueError("it has NaN, infinity or an empty episode")
    except Exception as error:  # zipfile, zlib and NumPy each have their own kinds
        raise InputError(f"{path} is damaged or not from EvalCallback ({error}). Copy it again.") from None
    return Curve(steps, (returns / lengths).mean(axis=1), {})


def _monitors(paths: list[Path]) -> Curve:
    """The episodes of all of a run's envs in the order of their ends, averaged in at most 40 groups."""
    parts = []
    for path in paths:
        _, rows, mark = _table(path, "r", "l", "t")
        parts.append([_numbers(path, rows, name, mark, name == "l") for name in "rlt"])
    returns, lengths, times = np.concatenate(parts, axis=1)
    groups = np.array_split(times.argsort(kind="stable"), min(len(times), _MOST_POINTS)) if len(times) else []
    played = np.array([lengths[group].sum() for group in groups])
    earned = np.array([returns[group].sum() for group in groups])
    return Curve(played.cumsum(), earned / np.maximum(played, 1), {}, in_training=True)


def _log(path: Path, metric: str) -> Curve:
    files = [path]
    if path.is_dir():
        kinds = f"{CURVE}.csv", _EVALUATIONS, f"*{_MONITOR}"
        files = next(filter(None, (sorted(path.glob(kind)) for kind in kinds)), [])
    if not files or not files[0].exists():
        raise InputError(
            f"There is no learning curve at {path}. Give a run or a study of `pass-gym train`, or a folder "
            f"with the {_EVALUATIONS} or the {_MONITOR} of Stable-Baselines3."
        )
    if files[0].name.lower().startswith(CURVE):
        return _ours(to_read(files[0]), metric)
    if metric != "reward":
        raise InputError(
            f"{files[0]} is a log of Stable-Baselines3, which has no mean of {metric!r}. Draw the reward."
        )
    return _evaluations(files[0]) if files[0].suffix.lower() == ".npz" else _monitors(files)


def read_curves(path: Path, metric: str) -> dict[Path, Curve]:
    """One curve, or for a study one for each seed. Each has its points in order."""
    curves = {}
    for run in runs_in(path) if is_study(path) else [path]:
        curve = _log(run, metric)
        steps, first = np.unique(curve.steps, return_index=True)
        if not len(steps) or len(steps) < len(curve.steps):
            cause = "two points at one step. Delete one" if len(steps) else "no point yet. Train for longer"
            raise InputError(f"The learning curve at {run} has {cause}.")
        curves[run.resolve()] = curve._replace(steps=steps, values=curve.values[first])
    return curves
