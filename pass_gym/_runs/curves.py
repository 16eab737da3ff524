"""`plot_curves`: learning curves over training seeds."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, integer
from pass_gym._drawing import plots, words
from pass_gym._runs.formats import arrays
from pass_gym._runs.formats.curve import Curve
from pass_gym._runs.logs import read_logs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKERS = 8
_SCALE_OF_RETURNS = 20
Run = str | os.PathLike[str] | tuple[ArrayLike, ArrayLike]


class _Group(NamedTuple):
    """The curves of one name."""

    logged: list[Curve]
    given: list[Curve]
    """As pairs of arrays."""


def _read(name: str, given: Any, metric: str, episode_steps: int | None) -> _Group:
    runs = given if isinstance(given, list | tuple) and not arrays.is_pair(given) else [given]
    paths = [Path(run) for run in runs if isinstance(run, str | os.PathLike)]
    pairs = [run for run in runs if arrays.is_pair(run)]
    if not (isinstance(name, str) and runs and len(paths) + len(pairs) == len(runs)):
        raise InputError(
            "Each curve needs a name, and a path, a pair (steps, rewards) or a list of those; "
            f"not {name!r:.40}: {given!r:.80}."
        )
    logs = [log for path in paths for log in read_logs(path, metric, episode_steps)]
    for one, other in itertools.combinations(logs, 2):
        if one.is_of_same_run(other):
            raise InputError(
                f"{name} has one run twice, in {one.files[0].parent}, which would narrow its band. "
                "List each once."
            )
    return _Group([log.curve for log in logs], [arrays.read(name, pair, metric) for pair in pairs])


def _doubts_about_seeds(name: str, runs: list[Curve]) -> Iterator[str]:
    """Refuses runs that cannot be seeds of one training."""
    if len({one.in_training for one in runs} - {None}) > 1 or len({one.unit for one in runs} - {None}) > 1:
        raise InputError(
            f"The runs of {name} do not measure the same thing. Give each kind a name of its own."
        )
    for run in runs:
        yield from run.doubts
    if not _agree([one.baselines for one in runs]):
        yield f"The runs of {name} recorded different baselines, so they may differ in more than their seeds."


def _doubts_about_arrays(groups: dict[str, _Group], episode_steps: int | None) -> Iterator[str]:
    """Arrays do not tell their unit, and returns are easily given for rewards."""
    logged = [np.abs(curve.values).max() for group in groups.values() for curve in group.logged]
    mend = "If they are returns, divide them by the episodes' lengths."
    for name, group in groups.items():
        if not group.given:
            continue
        typical = max(np.median(np.abs(curve.values)) for curve in group.given)
        if episode_steps is not None:
            yield f"The arrays of {name} are drawn as they are, whatever episode_steps is. {mend}"
        elif logged and typical > _SCALE_OF_RETURNS * max(logged):
            yield f"The arrays of {name} are far larger than the logs' means for a step. {mend}"


def _curves(runs: Mapping[str, Any], metric: str, episode_steps: int | None) -> dict[str, list[Curve]]:
    groups = {name: _read(name, given, metric, episode_steps) for name, given in runs.items()}
    curves = {name: group.logged + group.given for name, group in groups.items()}
    doubts = [doubt for name, seeds in curves.items() for doubt in _doubts_about_seeds(name, seeds)]
    for doubt in (*doubts, *_doubts_about_arrays(groups, episode_steps)):
        warnings.warn(doubt, stacklevel=3)
    return curves


def _agree(baselines: Sequence[dict[str, float]]) -> bool:
    first, *others = [one for one in baselines if one] or [{}]
    return all(
        one.keys() == first.keys() and np.allclose([one[name] for name in first], [*first.values()], 1e-3, 0)
        for one in others
    )


def _over_seeds(runs: list[Curve]) -> tuple[Array, Array, Array, Array]:
    """At every step of any run: the mean and the half-width over the runs that span it, and their number."""
    from pass_gym._evaluation.results.statistics import mean_and_interval

    steps = np.unique(np.concatenate([run.steps for run in runs]))
    values = np.array([np.interp(steps, run.steps, run.values, np.nan, np.nan) for run in runs])
    known = np.isfinite(values)
    means, widths = np.transpose(
        [mean_and_interval(one[kept]) for one, kept in zip(values.T, known.T, strict=True)]
    )
    return steps, means, widths, known.sum(axis=0)


def _draw(axes: Any, runs: list[Curve], style: dict[str, Any], name: str) -> Any:
    steps, means, widths, counts = _over_seeds(runs)
    name = plots.label(name)
    if len(runs) > 1:
        name += f" ({len(runs)} seeds)"
    if any(run.in_training for run in runs):
        name += ", in training"
    style = {**style, "linewidth": 1.4, "markersize": 3.5, "markevery": max(len(steps) // _MOST_MARKERS, 1)}
    (line,) = axes.plot(steps, np.where(counts == len(runs), means, np.nan), label=name, **style)
    if counts.min() < len(runs):
        axes.plot(steps, means, color=style["color"], linewidth=0.6)
    axes.fill_between(steps, means - widths, means + widths, color=style["color"], alpha=0.18, linewidth=0)
    return line


def _draw_baselines(axes: Any, curves: dict[str, list[Curve]], styles: dict[str, Any]) -> list[Any]:
    """Once if all agree. Otherwise each curve gets its own, in its colour."""
    levels = {name: runs[0].baselines for name, runs in curves.items() if runs[0].baselines}
    alike = _agree(list(levels.values()))
    lines = {}
    own = plots.styles(list(dict.fromkeys(scheme for one in levels.values() for scheme in one)))
    drawn = list(levels.items())[:1] if alike else list(levels.items())
    for name, baselines in drawn:
        for at, (scheme, level) in enumerate(baselines.items()):
            style = {
                "color": (own[scheme] if alike else styles[name])["color"],
                "linestyle": (":", "--", "-.")[at % 3],
            }
            lines[scheme] = axes.axhline(level, label=plots.label(scheme), linewidth=0.9, **style)
    if not alike:  # the legend then shows only the dashes
        lines = {
            name: type(line)(
                [], [], color="0.4", linestyle=line.get_linestyle(), linewidth=0.9, label=line.get_label()
            )
            for name, line in lines.items()
        }
    return list(lines.values())


def plot_curves(
    runs: Mapping[str, Run | Sequence[Run]],
    metric: str = "reward",
    ax: Any = None,
    *,
    episode_steps: int | None = None,
) -> "Figure":
    """Draw learning curves, and return the Matplotlib figure, which is one column of a journal wide.

    A curve is the mean over its runs, with a 95% Student-t band over them. One run has no band. Where only
    some of the runs have points, it is the thin mean of those. Level lines are the baselines that our runs
    recorded.

    Args:
        runs: By name: a run or a study of `agents.train`, a log, a pair of arrays `(steps, rewards)`, or a
            list with one for each seed. A log is TensorBoard's CSV download, or a folder. Of a folder, the
            first of these is drawn: Stable-Baselines3's `evaluations.npz`, `monitor.csv` or `progress.csv`,
            or its or CleanRL's event files. All curves show the mean reward of a step, so a log's returns
            are divided by the episodes' lengths. Arrays are drawn as they are.
        metric: One of the task's, to draw in place of the reward. Only our own runs record them.
        ax: Your own axes to draw in.
        episode_steps: The length of an episode, for logs that do not tell it, such as a CSV download.
    """
    from matplotlib.ticker import EngFormatter

    if not isinstance(runs, Mapping) or not runs or not isinstance(metric, str):
        raise InputError(
            f"plot_curves takes a dict such as {{'PPO': 'runs/mine'}} and a metric's name, "
            f"not {runs!r:.80} and {metric!r:.40}."
        )
    if episode_steps is not None:
        episode_steps = integer("episode_steps", episode_steps, 1)
    curves = _curves(runs, metric, episode_steps)
    units = {run.unit for group in curves.values() for run in group if run.unit is not None}
    unit = (
        "" if metric != "reward" or not units else units.pop() if len(units) == 1 else "each run's own unit"
    )
    styles = plots.styles(list(curves))
    with plots.panels(None, ax, (3.5, 2.6), squeeze=False) as (figure, panels):
        axes = np.ravel(panels)[0]
        lines = [_draw(axes, group, styles[name], name) for name, group in curves.items()]
        lines += _draw_baselines(axes, curves, styles)
        axes.set(xlabel="Env steps", ylabel=f"Mean {plots.label(metric)}{words.bracketed(plots.label(unit))}")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        names = [line.get_label() for line in lines]
        if ax is None:
            columns, rows = plots.legend_shape(names)
            figure.set_figheight(min(2.4 + 0.17 * rows, 60))
            figure.legend(
                lines,
                names,
                loc="outside upper center",
                ncols=columns,
                handlelength=2.8,
                **plots.TIGHT_LEGEND,
            )
        else:
            axes.legend(lines, names, handlelength=2.8)
    return figure
