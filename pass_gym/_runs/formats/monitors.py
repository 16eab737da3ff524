"""The `monitor.csv` files that Stable-Baselines3's `Monitor` and `VecMonitor` write.

A row is an episode: its return `r`, its length `l`, and its end `t` in seconds since the monitor was made.
The first line gives that moment as `t_start`. A monitor that appends writes neither this line nor the header.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._runs.formats.curve import Curve, pooled
from pass_gym._runs.formats.tables import Table

NAME = "monitor.csv"
COLUMNS = ["r", "l", "t"]
_START = re.compile(r't_start"*\s*:\s*(\d+(\.\d+)?)')  # a spreadsheet doubles the quotes
_ENV_ID = re.compile(r'env_id"*\s*:\s*"+([^"]*)')
_OF_EVALUATION = re.compile(r"(?<![a-z])(eval|valid|test)", re.IGNORECASE)
_MEND = "Give one file, or put the files of each run into a folder of their own."


class _Episodes(NamedTuple):
    returns: Array
    lengths: Array
    ends: Array


class _Monitor(NamedTuple):
    path: Path
    start: float | None
    env_id: str
    sittings: list[_Episodes]
    """The file's first episodes, and then those of each time that it was appended to."""


def _monitor(table: Table) -> _Monitor:
    returns = table.numbers("r")
    lengths = table.numbers("l", whole=True)
    ends = table.numbers("t")
    if not lengths.all():
        line = table.rows[lengths.argmin()].line
        raise InputError(f"Line {line} of {table.path} has an episode of no steps. Mend or delete it.")
    restarts = np.flatnonzero(np.diff(ends) < 0) + 1
    if len(restarts) > max(2, 0.4 * len(ends)):  # shuffled rows fall back every other time
        raise InputError(f"The episodes in {table.path} are not in the order of their ends. Sort them by t.")

    start = _START.search(table.above)
    env_id = _ENV_ID.search(table.above)
    if start:
        ends = ends + float(start[1])
    parts = np.split(np.arange(len(ends)), restarts)
    sittings = [_Episodes(returns[part], lengths[part], ends[part]) for part in parts]
    return _Monitor(table.path, float(start[1]) if start else None, env_id[1] if env_id else "", sittings)


def _names(monitors: list[_Monitor]) -> str:
    names = [one.path.name for one in monitors]
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more"


def _of_training(monitors: list[_Monitor], doubts: list[str]) -> list[_Monitor]:
    """Only a file's name can tell that its env served for evaluation."""
    others = [one for one in monitors if _OF_EVALUATION.search(one.path.name)]
    training = [one for one in monitors if not _OF_EVALUATION.search(one.path.name)]
    if not others:
        return monitors
    found = f"In {others[0].path.parent}, {_names(others)} may be of evaluation, to judge by the name"
    if training:
        doubts.append(f"{found}. The curve is that of {_names(training)} alone.")
    else:
        doubts.append(f"{found}. If so, the curve's steps are not those of training: give evaluations.npz.")
    return training or monitors


def _side_by_side(monitors: list[_Monitor]) -> list[list[_Monitor]]:
    """The monitors in groups that ran at the same time, the earliest first."""
    undated = [one for one in monitors if one.start is None]
    if len(undated) == len(monitors):
        return [monitors]
    if undated:
        raise InputError(
            f"{undated[0].path} has no t_start, so its place among the folder's monitors is unknown. {_MEND}"
        )
    groups: list[list[_Monitor]] = []
    busy_until = -np.inf
    for one in sorted(monitors, key=lambda one: one.start or 0):
        if (one.start or 0) >= busy_until:
            groups.append([])
        groups[-1].append(one)
        busy_until = max(busy_until, one.sittings[0].ends[-1])
    return groups


def _in_step(envs: list[_Episodes]) -> bool:
    """The envs of a batch step together, so their finished steps never differ by much over an episode."""
    moments = np.quantile(np.concatenate([env.ends for env in envs]), np.linspace(0, 1, 21))
    finished = [[env.lengths[env.ends <= moment].sum() for moment in moments] for env in envs]
    return bool(np.ptp(finished, axis=0).max() <= 2 * max(env.lengths.max() for env in envs))


def _sittings(group: list[_Monitor], doubts: list[str]) -> list[list[_Episodes]]:
    """For each sitting of monitors that ran side by side, the episodes of each env."""
    counts = {len(one.sittings) for one in group}
    sittings = [[one.sittings[at] for one in group if at < len(one.sittings)] for at in range(max(counts))]
    if len(group) == 1:
        return sittings

    dated = group[0].start is not None
    in_step = len(counts) == 1 and all(map(_in_step, sittings))
    patterns = {re.sub(r"\d+", "0", one.path.name) for one in group}
    alike = len(patterns) == 1 and len({one.env_id for one in group}) == 1
    where = f"In {group[0].path.parent}, {_names(group)}"
    if not alike and not (dated and in_step):
        raise InputError(
            f"{where} do not look like the envs of one training: they may be of evaluation, or of several "
            f"agents. {_MEND}"
        )
    from_make_vec_env = patterns == {f"0.{NAME}"}
    if not (alike and in_step and (dated or from_make_vec_env)):
        doubts.append(f"{where} are drawn as the envs of one training, but may be of several. {_MEND}")
    return sittings


def _merged(envs: list[_Episodes]) -> _Episodes:
    returns, lengths, ends = np.concatenate(envs, axis=1)
    order = ends.argsort(kind="stable")
    return _Episodes(returns[order], lengths[order], ends[order])


def read(tables: list[Table]) -> Curve:
    """The episodes of all of a run's envs and sittings, in the order of their ends."""
    doubts: list[str] = []
    monitors = [one for one in _of_training(list(map(_monitor, tables)), doubts) if len(one.sittings[0].ends)]
    if not monitors:
        return Curve(np.empty(0), np.empty(0), {})

    groups = _side_by_side(monitors)
    if appended := [one for group in groups[:-1] for one in group if len(one.sittings) > 1]:
        raise InputError(
            f"{appended[0].path} was appended to, and does not tell whether that was before or after "
            f"{_names(groups[-1])}. {_MEND}"
        )
    if len(groups) > 1:
        doubts.append(
            f"In {monitors[0].path.parent}, {', then '.join(map(_names, groups))} are drawn as one training "
            f"that went on after a stop, but may be of several agents. {_MEND}"
        )
    sittings = [_merged(envs) for group in groups for envs in _sittings(group, doubts)]
    returns, lengths, _ = np.concatenate(sittings, axis=1)
    steps, rewards = pooled(lengths.cumsum(), returns, lengths)
    return Curve(steps, rewards, {}, in_training=True, doubts=tuple(doubts))
