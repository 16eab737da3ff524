"""Pictures of the floor: a map of rates, and the tracks of a trace."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._drawing import plots
from pass_gym._drawing.plots import RATE_UNIT
from pass_gym._physics.placement import Placement
from pass_gym._physics.rates import user_rates
from pass_gym._settings.config import Config
from pass_gym._traces.mobility import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The floor, coloured by the rate that a lone user would get at each point.

_COLUMNS = 400
_INCHES = 3.6


def lone_rates(config: Config, placement: Placement, rows: int, columns: int) -> Array:
    """Return a lone user's rate at the middle of each cell of a grid over the floor, by the line of sight."""
    alone = dataclasses.replace(config, num_users=1, mobility="static", task=None)
    x = (np.arange(columns) + 0.5) / columns * config.size_x
    lines = (
        np.stack(np.broadcast_arrays(x, (row + 0.5) / rows * config.size_y), axis=1) for row in range(rows)
    )
    return np.array([user_rates(alone, placement, line[:, None])[:, 0] for line in lines])


def draw_map(config: Config, placement: Placement, users: Array, title: str) -> "Figure":
    from matplotlib.patheffects import withStroke

    from pass_gym._drawing.canvas import TopView, aspect_of

    rates = lone_rates(config, placement, round(_COLUMNS * aspect_of(config)), _COLUMNS)
    with plots.figure(None, _INCHES + 1.3, _INCHES * aspect_of(config) + 1) as figure:
        axes = figure.subplots()
        extent = 0, config.size_x, 0, config.size_y
        image = axes.imshow(
            rates, "Greys_r", vmin=np.quantile(rates, 0.02), origin="lower", extent=extent, aspect="auto"
        )
        view = TopView(axes, config, 72 * _INCHES)
        view.show(placement, users[None])
        view.waveguides.set_path_effects(
            [withStroke(linewidth=np.max(view.waveguides.get_linewidth()) + 1, foreground="white")]
        )
        axes.set_title(title)
        figure.colorbar(image, label=f"Rate of a lone user ({RATE_UNIT})", extend="min")
        figure.legend(handles=view.legend(), loc="outside lower center", ncols=5, **plots.TIGHT_LEGEND)
    return figure


# A picture of a trace's tracks, to see that it was read rightly.

_MOST_TRACKS, _MOST_POINTS = 2000, 200_000


def draw_tracks(trace: Trace, title: str, path: Path) -> None:
    from matplotlib.collections import LineCollection

    tracks = trace._tracks()
    shown = tracks[:: -(-len(tracks) // _MOST_TRACKS)]
    stride = -(-sum(map(len, shown)) // _MOST_POINTS)
    colours = [f"C{index % 10}" for index in range(len(shown))]
    with plots.figure(None, 6, 4.6) as figure:
        axes = figure.subplots()
        lines = [np.vstack([track[:-1:stride], track[-1]]) for track in shown]
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7))
        x, y = np.transpose([track[0] for track in shown])
        axes.scatter(x, y, s=7, c=colours, zorder=3)
        axes.set_aspect("equal", "datalim")
        axes.set(
            xlabel="x (m)",
            ylabel="y (m)",
            title=f"{plots.label(title)}: {len(shown):,} of {len(tracks):,} tracks; dots mark their starts",
        )
        plots.save_figure(figure, path)
