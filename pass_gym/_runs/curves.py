"""`plot_curves`: learning curves over training seeds."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._drawing import plots, words
from pass_gym._runs.logs import Curve, read_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKERS = 8
Where = str | os.PathLike[str]


def _read(name: str, given: Any, metric: str) -> list[Curve]:
    paths = given if isinstance(given, list | tuple) else [given]
    if not (isinstance(name, str) and paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        raise InputError(
            f"Each curve needs a name, and a path or a list of paths; not {name!r:.40}: {given!r:.80}."
        )
    found = [pair for path in paths for pair in read_curves(Path(path), metric).items()]
    if len(dict(found)) < len(found):
        raise InputError(f"{name} has one run twice, which would narrow its band. List each once.")
    runs = [curve for _, curve in found]
    if len({one.in_training for one in runs}) > 1 or len({one.unit for one in runs} - {None}) > 1:
        raise InputError(
            f"The runs of {name} do not measure the same thing. Give each kind a name of its own."
        )
    if len({tuple(one.baselines.items()) for one in runs}) > 1 and not _agree(
        [one.baselines for one in runs]
    ):
        warnings.warn(
            f"The runs of {name} recorded different baselines, so they may differ in more than their seeds.",
            stacklevel=4,
        )
    return runs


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
    name = (
        plots.label(name) + f" ({len(runs)} seeds)" * (len(runs) > 1) + ", in training" * runs[0].in_training
    )
    style = {**style, "linewidth": 1.4, "markersize": 3.5, "markevery": max(len(steps) // _MOST_MARKERS, 1)}
    (line,) = axes.plot(steps, np.where(counts == len(runs), means, np.nan), label=name, **style)
    if counts.min() < len(runs):
        axes.plot(steps, means, color=style["color"], linewidth=0.6)
    axes.fill_between(steps, means - widths, means + widths, color=style["color"], alpha=0.18, linewidth=0)
    return line


def _draw_baselines(axes: Any, curves: dict[str, list[Curve]], styles: dict[str, Any]) -> list[Any]:
    """Once if all agree. Otherwise each curve gets its own, in its colour."""
    levels = {name: runs[0].baselines for name, runs in curves.items() if runs[0].baselines}
    alike, lines = _agree(list(levels.values())), {}
    own = plots.styles(list(dict.fromkeys(scheme for one in levels.values() for scheme in one)))
    for name, baselines in list(levels.items())[: 1 if alike else None]:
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
    runs: Mapping[str, Where | Sequence[Where]], metric: str = "reward", ax: Any = None
) -> "Figure":
    """Draw learning curves, and return the Matplotlib figure, which is one column of a journal wide.

    A curve is the mean over its runs, with a 95% Student-t band over them. One run has no band. Where only
    some of the runs have points, it is the thin mean of those. Level lines are the baselines that our runs
    recorded.

    Args:
        runs: By name: a run or a study of `agents.train`, or a list with one for each seed. A folder with
            the `evaluations.npz` or else the `monitor.csv` of Stable-Baselines3 is a run too. Its returns are
            divided by the episodes' lengths, so that all curves show the mean reward of a step.
        metric: One of the task's, to draw in place of the reward. Only our own runs record them.
        ax: Your own axes to draw in.
    """
    from matplotlib.ticker import EngFormatter

    if not isinstance(runs, Mapping) or not runs or not isinstance(metric, str):
        raise InputError(
            f"plot_curves takes a dict such as {{'PPO': 'runs/mine'}} and a metric's name, "
            f"not {runs!r:.80} and {metric!r:.40}."
        )
    curves = {name: _read(name, given, metric) for name, given in runs.items()}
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
