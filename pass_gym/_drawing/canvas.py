"""Draws a top view above a strip of rate and delay. Axes are drawn once, and only what moves each frame."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pass_gym._base.arrays import Array
from pass_gym._drawing import plots
from pass_gym._drawing.shot import STRIP_BLOCKS, Shot
from pass_gym._physics.obstacles import in_shadow
from pass_gym._settings.config import Config

_RATE, _MOVE, _ANTENNA = "#0072B2", "#D55E00", "#009E73"
_MOVE_BLOCKS = 10  # for which the last move stays in view


def _segments(x0: Any, y0: Any, x1: Any, y1: Any) -> tuple[Array, Array]:
    """Many segments as one line, which is far quicker to draw."""
    points = np.stack(np.broadcast_arrays(x0, x1, np.nan, y0, y1, np.nan), axis=-1)
    return points[..., :3].ravel(), points[..., 3:].ravel()


class Canvas:
    def __init__(self, config: Config, title: str = "", rates: tuple[float, ...] = ()) -> None:
        """The rate axis covers `rates`, and grows to cover whatever is drawn."""
        self._config, self._background = config, None
        self._low, self._high = min(rates, default=math.inf), max(rates, default=-math.inf)
        ratio = config.size_x / config.size_y
        width, height = (768, 496) if ratio > 1.8 else (480, 592)
        with matplotlib.rc_context(plots.RC):
            figure = Figure((width / 100, height / 100), dpi=100, facecolor="white")
            self._agg: Any = FigureCanvasAgg(figure)
            left, span = 58 / width, 1 - 108 / width
            self._top = top = figure.add_axes((left, 168 / height, span, 1 - 232 / height))
            top.set(xlabel="x (m)", ylabel="y (m)")
            top.set(
                xlim=np.multiply((-0.03, 1.03), config.size_x), ylim=np.multiply((-0.03, 1.03), config.size_y)
            )
            top.set_box_aspect(min(max(1 / ratio, 0.4), 2))  # a corridor is stretched, to part its waveguides
            top.grid(False)
            self._strip = strip = figure.add_axes((left, 40 / height, span, 84 / height))
            strip.set(xlim=(-STRIP_BLOCKS, 1), xlabel="Blocks ago")
            strip.set_xticks(range(-STRIP_BLOCKS, 1, 50), [str(ago) for ago in range(STRIP_BLOCKS, -1, -50)])
            strip.set_ylabel("Rate (bit/s/Hz)", color=_RATE)
            delay = strip.twinx()
            delay.set_ylim(0, config.block_duration)
            delay.set_ylabel("Delay (s)", color=_MOVE)
            delay.grid(False)
            thin = config.num_waveguides > 32
            self._lines = {
                "waveguides": top.plot(
                    [], [], color="0.55", linewidth=0.5 if thin else 0.8, label="Waveguide"
                )[0],
                "move": top.plot([], [], color=_MOVE, linewidth=1 if thin else 1.6, label="Last move")[0],
                "trails": top.plot([], [], color="0.1", linewidth=0.9, linestyle=":")[0],
                "antennas": top.plot(
                    [], [], "s", color=_ANTENNA, markersize=2 if thin else 3.5, label="Antenna"
                )[0],
                "users": top.plot(
                    [], [], "o", color="black", markerfacecolor="#F0E442", markersize=6, label="User"
                )[0],
                "delays": delay.plot([], [], color=_MOVE, linewidth=1.3)[0],
                "rates": strip.plot([], [], color=_RATE)[0],
            }
            if config.obstacles:
                self._lines["shadowed"] = top.plot(
                    [], [], "X", color="white", markerfacecolor="black", markersize=10, label="In shadow"
                )[0]
                plots.draw_boxes(top, config.obstacles)
            top.legend(
                loc="lower center",
                bbox_to_anchor=(0.5, 0.99),
                ncols=6,
                columnspacing=0.7 if config.obstacles else 1.2,
                handletextpad=0.3 if config.obstacles else 0.5,
                handlelength=1 if config.obstacles else 2,
            )
            figure.text(0.5, 1 - 17 / height, plots.label(title), ha="center", fontsize=11, fontweight="bold")
            self._status = figure.text(0.5, 1 - 35 / height, "", ha="center")
        for artist in *self._lines.values(), self._status:
            artist.set_animated(True)

    def _cover(self, rates: tuple[float, ...]) -> None:
        self._low, self._high = min((self._low, *rates)), max((self._high, *rates))
        limits = (math.floor(self._low), math.floor(self._high) + 1) if self._low <= self._high else (0, 1)
        if self._background is None or limits != self._strip.get_ylim():
            self._strip.set_ylim(limits)
            with matplotlib.rc_context(plots.RC):
                self._agg.draw()
            self._background = self._agg.copy_from_bbox(self._agg.figure.bbox)

    def draw(self, shot: Shot) -> Array:
        """A fresh (height, width, 3) array."""
        self._cover(shot.rates)
        size_x, (y, x) = self._config.size_x, (shot.placement.waveguides, shot.placement.antennas)
        trail, ago = np.array(shot.trail), np.arange(1 - len(shot.rates), 1)
        data: dict[str, Any] = {
            "waveguides": _segments(0, y, size_x, y),
            "move": ([], []),
            "trails": np.concatenate([trail, trail[:1] * np.nan]).T.reshape(2, -1),
            "antennas": (x.ravel(), y.repeat(x.shape[1])),
            "delays": _segments(ago, 0, ago, np.where(np.array(shot.delays) > 0, shot.delays, np.nan)),
            "rates": (ago, shot.rates),
        }
        shadowed = in_shadow(self._config, shot.placement, trail[-1])
        data["users"], data["shadowed"] = trail[-1][~shadowed].T, trail[-1][shadowed].T
        if shot.last_move is not None and shot.last_move[2] < _MOVE_BLOCKS:
            before, after, _ = shot.last_move
            staggered = size_x * 0.1 * (np.arange(len(y)) % 8) / 7  # at the feeds, side by side
            data["move"] = _segments(staggered, before, staggered, np.where(before != after, after, np.nan))
        status = f"Block {shot.block}"
        if shot.block:
            status += f"    rate {shot.rates[-1]:.2f}    mean reward {shot.mean_reward:.2f} bit/s/Hz"
        self._status.set_text(status)
        self._agg.restore_region(self._background)
        for name, line in self._lines.items():
            line.set_data(*data[name])
            self._agg.figure.draw_artist(line)
        self._agg.figure.draw_artist(self._status)
        return np.array(self._agg.buffer_rgba())[..., :3].copy()
