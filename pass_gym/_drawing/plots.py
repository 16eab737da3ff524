"""The look of every plot. Schemes differ in marker and line as well as colour, so they read in grey."""

import contextlib
import functools
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pass_gym._base.checks import InputError
from pass_gym._base.files import atomic
from pass_gym._settings.config import Settings
from pass_gym._settings.task import labels_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_AS_TEXT: Any = {"text.parse_math": False, "text.usetex": False}  # users' names stay text
RC: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2,
    "legend.frameon": False,
    **_AS_TEXT,
    "pdf.fonttype": 42,
}
TIGHT_LEGEND: Any = {"columnspacing": 1, "handletextpad": 0.4, "borderaxespad": 0.2}
BOX: Any = {"facecolor": "#D9C9A8", "edgecolor": "#8C7A55", "linewidth": 0.5}
_PROPOSED = ("#D55E00", "o", "-")
_STYLES = {  # Okabe and Ito's colour-blind-safe palette
    "proposed": _PROPOSED,
    "two-scale": _PROPOSED,
    "single-user": _PROPOSED,
    "sparse-fpw": ("#0072B2", "s", "--"),
    "dense-fpw": ("#009E73", "^", "-."),
    "distributed-fpa": ("#CC79A7", "D", ":"),
    "centralized-fpa": ("#E69F00", "v", ":"),
    "tight-bound": ("#000000", "x", (0, (5, 2))),
    "loose-bound": ("#000000", "+", (0, (1, 2))),
    "delay-aware": ("#882255", "P", (0, (6, 1.5))),
    "two-timescale": ("#56B4E9", "X", (0, (4, 1, 1, 1, 1, 1))),
    "at-rest": ("#44AA99", "<", "--"),
    "best-fixed": ("#6699CC", "h", (0, (5, 2))),
    "chase": ("#994455", "8", (0, (1, 1))),
    "lookahead": ("#332288", ">", "-."),
    "mapping": ("#CC6677", "d", "-"),
    "hindsight": ("#000000", "|", (0, (3, 1))),
    "ppo": ("#AA4499", "*", "-"),
    "ppo-general": ("#AA4499", "o", "-"),
    "ppo-aimed": ("#117733", "H", "--"),
    "cross-entropy": ("#777777", "1", "-."),
    "mpc": ("#D55E00", "D", "-"),
    "particle-swarm": ("#E69F00", "2", ":"),
    "random": ("#999933", "p", ":"),
}
_OTHER_COLOURS = ("#000000", "#BB1111", "#004488", "#117733", "#997700")
_MARKERS = "osD^v<>PX*hd"
_LINES = "-", "--", "-.", ":"


def scheme_of(name: str) -> str:
    """A policy's name without its options, and without `+search`."""
    return name.partition(":")[0].removesuffix("+search")


def style(scheme: str) -> dict[str, Any]:
    """Return the colour, the marker and the line of one of our schemes."""
    return dict(zip(("color", "marker", "linestyle"), _STYLES[scheme], strict=True))


def styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return a style each for the policies of one plot.

    No two share a marker and a line, and the user's own stand out.
    """
    found: dict[str, dict[str, Any]] = {}
    colours = itertools.cycle(_OTHER_COLOURS)
    for name in sorted(names, key=lambda name: (name not in _STYLES, scheme_of(name) in _STYLES)):
        ours = scheme_of(name) in _STYLES  # a variant keeps the colour
        own = style(scheme_of(name)) if ours else {"color": next(colours), "linewidth": 2.2, "zorder": 5}
        taken = [(one["marker"], one["linestyle"]) for one in found.values()]
        if name not in _STYLES or _STYLES[name][1:] in taken:
            own["marker"], own["linestyle"] = min(
                itertools.product(_MARKERS, _LINES[ours:]),
                key=lambda pair: (taken.count(pair), [marker for marker, _ in taken].count(pair[0])),
            )
        found[name] = {**own, **({"markerfacecolor": "white"} if ours else {"markersize": 5.5})}
    return {name: found[name] for name in names}


def printable(text: str) -> str:
    """Return the text with control characters spelt out, so that they cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def label(name: str) -> str:
    text = printable(name)
    return text if len(text) <= 36 else text[:10] + "..." + text[-23:]


@contextlib.contextmanager
def figure(stem: Path | None, width: float, height: float) -> Iterator["Figure"]:
    """A figure of that size in inches, saved as PNG and PDF if it has a `stem`. It leaves pyplot alone."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(RC):
        drawing = Figure((width, height), layout="constrained")
        vars(drawing)["_repr_png_"] = functools.partial(_png, drawing)  # a notebook shows it without pyplot
        yield drawing
        for suffix in ".png", ".pdf":
            if stem is not None:
                save_figure(drawing, stem.with_name(stem.name + suffix))


@contextlib.contextmanager
def panels(
    stem: Path | None, ax: Any, size: tuple[float, float], **grid: Any
) -> Iterator[tuple["Figure", list[Any]]]:
    """A new figure with two axes in that `grid`; or the user's one or two axes, and their figure."""
    import matplotlib
    from matplotlib.axes import Axes

    if ax is None:
        with figure(stem, *size) as drawing:
            yield drawing, list(drawing.subplots(**grid))
        return
    given = list(getattr(ax, "flat", ax)) if isinstance(ax, Iterable) else [ax]
    if not 1 <= len(given) <= 2 or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be a Matplotlib Axes, or two of them for both panels; not {ax!r:.80}.")
    with matplotlib.rc_context(_AS_TEXT):
        yield given[0].figure.figure, given


def legend_shape(names: Sequence[str]) -> tuple[int, int]:
    """Return the columns and rows of a legend that fits the width of a journal's column."""
    columns = 2 if max(map(len, names)) <= 22 else 1
    return columns, math.ceil(len(names) / columns)


def name_rows(axes: Any, names: Sequence[str]) -> None:
    """Write the names on the y axis, for points at y = 0, 1, ..., from the top down."""
    axes.set_yticks(range(len(names)), [label(name) for name in names], parse_math=False, usetex=False)
    axes.set_ylim(len(names) - 0.5, -0.5)


def save_figure(drawing: "Figure", path: Path) -> None:
    import matplotlib

    with matplotlib.rc_context(RC), atomic(path) as partial:
        drawing.savefig(partial, dpi=170)


def _png(drawing: "Figure") -> bytes:
    data = io.BytesIO()
    drawing.savefig(data, format="png", dpi=110)
    return data.getvalue()


def draw_boxes(axes: Any, obstacles: Sequence[Sequence[float]]) -> None:
    for index, (x0, y0, x1, y1, _) in enumerate(obstacles):
        name = "Box" if index == 0 else None
        axes.fill([x0, x1, x1, x0], [y0, y0, y1, y1], label=name, **BOX)


# What axes and captions call the reward.

RATE_UNIT = "bit/s/Hz"


def _unit(settings: Settings) -> str:
    if task := settings.get("task"):
        return str(labels_of(task)["unit"])
    objective = settings.get("objective", "max-min")
    if isinstance(objective, str):
        return RATE_UNIT
    return str(objective["object"]).rpartition(".")[2].replace("<lambda>", "own objective")


def unit_of(*settings: Settings) -> str:
    """Return the unit of the reward, for configs as `describe` gives them.

    The user's own objective goes by its name.
    """
    units = set(map(_unit, settings))
    owner = "task" if any("task" in one for one in settings) else "objective"
    return units.pop() if len(units) == 1 else f"each {owner}'s own unit"


def bracketed(unit: str, before: str = " ") -> str:
    return f"{before}({unit})" if unit else ""
