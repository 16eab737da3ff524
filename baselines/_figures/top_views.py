"""The paper's six top views of placements."""

import dataclasses
from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.files import write_csv
from pass_gym._drawing import plots
from pass_gym._physics.measure import evaluate
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym._settings.config import Config
from pass_gym.baselines._figures.curves import TITLES
from pass_gym.baselines._figures.experiments import misfit
from pass_gym.baselines._figures.measures import placement_of, users_for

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


def write(stem: Path, base: Config, seed: int) -> None:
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
