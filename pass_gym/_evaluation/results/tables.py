"""A table of text for a terminal, a notebook or LaTeX. In each, users' names stay text."""

import abc
import html
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from pass_gym._base.terminal import fitted
from pass_gym._drawing.plots import printable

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
    """Rows of cells, with a rule between one section and the next."""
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


def with_interval(mean: float, interval: float, sign: str = "") -> str:
    return f"{mean:{sign}.3f}" + ("" if interval != interval else f" ± {interval:.3f}")


class Shown(abc.ABC):
    """The ways to look at a result."""

    @abc.abstractmethod
    def _table(self) -> Table: ...

    @abc.abstractmethod
    def _plot(self, stem: Path | None, ax: Any = None) -> "Figure": ...

    def _repr_html_(self) -> str:
        return self._table().html()

    def print(self) -> None:
        """Print the table."""
        self._table().print()

    def latex(self) -> str:
        """The table as a LaTeX `tabular`."""
        return self._table().latex()

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the plot, which has two panels, and return its Matplotlib figure.

        Args:
            ax: Your own axes to draw in. One gets the first panel, and a pair gets both.
        """
        return self._plot(None, ax)
