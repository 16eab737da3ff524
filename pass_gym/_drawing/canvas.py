"""Draws rooms from above, side by side, over one strip of their rates."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pass_gym._base.arrays import Array
from pass_gym._drawing import plots
from pass_gym._drawing import plots as words
from pass_gym._drawing.shot import STRIP_BLOCKS, Shot, shown_entry
from pass_gym._physics.obstacles import in_shadow
from pass_gym._physics.placement import Placement, nearest_feasible
from pass_gym._physics.rates import cases_of, measure
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym._settings.config import Config, describe, with_clutter_known

# A room from above: its boxes, waveguides, antennas and users, in the colours of who serves whom.

USER_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")
MARGIN = 0.03
_BELIEVED = "#5B2C83"
_CERTAIN = 0.55  # the opacity of a box that is believed for certain
_IN_SHADOW = (0, (2, 2))
_FULL_DISC = 2400  # square points


def aspect_of(config: Config) -> float:
    """Height over width. A corridor is stretched, to part its waveguides."""
    return min(max(config.size_y / config.size_x, 0.4), 1.5)


def strengths(config: Config, placement: Placement, users: Array) -> Array:
    """Return the amplitude of the line of sight from each antenna to each user, (K, N, L)."""
    count, each = placement.antennas.shape
    alone = Placement(placement.waveguides.repeat(each), placement.antennas.reshape(-1, 1))
    channels = measure(config, cases_of(alone, users, pack_scatterers(config, None))).channels
    return np.abs(channels[0]).reshape(-1, count, each)


class TopView:
    """`points` is the width of the axes, from which it follows how far apart antennas must be drawn."""

    def __init__(self, axes: Axes, config: Config, points: float) -> None:
        self._config = self._known = config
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
        self._clutter = PolyCollection([], zorder=1, **plots.BOX)
        axes.add_collection(self._clutter)
        floor = 0, config.size_x, 0, config.size_y
        self._believed = axes.imshow(
            np.zeros((1, 1, 4)), origin="lower", extent=floor, aspect="auto", zorder=1.5
        )
        self._believed.set_visible(False)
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
            self._clutter,
            self._believed,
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
        if self._config.obstacles or self._config.clutter:
            entries.append(
                Line2D([], [], marker="x", linestyle="", color="black", markeredgewidth=2, label="In shadow")
            )
            entries.append(Patch(label="Box", **plots.BOX))
        if self._config.clutter:
            entries.append(Line2D([], [], linestyle=_IN_SHADOW, label="Path in shadow", **grey))
        if name := shown_entry(self._config):
            disc: dict[str, Any] = {"markersize": 13, "markerfacecolor": "0.8", "markeredgecolor": "0.35"}
            entries.append(
                Line2D([], [], marker="o", linestyle="", label=f"Area: {plots.label(name)}", **disc)
            )
        return entries

    def show_clutter(self, clutter: Array, believed: Array | None) -> None:
        """Draw an episode's boxes, which from now on cast shadows, and a policy's belief about them."""
        self._known = with_clutter_known(self._config, clutter)
        self._clutter.set_verts(list(clutter[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]))
        if believed is not None:
            colours = np.tile(to_rgba(_BELIEVED), (*believed.shape, 1))
            colours[..., 3] = _CERTAIN * np.maximum(1.5 * believed - 0.5, 0)  # a slight chance is everywhere
            self._believed.set(data=colours, visible=True)

    def show(self, placement: Placement, trail: Array, levels: tuple[float, ...] = ()) -> None:
        """`trail`, (T, K, 2), ends with the present users.

        It is drawn as dots, since the way from one to the next may lead round a box. Each antenna and each
        waveguide has the colour of the user whom it would reach best without clutter.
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
        if self._config.clutter:
            arriving = strengths(self._known, placement, users).reshape(len(users), -1)[
                served, range(len(served))
            ]
            is_blocked = arriving < 0.99 * reached.max(axis=0).ravel()
            self._beams.set_linestyle([_IN_SHADOW if blocked else "solid" for blocked in is_blocked])
            self._beams.set(color=np.where(is_blocked[:, None], (0, 0, 0, 0.6), colours[served]))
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
        self._shadowed.set_offsets(users[in_shadow(self._known, placement, users)])


# Draws top views side by side, above one strip of their rates. Each frame draws only what moves.

# In pixels: the margins of a top view, and the room for the legend and for the strip.
_LEFT = 52
_RIGHT = 12
_ABOVE = 24
_BELOW = 40
_LEGEND = 24
_STRIP = 132
_DPI, _VIDEO_BLOCK = 100, 16  # video codecs want whole blocks of pixels


def carried(config: Config, shot: Shot) -> Array:
    """The rates of its blocks, less the share of the time that the motors took."""
    rates = np.array(shot.rates)
    return rates - np.abs(rates) * np.array(shot.delays) / config.block_duration


