"""Finds the log of a run, tells its kind, and hands it to the reader of that kind."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.files import to_read
from pass_gym._base.text import NotTextError, read_text
from pass_gym._runs.folders import CURVE, is_study, runs_in
from pass_gym._runs.formats import downloads, evaluations, events, monitors, ours, progress
from pass_gym._runs.formats.curve import MOST_MEGABYTES, Curve
from pass_gym._runs.formats.tables import Table, table_with, table_without_header

_OURS = f"{CURVE}.csv"
_MONITORS = f"*{monitors.NAME}"
_DOWNLOAD = "download"
_IN_A_FOLDER = _OURS, evaluations.NAME, _MONITORS, progress.NAME, events.PATTERN
"""Of the kinds of log in a run's folder, the first of these is drawn."""
_HEADERS = {
    _OURS: ours.COLUMNS,
    _MONITORS: monitors.COLUMNS,
    progress.NAME: [progress.STEPS],
    _DOWNLOAD: downloads.COLUMNS,
}
_MEND = (
    "Give a run or a study of `pass-gym train`; a folder with TensorBoard's event files, or with the "
    f"{evaluations.NAME}, {monitors.NAME} or {progress.NAME} of Stable-Baselines3; or TensorBoard's CSV file."
)


class Log(NamedTuple):
    kind: str
    files: list[Path]
    curve: Curve

    def is_of_same_run(self, other: "Log") -> bool:
        """A folder may hold a log of one kind for each seed. Logs of two kinds there are of one run."""
        if set(self.files) & set(other.files):
            return True
        kinds = {self.kind, other.kind}
        return len(kinds) == 2 and _DOWNLOAD not in kinds and self.files[0].parent == other.files[0].parent


def _matching(folder: Path, pattern: str) -> list[Path]:
    """Without hidden files, such as the `._monitor.csv` that macOS leaves in a copy."""
    return sorted(path for path in folder.glob(pattern) if path.is_file() and not path.name.startswith("."))


def _files(path: Path) -> list[Path]:
    """Those of one log."""
    if path.exists() and not path.is_dir():
        return [path]
    for pattern in _IN_A_FOLDER:
        if files := _matching(path, pattern):
            return files
    below = _matching(path, f"*/{events.PATTERN}")  # `tensorboard_log` gets a folder for each learn()
    folders = sorted({file.parent.name for file in below})
    if len(folders) > 1:
        raise InputError(
            f"{path} holds the logs of several trainings: {', '.join(folders):.200}. Give one of those "
            "folders, or a list with one for each seed."
        )
    if not below:
        raise InputError(f"There is no learning curve at {path}. {_MEND}")
    return below


def _table(path: Path) -> tuple[str, Table]:
    """With its kind, which the header tells."""
    try:
        text = read_text(path, MOST_MEGABYTES)
    except NotTextError:
        raise InputError(f"{path} is not a text file, nor another known kind of log. {_MEND}") from None
    for kind, names in _HEADERS.items():
        if table := table_with(path, text, names):
            return kind, table
    if monitors.NAME in path.name.lower() and (table := table_without_header(path, text, monitors.COLUMNS)):
        return _MONITORS, table
    cause = "does not have the columns of a known kind of log" if text.strip() else "is empty"
    raise InputError(f"{path} {cause}. {_MEND}")


def _read(files: list[Path], metric: str, episode_steps: int | None) -> tuple[str, Curve]:
    first = files[0]
    if first.suffix.lower() == ".npz":
        return evaluations.NAME, evaluations.read(first, episode_steps)
    if first.match(events.PATTERN):
        return events.PATTERN, events.read(files, episode_steps)

    if first.name.lower().startswith(CURVE):
        files = [to_read(first)]
    kinds, tables = zip(*map(_table, files), strict=True)
    if len(set(kinds)) > 1 or (len(files) > 1 and kinds[0] != _MONITORS):
        raise InputError(f"Not all of the {_MONITORS} in {first.parent} are monitors. Give one file.")
    if kinds[0] == _OURS:
        return _OURS, ours.read(tables[0], metric)
    if kinds[0] == progress.NAME:
        return progress.NAME, progress.read(tables[0], episode_steps)
    if kinds[0] == _DOWNLOAD:
        return _DOWNLOAD, downloads.read(tables[0], episode_steps)
    return _MONITORS, monitors.read(list(tables))


def _log(run: Path, metric: str, episode_steps: int | None) -> Log:
    files = _files(run)
    kind, curve = _read(files, metric, episode_steps)
    if kind != _OURS and metric != "reward":
        raise InputError(
            f"{files[0]} is not a run of pass-gym, and has no mean of {metric!r}. Draw the reward."
        )
    if not len(curve.steps):
        raise InputError(f"The learning curve at {run} has no point yet. Train for longer.")
    if not (finite := np.isfinite(curve.values)).all():
        raise InputError(
            f"The log at {run} has a return of NaN or infinity by step {curve.steps[finite.argmin()]:,.0f}. "
            "Check the env's rewards and the learner's actions."
        )
    return Log(kind, [file.resolve() for file in files], curve)


def read_logs(path: Path, metric: str, episode_steps: int | None) -> list[Log]:
    """One, or for a study one for each seed. Each curve has its points in order."""
    runs = runs_in(path) if is_study(path) else [path]
    return [_log(run, metric, episode_steps) for run in runs]
