"""The labelled drawing of the system: `python -m benchmarks.system` writes results/system.png."""

from typing import Any

import numpy as np

from pass_gym._base.files import writable_folder
from pass_gym._drawing import plots
from pass_gym._drawing.canvas import USER_COLOURS

LENGTH = 10
WIDTH = 6
HEIGHT = 3.7
USERS = (3.0, 1.4), (7.2, 4.2)
WAVEGUIDES = (0.8, 3.0, 0), (3.1, 6.9, 1), (5.3, 7.1, 1)
"""The y of each, the x of its antennas, and its user."""


def at(x: float, y: float, z: float) -> np.ndarray:
    """On the page."""
    return np.array([x + 0.5 * y, z + 0.4 * y])


def draw(axes: Any) -> None:
    def line(*points: np.ndarray, **style: Any) -> None:
        axes.plot(*np.transpose(points), **{"color": "0.3", **style})

    def arrow(start: np.ndarray, end: np.ndarray, heads: str = "<->", color: str = "black") -> None:
        axes.annotate(
            "", end, start, arrowprops={"arrowstyle": heads, "color": color, "shrinkA": 0, "shrinkB": 0}
        )

    def name(text: str, point: np.ndarray, place: tuple[float, float]) -> None:
        pointer = {"arrowstyle": "-", "color": "0.45", "linewidth": 0.6, "shrinkB": 4}
        axes.annotate(text, point, place, arrowprops=pointer, ha="center", va="center")

    floor = at(0, 0, 0), at(LENGTH, 0, 0), at(LENGTH, WIDTH, 0), at(0, WIDTH, 0)
    axes.fill(*np.transpose(floor), color="0.93")
    for x in 0, LENGTH:
        line(at(x, 0, HEIGHT), at(x, WIDTH, HEIGHT), color="0.7", linewidth=3.5)
    station = np.array([-1.7, 5.0])
    axes.text(*station, "Base\nstation", ha="center", va="center", bbox={"facecolor": "white"}, zorder=5)
    for y, x, user in WAVEGUIDES:
        colour = USER_COLOURS[user]
        line(station, at(0, y, HEIGHT), linewidth=0.7)
        line(at(0, y, HEIGHT), at(LENGTH, y, HEIGHT), linewidth=2.4, zorder=3)
        for offset in -0.32, 0, 0.32:
            antenna = at(x + offset, y, HEIGHT)
            line(antenna, at(*USERS[user], 0.75), color=colour, linewidth=0.6, alpha=0.7)
            axes.plot(*antenna, "s", color=colour, markersize=6, markeredgecolor="white", zorder=4)
    for (x, y), colour in zip(USERS, USER_COLOURS, strict=False):
        line(at(x, y, 0), at(x, y, 0.3), color=colour, linewidth=6, solid_capstyle="round")
        axes.plot(*at(x, y, 0.65), "o", color=colour, markersize=6)
        arrow(at(x + 0.3, y, 0), at(x + 1.5, y - 0.5, 0), "->", colour)
    arrow(at(LENGTH + 0.45, 1.7, HEIGHT), at(LENGTH + 0.45, 4.5, HEIGHT))
    arrow(at(1.9, 0.8, HEIGHT + 0.33), at(4.1, 0.8, HEIGHT + 0.33))
    arrow(at(0, 0, 0), at(0, 0, HEIGHT - 0.1))
    axes.text(-0.15, HEIGHT / 2, "Height", ha="right")
    axes.text(*at(LENGTH / 2, -0.9, 0), "x", ha="center", style="italic")
    axes.text(*at(LENGTH + 0.4, WIDTH / 2, 0), "y", va="center", style="italic")
    name("A waveguide carries\nthe signal", at(1.5, 5.3, HEIGHT), (2.6, 6.8))
    name("Pinching antennas radiate it,\nanywhere along x", at(7.1, 5.3, HEIGHT), (9, 6.8))
    axes.text(12.1, 4.55, "Slow motors\nmove each\nwaveguide\nalong y", va="top")
    name("Users walk", at(*USERS[1], 0.2), (6.9, 1.3))
    axes.set(xlim=(-2.6, 14.4), ylim=(-0.5, 7.3), aspect=1)
    axes.set_axis_off()


if __name__ == "__main__":
    with plots.figure(writable_folder("results") / "system", 5.6, 2.65) as figure:
        draw(figure.subplots())
