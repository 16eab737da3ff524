"""The floor, coloured by the rate that a lone user would get at each point."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._drawing import plots
from pass_gym._drawing.words import RATE_UNIT
from pass_gym._physics.placement import Placement
from pass_gym._physics.rates import user_rates
from pass_gym._settings.config import Config

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 400
_INCHES = 3.6


def lone_rates(config: Config, placement: Placement, rows: int, columns: int) -> Array:
    """At the middle of each cell of a grid over the floor, by the line of sight."""
    alone = dataclasses.replace(config, num_users=1, mobility="static", task=None)
    x = (np.arange(columns) + 0.5) / columns * config.size_x
    lines = (
        np.stack(np.broadcast_arrays(x, (row + 0.5) / rows * config.size_y), axis=1) for row in range(rows)
    )
    return np.array([user_rates(alone, placement, line[:, None])[:, 0] for line in lines])


def draw_map(config: Config, placement: Placement, users: Array, title: str) -> "Figure":
    from matplotlib.patheffects import withStroke

    from pass_gym._drawing.top_view import TopView, aspect_of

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
            [withStroke(linewidth=view.waveguides.get_linewidth()[0] + 1, foreground="white")]
        )
        axes.set_title(title)
        figure.colorbar(image, label=f"Rate of a lone user ({RATE_UNIT})", extend="min")
        figure.legend(handles=view.legend(), loc="outside lower center", ncols=5, **plots.TIGHT_LEGEND)
    return figure
