"""Draws top views side by side, above one strip of their rates. Each frame draws only what moves."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pass_gym._base.arrays import Array
from pass_gym._drawing import plots, words
from pass_gym._drawing.shot import STRIP_BLOCKS, Shot
from pass_gym._drawing.top_view import TopView, aspect_of
from pass_gym._settings.config import Config, describe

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

            def axes_at(*pixels: float) -> Any:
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
            figure.legend(handles=self._views[0].legend(), loc="upper center", ncols=6, **plots.TIGHT_LEGEND)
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
            view.show(shot.placement, np.array(shot.trail), shot.levels)
            status.set_text(f"mean reward {shot.mean_reward:#.3g}" if block else "")
            curve.set_data(np.arange(block - len(own), block) + 1, own)
        self._agg.restore_region(self._background)
        for artist in self._moving:
            self._agg.figure.draw_artist(artist)
        return np.array(self._agg.buffer_rgba())[..., :3].copy()


def _styles(titles: Sequence[str]) -> list[dict[str, Any]]:
    """Of the strip's lines. One or two take no colours, which belong to the users."""
    if len(titles) > 2:
        return [{**style, "marker": ""} for style in plots.styles(titles).values()]
    return [{"color": "0.55", "linewidth": 1.4}, {"color": "black", "linewidth": 1.6}][-len(titles) :]
