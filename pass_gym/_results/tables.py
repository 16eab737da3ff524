"""A table of text for a terminal, a notebook or LaTeX. In each, users' names stay text."""

import abc
import html
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from pass_gym._base.checks import InputError, choice
from pass_gym._base.files import Json, write_csv, write_json
from pass_gym._base.terminal import fitted
from pass_gym._drawing.plots import printable
from pass_gym._results.saving import LATEX, ROWS, save_result
from pass_gym._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LATEX = str.maketrans(
    {
        **{letter: "\\" + letter for letter in "&%$#_{}"},
        **{letter: "{" + letter + "}" for letter in "[]*"},  # a row's end would take them as its own
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "±": r"$\pm$",
        "−": "$-$",
    }
)


def _latex_row(cells: list[str]) -> str:
    texts = (printable(cell).translate(_LATEX).replace("--", "-{}-{}") for cell in cells)
    return " & ".join(texts) + r" \\"


def _html_row(tag: str, cells: list[str], style: str = "") -> str:
    """The class keeps Jupyter from reading $…$ in a name as mathematics."""
    start = f'<{tag} class="tex2jax_ignore mathjax_ignore" style="{style}">'
    return "<tr>" + "".join(f"{start}{html.escape(printable(cell))}</{tag}>" for cell in cells) + "</tr>"


class Table(NamedTuple):
    header: list[str]
    sections: list[list[list[str]]]
    """Rows of cells, with a line between one section and the next."""
    notes: list[str]

    def print(self) -> None:
        console = Console()
        console = console if console.is_terminal else Console(width=200)

        def text(words: str) -> Text:
            return Text(fitted(printable(words), console))

        table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False)
        for index, title in enumerate(self.header):
            table.add_column(text(title), justify="right" if index else "left", overflow="fold")
        for rows in self.sections:
            for row in rows:
                table.add_row(*map(text, row))
            table.add_section()
        console.print(table)
        for note in self.notes:
            console.print(text(note), soft_wrap=True)

    def html(self) -> str:
        rows = [
            _html_row("td", row, "" if index else "border-top: 1px solid")
            for section in self.sections
            for index, row in enumerate(section)
        ]
        notes = "".join(
            f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(printable(note))}</p>'
            for note in self.notes
        )
        head = _html_row("th", self.header)
        return f"<table><thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>{notes}"

    def latex(self) -> str:
        """A `tabular` that needs no package. The notes are comments, for you to put in the caption."""
        lines = [f"% {printable(note)}" for note in self.notes]
        lines += [r"\begin{tabular}{l" + "r" * (len(self.header) - 1) + "}", r"\hline"]
        for rows in [[self.header], *self.sections]:
            lines += [*map(_latex_row, rows), r"\hline"]
        return "\n".join([*lines, r"\end{tabular}", ""])


def with_interval(mean: float, interval: float, sign: str = "", digits: int = 3) -> str:
    return f"{mean:{sign}.{digits}f}" + ("" if interval != interval else f" ± {interval:.{digits}f}")


def digits_for(values: Iterable[float]) -> int:
    """Three decimals, or enough to show three digits of the largest value."""
    largest = max(map(abs, values), default=0)
    return min(max(3, 2 - math.floor(math.log10(largest))), 18) if largest else 3


class Result(abc.ABC):
    """The ways to look at a result, and to save it."""

    _KIND: ClassVar[str]

    @abc.abstractmethod
    def _table(self, metrics: Sequence[str]) -> Table: ...

    @abc.abstractmethod
    def _plot(self, stem: Path | None, ax: Any = None, metric: str = "reward") -> "Figure": ...

    def _metrics(self) -> list[str]:
        """Return the names of a task's metrics, and of the numbers that wrappers put in `info`."""
        return []

    def _checked(self, metric: str) -> str:
        if metric != "reward" and not self._metrics():
            raise InputError(f"There is no metric {metric!r}: only a task or a wrapper's info gives metrics.")
        return choice("metric", metric, ["reward", *self._metrics()])

    def _save(self, folder: str | os.PathLike[str], rows: list[Json], version: int, about: Json) -> None:
        def write(place: Path) -> None:
            write_csv(place / ROWS, rows)
            metadata = {"format_version": version, "pass_gym": __version__, **about}
            write_json(place / f"{self._KIND}.json", metadata)
            (place / LATEX).write_text(self.latex(), encoding="utf-8")
            self._plot(place / self._KIND)

        save_result(folder, self._KIND, write)

    @abc.abstractmethod
    def save(self, folder: str | os.PathLike[str]) -> None: ...

    def _save_and_show(self, folder: Path | None, verbose: bool) -> None:
        """A result that cannot be saved is shown even without `verbose`."""
        if verbose:
            self.print()
        if folder is None:
            return
        try:
            self.save(folder)
        except (OSError, InputError):
            if not verbose:
                self.print()
            raise

    def _repr_html_(self) -> str:
        return self._table(self._metrics()).html()

    def print(self) -> None:
        """Print the table."""
        self._table(self._metrics()).print()

    def latex(self, metrics: Sequence[str] | None = None) -> str:
        """The table as a LaTeX `tabular`, with the reward and these metrics: by default all."""
        names = self._metrics() if metrics is None else [metrics] if isinstance(metrics, str) else metrics
        return self._table([name for name in map(self._checked, names) if name != "reward"]).latex()

    def plot(self, ax: Any = None, metric: str = "reward") -> "Figure":
        """Draw the plot, which has two panels, and return its Matplotlib figure.

        Args:
            ax: Your own axes to draw in. One gets the first panel, and a pair gets both.
            metric: One of a task or a wrapper, to draw in place of the reward.
        """
        return self._plot(None, ax, self._checked(metric))