class Canvas:
    def __init__(
        self,
        config: Config,
        titles: Sequence[str] = ("",),
        rates: Sequence[float] = (),
        blocks: int = STRIP_BLOCKS,
        has_belief: bool = False,
    ) -> None:
        """The strip covers so many `blocks` at a time, and the `rates`. It grows to cover what is drawn."""
        self._config = config
        self._blocks = min(blocks, STRIP_BLOCKS)
        self._limits = tuple[Any, ...]()
        self._low = min([0, *rates])
        self._high = max([0, *rates])
        aspect = aspect_of(config)
        columns = min(len(titles), 2 if aspect < 0.55 else 3)
        wide = 608 if aspect < 0.55 else 400
        cell = _LEFT + wide + _RIGHT, _ABOVE + round(wide * aspect) + _BELOW
        rows = -(-len(titles) // columns)
        width = columns * cell[0]
        height = -(-(_LEGEND + rows * cell[1] + _STRIP) // _VIDEO_BLOCK) * _VIDEO_BLOCK
        self._views = list[TopView]()
        self._statuses = list[Any]()
        self._curves = list[Any]()
        with matplotlib.rc_context(plots.RC):
            figure = Figure((width / _DPI, height / _DPI), dpi=_DPI, facecolor="white")
            self._agg: Any = FigureCanvasAgg(figure)

            def axes_at(*pixels: float) -> Axes:
                return figure.add_axes(tuple(np.divide(pixels, (width, height) * 2)))

            self._strip = axes_at(_LEFT, 38, width - _LEFT - _RIGHT, _STRIP - 42)
            unit = words.unit_of(describe(config))
            label = f"Rate ({unit})" if unit == words.RATE_UNIT else plots.label(unit)
            label = label if config.task is None else f"Reward{words.bracketed(plots.label(unit))}"
            self._strip.set(xlabel="Block", ylabel=label)
            self._strip.yaxis.set_label_coords(
                -38 / (width - _LEFT - _RIGHT), 0.5
            )  # whatever the ticks' width
            self._strip.tick_params("y", pad=1)
            self._strip.locator_params("x", integer=True)
            for place, (title, style) in enumerate(zip(titles, _styles(titles), strict=True)):
                left = place % columns * cell[0] + _LEFT
                top = height - _LEGEND - place // columns * cell[1]
                axes = axes_at(left, top - cell[1] + _BELOW, wide, round(wide * aspect))
                axes.set_title(plots.label(title), loc="left", fontweight="bold", fontsize=10, pad=4)
                self._views.append(TopView(axes, config, wide * 72 / _DPI))
                self._statuses.append(axes.set_title("", loc="right", fontsize=10, pad=4))
                self._curves += self._strip.plot([], [], **style)
            entries = self._views[0].legend()
            if has_belief:
                entries.append(Patch(label="Believed box", color=_BELIEVED, alpha=_CERTAIN, linewidth=0))
            size = "x-small" if config.clutter and columns == 1 else None
            figure.legend(handles=entries, loc="upper center", ncols=8, fontsize=size, **plots.TIGHT_LEGEND)
            if len(titles) > 1:
                names = [plots.label(title) for title in titles]
                # Two names fit beside the axis' label, where no curve can cross them.
                corner = (1, -0.52 if len(titles) == 2 else 0)
                self._strip.legend(
                    self._curves,
                    names,
                    loc="lower right",
                    bbox_to_anchor=corner,
                    ncols=3,
                    **plots.TIGHT_LEGEND,
                )
        self._moving = [
            *(one for view in self._views for one in view.artists),
            *self._statuses,
            *self._curves,
        ]
        for artist in self._moving:
            artist.set_animated(True)

    def _cover(self, block: int, rates: Array) -> None:
        """Draws the axes anew if their limits change."""
        self._low = rates.min(initial=self._low)
        self._high = rates.max(initial=self._high)
        unit = 10 ** math.floor(math.log10((self._high - self._low) / 2 or 1))
        first = max(block - 1, 0) // self._blocks * self._blocks
        limits = (first, first + self._blocks), (self._low // unit * unit, (self._high // unit + 1) * unit)
        if limits != self._limits:
            self._strip.set(xlim=limits[0], ylim=limits[1])
            for status in self._statuses:
                status.set_text("")
            with matplotlib.rc_context(plots.RC):
                self._agg.draw()
            self._background = self._agg.copy_from_bbox(self._agg.figure.bbox)
            self._limits = limits

    def draw(self, *shots: Shot) -> Array:
        """A fresh (height, width, 3) array, from a shot of the same block for each title."""
        rates = np.array([carried(self._config, shot) for shot in shots])
        block = shots[0].block
        self._cover(block, rates)
        for shot, view, status, curve, own in zip(
            shots, self._views, self._statuses, self._curves, rates, strict=True
        ):
            if self._config.clutter and shot.clutter is not None:
                view.show_clutter(shot.clutter, shot.believed)
            view.show(shot.placement, np.array(shot.trail), shot.levels)
            status.set_text(f"mean reward {shot.mean_reward:#.3g}" if block else "")
            curve.set_data(np.arange(block - len(own), block) + 1, own)
        self._agg.restore_region(self._background)
        for artist in self._moving:
            self._agg.figure.draw_artist(artist)
        return np.array(self._agg.buffer_rgba())[..., :3].copy()


def _styles(titles: Sequence[str]) -> list[dict[str, Any]]:
    """Return the styles of the strip's lines. One or two take no colours, which belong to the users."""
    if len(titles) > 2:
        return [{**style, "marker": ""} for style in plots.styles(titles).values()]
    return [{"color": "0.55", "linewidth": 1.4}, {"color": "black", "linewidth": 1.6}][-len(titles) :]
