"""A room from above: its boxes, waveguides, antennas and users, in the colours of who serves whom."""

import dataclasses
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pass_gym._base.arrays import Array
from pass_gym._drawing import plots
from pass_gym._drawing.shot import shown_entry
from pass_gym._physics.measure import cases_of, measure
from pass_gym._physics.obstacles import in_shadow
from pass_gym._physics.placement import Placement, nearest_feasible
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym._settings.config import Config

USER_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")
MARGIN = 0.03
_FULL_DISC = 2400  # square points


def aspect_of(config: Config) -> float:
    """Height over width. A corridor is stretched, to part its waveguides."""
    return min(max(config.size_y / config.size_x, 0.4), 1.5)


def strengths(config: Config, placement: Placement, users: Array) -> Array:
    """(K, N, L): the amplitude of the line of sight from each antenna to each user."""
    count, each = placement.antennas.shape
    alone = Placement(placement.waveguides.repeat(each), placement.antennas.reshape(-1, 1))
    channels = measure(config, cases_of(alone, users, pack_scatterers(config, None))).channels
    return np.abs(channels[0]).reshape(-1, count, each)


class TopView:
    """`points` is the width of the axes, from which it follows how far apart antennas must be drawn."""

    def __init__(self, axes: Any, config: Config, points: float) -> None:
        self._config = config
        crowded = config.num_waveguides > 12
        side = 2.5 if config.num_waveguides > 32 else 4 if crowded else 6
        each = config.antennas_per_waveguide
        gap = config.size_x * min(side / points, 1 / each)
        self._spread = dataclasses.replace(config, min_antenna_gap=gap, antenna_pitch=None)
        self._colours = to_rgba_array(USER_COLOURS)[np.arange(config.num_users) % len(USER_COLOURS)]
        ends = np.array([-MARGIN, 1 + MARGIN])
        axes.set(xlabel="x (m)", ylabel="y (m)", xlim=ends * config.size_x, ylim=ends * config.size_y)
        axes.set_box_aspect(aspect_of(config))
        axes.grid(False)
        plots.draw_boxes(axes, config.obstacles)
        self._beams = axes.add_collection(LineCollection([], linewidths=0.7, zorder=2))
        self.waveguides = axes.add_collection(LineCollection([], linewidths=side / 3, zorder=3))
        self._trails = axes.scatter([], [], 12, linewidths=0, zorder=4)
        self._antennas = axes.scatter(
            [], [], side**2, marker="s", edgecolors="white", linewidths=0.6, zorder=5
        )
        self._users = axes.scatter([], [], 60 if crowded else 100, edgecolors="black", linewidths=1, zorder=6)
        self._shadowed = axes.scatter([], [], 40, "black", marker="x", linewidths=2, zorder=7)
        self._levels = axes.scatter([], [], 1, linewidths=0.8, zorder=3.5)
        self.artists = [
            self._beams,
            self.waveguides,
            self._levels,
            self._trails,
            self._antennas,
            self._users,
            self._shadowed,
        ]

    def legend(self) -> list[Any]:
        grey: dict[str, Any] = {"color": "0.35"}
        entries: list[Any] = [
            Line2D([], [], linewidth=2, label="Waveguide", **grey),
            Line2D([], [], marker="s", linestyle="", label="Antenna", **grey),
            Line2D(
                [], [], marker="o", linestyle="", markersize=8, markeredgecolor="black", label="User", **grey
            ),
        ]
        if self._config.obstacles:
            entries.append(
                Line2D([], [], marker="x", linestyle="", color="black", markeredgewidth=2, label="In shadow")
            )
            entries.append(Patch(label="Box", **plots.BOX))
        if name := shown_entry(self._config):
            disc: dict[str, Any] = {"markersize": 13, "markerfacecolor": "0.8", "markeredgecolor": "0.35"}
            entries.append(
                Line2D([], [], marker="o", linestyle="", label=f"Area: {plots.label(name)}", **disc)
            )
        return entries

    def show(self, placement: Placement, trail: Array, levels: tuple[float, ...] = ()) -> None:
        """`trail`, (T, K, 2), ends with the present users.

        It is drawn as dots, since the way from one to the next may lead round a box. Each antenna and each
        waveguide has the colour of the user whom it reaches best.
        """
        users = trail[-1]
        colours = self._colours
        y = placement.waveguides
        reached = strengths(self._config, placement, users)
        served = reached.argmax(axis=0).ravel()
        x = nearest_feasible(self._spread, y, placement.antennas).antennas
        points = np.c_[x.ravel(), y.repeat(x.shape[1])]
        self._beams.set(
            segments=np.stack([points, users[served]], axis=1), color=colours[served] * (1, 1, 1, 0.4)
        )
        ends = np.stack(np.broadcast_arrays([0, self._config.size_x], y[:, None]), axis=2)
        self.waveguides.set(segments=ends, color=colours[reached.sum(axis=2).argmax(axis=0)])
        fading = np.tile(colours, (len(trail), 1, 1))
        fading[..., 3] = 0.7 * np.arange(1, len(trail) + 1)[:, None] / len(trail)
        self._trails.set(offsets=trail.reshape(-1, 2), facecolor=fading.reshape(-1, 4))
        self._antennas.set(offsets=points, facecolor=colours[served])
        if levels:  # a disc round each user, whose area beyond the user's own shows the level
            sizes = self._users.get_sizes()[0] + _FULL_DISC * np.array(levels)
            self._levels.set(
                offsets=users, sizes=sizes, facecolor=colours * (1, 1, 1, 0.3), edgecolor=colours
            )
        self._users.set(offsets=users, facecolor=colours)
        self._shadowed.set_offsets(users[in_shadow(self._config, placement, users)])
