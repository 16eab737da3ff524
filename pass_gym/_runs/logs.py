"""Finds the log of a run, tells its kind, and hands it to the reader of that kind."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.files import NotTextError, read_text
from pass_gym._migrations import files as migrations
from pass_gym._runs import readers
from pass_gym._runs.folders import CURVE, METADATA, is_study, runs_in
from pass_gym._runs.readers import EVALUATIONS, KNOWN_TAGS, MOST_MEGABYTES, Curve, Series, Tags
from pass_gym._runs.tables import Table, table_with, table_without_header

_OURS = f"{CURVE}.csv"
_MONITORS = "*monitor.csv"
_PROGRESS = "progress.csv"
_EVENTS = "*tfevents*"
_DOWNLOAD = "download"
_IN_A_FOLDER = _OURS, EVALUATIONS, _MONITORS, _PROGRESS, _EVENTS
"""Of the kinds of log in a run's folder, the first of these is drawn."""
_HEADERS = {
    _OURS: ["policy", "steps"],
    _MONITORS: ["r", "l", "t"],
    _PROGRESS: [readers.PROGRESS_STEPS],
    _DOWNLOAD: ["wall time", "step", "value"],
}
_MEND = (
    "Give a run or a study of `pass-gym train`; a folder with TensorBoard's event files, or with the "
    f"{EVALUATIONS}, monitor.csv or {_PROGRESS} of Stable-Baselines3; or TensorBoard's CSV file."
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
    """List the files that match, without hidden files, such as the `._monitor.csv` that macOS leaves in a
    copy.
    """
    return sorted(path for path in folder.glob(pattern) if path.is_file() and not path.name.startswith("."))


def _files(path: Path) -> list[Path]:
    """Find the files of one log."""
    if path.exists() and not path.is_dir():
        return [path]
    for pattern in _IN_A_FOLDER:
        if files := _matching(path, pattern):
            return files
    below = _matching(path, f"*/{_EVENTS}")  # `tensorboard_log` gets a folder for each learn()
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
    """Read a table with its kind, which the header tells."""
    try:
        text = read_text(path, MOST_MEGABYTES)
    except NotTextError:
        raise InputError(f"{path} is not a text file, nor another known kind of log. {_MEND}") from None
    for kind, names in _HEADERS.items():
        if table := table_with(path, text, names):
            return kind, table
    if "monitor.csv" in path.name.lower() and (
        table := table_without_header(path, text, _HEADERS[_MONITORS])
    ):
        return _MONITORS, table
    cause = "does not have the columns of a known kind of log" if text.strip() else "is empty"
    raise InputError(f"{path} {cause}. {_MEND}")


def _series_in(download: Table) -> Series:
    order = download.numbers("wall time").argsort(kind="stable")
    return Series(download.numbers("step", whole=True)[order], download.numbers("value")[order])


def _read_download(table: Table, episode_steps: int | None) -> Curve:
    """Read the CSV file that TensorBoard's page offers for one chart of one run.

    Only its name may say what its values are, as in `run-PPO_1-tag-rollout_ep_rew_mean.csv`.
    """
    path = table.path
    for tags in KNOWN_TAGS:
        of_returns = tags.returns.replace("/", "_")
        of_lengths = tags.lengths.replace("/", "_")
        if of_lengths in path.name:
            raise InputError(f"{path} holds the lengths of episodes. Give the download of {tags.returns}.")
        if of_returns in path.name:
            beside = path.with_name(path.name.replace(of_returns, of_lengths))
            lengths = _series_in(_table(beside)[1]) if beside.is_file() else None
            return readers.curve_of(path, tags, _series_in(table), lengths, episode_steps)

    unnamed = Tags("", "", in_training=None, single_episodes=False)
    curve = readers.curve_of(path, unnamed, _series_in(table), None, episode_steps)
    if "-tag-" in path.name and episode_steps != 1:
        warning = (
            f"{path} is named after a chart that may hold no returns, yet is divided by {episode_steps}."
        )
        return curve._replace(warnings=(*curve.warnings, warning))
    return curve


def _read(files: list[Path], metric: str, episode_steps: int | None) -> tuple[str, Curve]:
    first = files[0]
    if first.suffix.lower() == ".npz":
        return EVALUATIONS, readers.read_evaluations(first, episode_steps)
    if first.match(_EVENTS):
        return _EVENTS, readers.read_events(files, episode_steps)

    if first.name.lower().startswith(CURVE):
        files = [migrations.last_written(first, first.with_name(METADATA))]
    kinds, tables = zip(*map(_table, files), strict=True)
    if len(set(kinds)) > 1 or (len(files) > 1 and kinds[0] != _MONITORS):
        raise InputError(f"Not all of the {_MONITORS} in {first.parent} are monitors. Give one file.")
    if kinds[0] == _OURS:
        return _OURS, readers.read_ours(tables[0], metric)
    if kinds[0] == _PROGRESS:
        return _PROGRESS, readers.read_progress(tables[0], episode_steps)
    if kinds[0] == _DOWNLOAD:
        return _DOWNLOAD, _read_download(tables[0], episode_steps)
    return _MONITORS, readers.read_monitors(list(tables))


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
