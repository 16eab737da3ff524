"""`plot_curves`: learning curves over training seeds."""

import itertools
import numbers
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array, integer
from pass_gym._drawing import plots
from pass_gym._drawing import plots as words
from pass_gym._runs.readers import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_MOST_MARKERS = 8
_SCALE_OF_RETURNS = 20
_DASHES = ":", "--", "-."
_LEAST_POINTS_TO_CUT = 4
Run = str | os.PathLike[str] | tuple[ArrayLike, ArrayLike]


class _Group(NamedTuple):
    """The curves of one name."""

    logged: list[Curve]
    given: list[Curve]
    """These were given as pairs of arrays."""


def _is_pair(given: object) -> bool:
    """Tell a pair (steps, rewards) from a list of two runs, each of which is a path or a pair."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        return False
    steps = given[0]
    if isinstance(steps, list | tuple):
        return all(isinstance(step, numbers.Real) for step in steps)
    return np.ndim(steps) > 0


def _from_pair(name: str, pair: Any, metric: str) -> Curve:
    steps = float_array(f"The steps of {name}", pair[0])
    values = float_array(f"The {metric} of {name}", pair[1])
    if steps.ndim != 1 or steps.shape != values.shape or not len(steps):
        raise InputError(
            f"The pair of {name} needs two arrays with one axis and the same length, not the shapes "
            f"{steps.shape} and {values.shape}. For several seeds, give a list of pairs."
        )
    if not (np.isfinite(steps).all() and np.isfinite(values).all()):
        raise InputError(f"The pair of {name} contains NaN or infinity. Leave those points out.")
    if steps[0] < 0 or (np.diff(steps) <= 0).any():
        raise InputError(
            f"The steps of {name} must be at least 0 and rise from point to point. Give (steps, rewards), in "
            "that order."
        )
    return Curve(steps, values, {}, in_training=None)


def _read(name: str, given: object, metric: str, episode_steps: int | None) -> _Group:
    from pass_gym._runs.logs import read_logs  # here, so that `import pass_gym` need not wait for pandas

    runs = given if isinstance(given, list | tuple) and not _is_pair(given) else [given]
    paths = [Path(run) for run in runs if isinstance(run, str | os.PathLike)]
    pairs = [run for run in runs if _is_pair(run)]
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
    return _Group([log.curve for log in logs], [_from_pair(name, pair, metric) for pair in pairs])


def _warnings_about_seeds(name: str, runs: list[Curve]) -> Iterator[str]:
    """Refuses runs that cannot be seeds of one training."""
    if len({one.in_training for one in runs} - {None}) > 1 or len({one.unit for one in runs} - {None}) > 1:
        raise InputError(
            f"The runs of {name} do not measure the same thing. Give each kind a name of its own."
        )
    for run in runs:
        yield from run.warnings
    if not _agree([one.baselines for one in runs]):
        yield f"The runs of {name} recorded different baselines, so they may differ in more than their seeds."


def _warnings_about_arrays(groups: dict[str, _Group], episode_steps: int | None) -> Iterator[str]:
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


def _curves(runs: Mapping[str, object], metric: str, episode_steps: int | None) -> dict[str, list[Curve]]:
    groups = {name: _read(name, given, metric, episode_steps) for name, given in runs.items()}
    curves = {name: group.logged + group.given for name, group in groups.items()}
    notes = [note for name, seeds in curves.items() for note in _warnings_about_seeds(name, seeds)]
    for note in (*notes, *_warnings_about_arrays(groups, episode_steps)):
        warnings.warn(note, stacklevel=3)
    return curves


def _agree(baselines: Sequence[dict[str, float]]) -> bool:
    first, *others = [one for one in baselines if one] or [{}]
    return all(
        one.keys() == first.keys() and np.allclose([one[name] for name in first], [*first.values()], 1e-3, 0)
        for one in others
    )


def _over_seeds(runs: list[Curve]) -> tuple[Array, Array, Array, Array]:
    """Return, at every step of any run, the mean and the half-width over the runs that span it, and their
    number.
    """
    from pass_gym._results.comparison import mean_and_interval

    steps = np.unique(np.concatenate([run.steps for run in runs]))
    values = np.array([np.interp(steps, run.steps, run.values, np.nan, np.nan) for run in runs])
    known = np.isfinite(values)
    means, widths = np.transpose(
        [mean_and_interval(one[kept]) for one, kept in zip(values.T, known.T, strict=True)]
    )
    return steps, means, widths, known.sum(axis=0)


def _draw(axes: "Axes", runs: list[Curve], style: dict[str, Any], name: str) -> "Line2D":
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


def _draw_baselines(axes: "Axes", curves: dict[str, list[Curve]], styles: dict[str, Any]) -> list["Line2D"]:
    """All of them, if the curves agree on them. Otherwise each curve gets its best, in its own colour."""
    levels = {name: runs[0].baselines for name, runs in curves.items() if runs[0].baselines}
    lines = []
    if _agree(list(levels.values())):
        baselines = next(iter(levels.values()), {})
        own = plots.styles(list(baselines))
        for (scheme, level), dashes in zip(baselines.items(), itertools.cycle(_DASHES)):
            look = {"color": own[scheme]["color"], "linestyle": dashes, "linewidth": 0.9}
            lines.append(axes.axhline(level, label=plots.label(scheme), **look))
        return lines
    for (name, baselines), dashes in zip(levels.items(), itertools.cycle(_DASHES)):
        scheme = _best_baseline(curves[name][0])
        look = {"color": styles[name]["color"], "linestyle": dashes, "linewidth": 0.9}
        label = f"{plots.label(scheme)}, {plots.label(name)}"
        lines.append(axes.axhline(baselines[scheme], label=label, **look))
    return lines


def _best_baseline(curve: Curve) -> str:
    """Name the best baseline by the reward, since less may be better in the metric that is drawn."""
    rewards = curve.baseline_rewards or curve.baselines
    return max(rewards, key=rewards.__getitem__)


def _leave_out_the_start(axes: Any, curves: dict[str, list[Curve]], levels: list[float]) -> None:
    """If untrained networks would take over half of the axis, the curves enter from beyond its end."""
    runs = [run for group in curves.values() for run in group]
    if min(len(run.values) for run in runs) < _LEAST_POINTS_TO_CUT:
        return
    later = np.concatenate([levels, *(run.values[run.steps > 0] for run in runs)])
    starts = np.concatenate([run.values[run.steps == 0] for run in runs])
    if not 0 < np.ptp(later) < np.ptp(np.concatenate([starts, later])) / 2:
        return
    margin = 0.1 * np.ptp(later)
    if starts.min() < later.min():
        axes.set_ylim(bottom=later.min() - margin)
    if starts.max() > later.max():
        axes.set_ylim(top=later.max() + margin)


def draw_curves(curves: dict[str, list[Curve]], metric: str = "reward", ax: Any = None) -> "Figure":
    from matplotlib.ticker import EngFormatter

    units = {run.unit for group in curves.values() for run in group if run.unit is not None}
    unit = ""
    if metric == "reward" and units:
        unit = units.pop() if len(units) == 1 else "each run's own unit"
    styles = plots.styles(list(curves))
    with plots.panels(None, ax, (3.5, 2.6), squeeze=False) as (figure, panels):
        axes = np.ravel(panels)[0]
        lines = [_draw(axes, group, styles[name], name) for name, group in curves.items()]
        levels = _draw_baselines(axes, curves, styles)
        lines += levels
        axes.set(xlabel="Env steps", ylabel=f"Mean {plots.label(metric)}{words.bracketed(plots.label(unit))}")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        names = [str(line.get_label()) for line in lines]
        if ax is not None:
            axes.legend(lines, names, handlelength=2.8)
            return figure
        _leave_out_the_start(axes, curves, [np.ravel(line.get_ydata())[0] for line in levels])
        columns, rows = plots.legend_shape(names)
        figure.set_figheight(min(2.4 + 0.17 * rows, 60))
        options: Any = {"loc": "outside upper center", "ncols": columns, "handlelength": 2.8}
        figure.legend(lines, names, **options, **plots.TIGHT_LEGEND)
    return figure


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
    recorded. If those differ between the curves, each curve gets only the one with the highest reward. If the
    first points would take most of the axis, it leaves them out, unless you give `ax`.

    Args:
        runs: By name: a run or a study of `agents.train`, a log, a pair of arrays `(steps, rewards)`, or a
            list with one for each seed. A log is TensorBoard's CSV download, or a folder. Of a folder, the
            first of these is drawn: Stable-Baselines3's `evaluations.npz`, `monitor.csv` or `progress.csv`,
            or its or CleanRL's event files. All curves show the mean reward of a step, so a log's returns
            are divided by the episodes' lengths. Arrays are drawn as they are. The tag that is drawn is
            `eval/mean_reward`, or else `rollout/ep_rew_mean` (which lags, as a mean of 100 episodes), or
            else `charts/episodic_return`.
        metric: One of the task's, to draw in place of the reward. Only our own runs record them.
        ax: Your own axes to draw in.
        episode_steps: The length of an episode, for logs that do not tell it, such as a CSV download.
    """
    if not isinstance(runs, Mapping) or not runs or not isinstance(metric, str):
        raise InputError(
            f"plot_curves takes a dict such as {{'PPO': 'runs/mine'}} and a metric's name, "
            f"not {runs!r:.80} and {metric!r:.40}."
        )
    if episode_steps is not None:
        episode_steps = integer("episode_steps", episode_steps, 1)
    return draw_curves(_curves(runs, metric, episode_steps), metric, ax)
