"""The look of every plot. Schemes differ in marker and line as well as colour, so they read in grey."""

import contextlib
import functools
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pass_gym._base.files import atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "pdf.fonttype": 42,
}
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
    "delay-aware": ("#882255", "P", "-"),
    "two-timescale": ("#56B4E9", "X", "-"),
    "at-rest": ("#44AA99", "<", "--"),
    "lookahead": ("#332288", ">", "-."),
    "ppo": ("#AA4499", "*", "-"),
    "ppo-general": ("#AA4499", "o", "-"),
    "ppo-cloned": ("#CC6677", "d", "--"),
    "random": ("#999933", "p", ":"),
}
_OTHERS = (
    ("#555555", "h", "-"),
    ("#117733", "8", "--"),
    ("#661100", "1", "-."),
    ("#6699CC", "2", ":"),
    ("#DDAA33", "H", "-"),
)


def scheme_of(name: str) -> str:
    """A policy's name without its options, and without `+search`."""
    return name.partition(":")[0].removesuffix("+search")


def style(scheme: str, place: int = 0) -> dict[str, Any]:
    """`place` tells apart several of the user's own in one plot."""
    colour, marker, line = _STYLES.get(scheme, _OTHERS[place % len(_OTHERS)])
    if scheme != scheme_of(scheme) in _STYLES:  # a variant keeps the colour
        colour = _STYLES[scheme_of(scheme)][0]
    return {"color": colour, "marker": marker, "linestyle": line}


def printable(text: str) -> str:
    """With control characters spelt out, so that they cannot steer a terminal."""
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
                with atomic(stem.with_name(stem.name + suffix)) as partial:
                    drawing.savefig(partial, dpi=170)


def _png(drawing: "Figure") -> bytes:
    drawing.savefig(data := io.BytesIO(), format="png", dpi=110)
    return data.getvalue()


def draw_boxes(axes: Any, obstacles: Sequence[Sequence[float]]) -> None:
    for index, (x0, y0, x1, y1, _) in enumerate(obstacles):
        name = "Box" if index == 0 else None
        axes.fill(
            [x0, x1, x1, x0],
            [y0, y0, y1, y1],
            facecolor="#D9C9A8",
            edgecolor="#8C7A55",
            linewidth=0.5,
            label=name,
        )
