"""Draws the paper's figures, and writes their samples as CSV."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.files import write_csv
from pass_gym._drawing import plots
from pass_gym._physics.rates import evaluate
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym._results.comparison import mean_and_interval
from pass_gym._settings.config import Config
from pass_gym.baselines._figures import measures
from pass_gym.baselines._figures.experiments import Experiment, Samples, misfit
from pass_gym.baselines._figures.measures import placement_of, users_for

# Draws an experiment's samples, and writes them as CSV.

Rows = list[dict[str, Any]]
TITLES = {
    "loose-bound": "Upper bound",
    "tight-bound": "Tight upper bound",
    "proposed": "Proposed",
    "delay-aware": "Proposed, delay-aware",
    "two-timescale": "Proposed, statistical CSI",
    "sparse-fpw": "Sparse FPW",
    "dense-fpw": "Dense FPW",
    "distributed-fpa": "Distributed FPA",
    "centralized-fpa": "Centralized FPA",
}
_PROPOSED_AS = {
    measures.throughput: "Proposed, blind to delay",
    measures.ergodic: "Proposed, instantaneous CSI",
}
_VARIANTS: tuple[dict[str, str], ...] = (
    {},
    {"linestyle": "--", "fillstyle": "left"},
    {"linestyle": ":", "markerfacecolor": "white"},
)


def write_curves(stem: Path, experiment: Experiment, samples: Samples, sum_rate: bool) -> None:
    if sum_rate:
        label = experiment.y_label.replace("Max-min", "Sum").replace("max-min", "sum")
        experiment = dataclasses.replace(experiment, y_label=label)
    value = "throughput" if experiment.measure is measures.throughput else "rate"
    rows = [
        {"panel": panel, experiment.x_name: x, "scheme": scheme}
        | dict(zip((value, "ci95"), mean_and_interval(draws), strict=True))
        | {"draws": len(draws)}
        for (panel, x), schemes in samples.items()
        for scheme, draws in schemes.items()
        if not scheme.startswith(measures.RUN_TIME)
    ]
    write_csv(stem.with_suffix(".csv"), rows)
    if stem.name == "table2":
        _table(stem, samples)
    else:
        _curves(stem, experiment, [row for row in rows if row["scheme"] not in experiment.unplotted], value)


def _looks(experiment: Experiment, rows: Rows) -> dict[str, dict[str, Any]]:
    """A label and a style for each curve. "proposed, ξ = 1 m" is a variant of "proposed"."""
    titles = {**TITLES, "proposed": _PROPOSED_AS.get(experiment.measure, "Proposed")}
    looks = dict[str, Any]()
    names = dict.fromkeys(row["scheme"] for row in rows)
    for name in sorted(names, key=lambda name: list(TITLES).index(name.partition(",")[0])):
        scheme, comma, variant = name.partition(",")
        earlier = sum(other.partition(",")[0] == scheme for other in looks)
        looks[name] = {"label": titles[scheme] + comma + variant, **plots.style(scheme), **_VARIANTS[earlier]}
    return looks


def _curves(stem: Path, experiment: Experiment, rows: Rows, value: str) -> None:
    panels = list(dict.fromkeys(row["panel"] for row in rows))
    looks = _looks(experiment, rows)
    per_second = value == "throughput"  # C grows with B and hides the differences: a second row shows C / B
    shape = (2, len(panels)) if per_second else (2, 2) if len(panels) == 4 else (1, 1)
    with plots.figure(stem, *((7.2, 5.2) if len(panels) > 1 else (4.6, 4.1))) as figure:
        grid = figure.subplots(*shape, sharex=True, sharey="row" if per_second else True, squeeze=False)
        for index, axes in enumerate(grid.flat):
            panel = panels[index % len(panels)]
            divided = index >= len(panels)
            for name, look in looks.items():
                curve = [row for row in rows if (row["panel"], row["scheme"]) == (panel, name)]
                x, y, interval = (
                    np.array([row[key] for row in curve]) for key in (experiment.x_name, value, "ci95")
                )
                axes.errorbar(x, y / x if divided else y, interval / x if divided else interval, **look)
            if per_second:
                axes.set(xscale="log", yscale="linear" if divided else "symlog")
                axes.yaxis.set_major_formatter("{x:g}")
            if divided:  # zoomed in on the leaders
                top = max(row[value] / row[experiment.x_name] for row in rows)
                axes.set_ylim(0.88 * top, 1.015 * top)
            ticks = (
                x[:: 3 if per_second else 1]
                if len(x) != 8 or np.ptp(np.diff(x)) == 0
                else np.linspace(x[0], x[-1], 5)
            )
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_title("" if divided else panel[:1].upper() + panel[1:])
            axes.set(
                xlabel=experiment.x_label,
                ylabel="C / B (bit/s/Hz), zoomed in" if divided else experiment.y_label,
            )
            axes.label_outer()
        note = f"Means of {rows[0]['draws']:,} draws, with 95% intervals"
        columns = 4 if len(panels) > 1 else 2
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=columns, title=note
        )


def _table(stem: Path, samples: Samples) -> None:
    times = []
    cells = []
    for (panel, _), schemes in samples.items():
        for scheme in "proposed", "dense-fpw", "sparse-fpw":
            milliseconds = 1e3 * float(np.median(schemes[measures.RUN_TIME + scheme]))
            times.append({"panel": panel, "scheme": scheme, "run_time_ms": milliseconds})
            rate = "{:.2f} ± {:.2f}".format(*mean_and_interval(schemes[scheme]))
            cells.append([panel.capitalize(), TITLES[scheme], f"{milliseconds:.2f}", rate])
    write_csv(
        stem.with_name("table2-run-time.csv"), times
    )  # apart, as the only figures that vary between runs
    with plots.figure(stem, 5.6, 2.0) as figure:
        axes = figure.subplots()
        axes.set_axis_off()
        header = ["Scenario", "Scheme", "Run time (ms)", "Rate (bit/s/Hz)"]
        axes.table(
            cells, colLabels=header, cellLoc="center", colColours=["0.9"] * 4, bbox=axes.dataLim.unit()
        )
        axes.set_title(
            f"Median run time, and mean rate of {len(schemes[scheme]):,} draws with its 95% interval"
        )


# The paper's six top views of placements.

NAME = "placements"
_VIEWS = (
    *(("proposed", users) for users in ("horizontal", "vertical", "hotspot", "random")),
    ("dense-fpw", "horizontal"),
    ("sparse-fpw", "vertical"),
)
_HOTSPOTS = {
    (0, 1): (0.3, 0.9),
    (1, 3): (0.8, 0.6),
    (3, 6): (0.2, 0.2),
}  # the paper's, in shares of the region


def _users(config: Config, seed: int) -> Array:
    users = users_for(config, seed)
    if config.user_distribution == "hotspot" and config.num_users == 6 and not config.obstacles:
        for (first, end), centre in _HOTSPOTS.items():
            users[first:end] += np.multiply(centre, (config.size_x, config.size_y)) - users[first:end].mean(
                axis=0
            )
    return users


def objection(base: Config) -> str | None:
    return misfit(dataclasses.replace(base, user_distribution=users) for _, users in _VIEWS)


def write_top_views(stem: Path, base: Config, seed: int) -> None:
    rows = []
    with plots.figure(stem, 7.2, 5.6) as figure:
        for axes, (scheme, distribution) in zip(figure.subplots(2, 3).flat, _VIEWS, strict=True):
            config = dataclasses.replace(base, user_distribution=distribution)
            users = _users(config, seed)
            scatterers = pack_scatterers(config, None)
            found = placement_of(scheme, config, users, scatterers)
            antennas = np.column_stack(
                [found.antennas.ravel(), found.waveguides.repeat(config.antennas_per_waveguide)]
            )
            for kind, points in ("user", users), ("antenna", antennas):
                rows += [
                    {"scheme": scheme, "users": distribution, "kind": kind, "x_m": x, "y_m": y}
                    for x, y in points.tolist()
                ]
            plots.draw_boxes(axes, config.obstacles)
            axes.hlines(found.waveguides, 0, config.size_x, color="0.6", linewidth=0.5, label="Waveguide")
            axes.plot(
                *antennas.T,
                **{**plots.style(scheme), "linestyle": "none"},
                markersize=3,
                label=f"Antenna, {TITLES[scheme]}",
            )
            axes.plot(
                *users.T,
                "*",
                color="black",
                markerfacecolor="white",
                markersize=8,
                markeredgewidth=0.8,
                label="User",
            )
            rate = evaluate(config, found, users, scatterers)
            axes.set(
                xlabel="x (m)",
                ylabel="y (m)",
                title=f"{TITLES[scheme]}, {distribution} users\n{rate:.2f} bit/s/Hz",
            )
            axes.set(
                xlim=np.multiply((-0.04, 1.04), config.size_x), ylim=np.multiply((-0.04, 1.04), config.size_y)
            )
            axes.grid(False)
            axes.label_outer()
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=5, columnspacing=1, handletextpad=0.3
        )
    write_csv(stem.with_suffix(".csv"), rows)
