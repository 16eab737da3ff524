"""A picture of a trace's tracks, to see that it was read rightly."""

from pathlib import Path

import numpy as np

from pass_gym._drawing import plots
from pass_gym._traces.trace import Trace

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
