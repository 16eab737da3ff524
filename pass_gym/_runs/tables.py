"""Logs that are tables, as their program wrote them or as a spreadsheet saved them again."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.task_calls import folded

_DELIMITERS = ";\t,"  # the comma is last, because it may be a decimal mark
_MOST_LINES_ABOVE = 50
_LONGEST_HEADER = 100_000
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_NO_ROW = re.compile(r'[\s",;]*($|sep=|#[ {])')  # not #DIV/0!, which stands for a number


@dataclass
class Table:
    """The cells are kept as text, since pandas would read 1,234 as one of its two meanings in silence."""

    path: Path
    above: str
    """This is the text above the header."""
    cells: pd.DataFrame
    """Its index has the numbers of the lines, and its columns have their `folded` names."""
    delimiter: str

    @cached_property
    def _decimal_marks(self) -> list[str]:
        """Find the marks in those numbers in which they cannot separate thousands."""
        cells = pd.Series(self.cells.to_numpy().ravel(), dtype=str)
        clear = "".join(cells[cells.str.fullmatch(_NUMBER) & ~cells.str.fullmatch(_THOUSANDS)])
        usual = ["."] if self.delimiter == "," else [".", ","]
        return [mark for mark in ".," if mark in clear] or usual

    def column(self, name: str) -> pd.Series:
        count = list(self.cells.columns).count(name)
        if count != 1:
            raise InputError(
                f"{self.path} needs one column {name!r}, and has {count}. Give the log as it was written."
            )
        return self.cells[name]

    def numbers(self, name: str, rows: pd.Series | None = None, whole: bool = False) -> Array:
        """Read a column as numbers, in all rows or in those for which `rows` is true."""
        cells = self.column(name) if rows is None else self.column(name)[rows]
        cells = cells.str.replace("−", "-")
        is_unclear = cells.str.fullmatch(_THOUSANDS)
        if is_unclear.any() and not whole:
            is_unclear &= ~cells.str[-4].isin(self._decimal_marks)
        plain = cells.where(cells.str.fullmatch(_NUMBER) & ~is_unclear, "nan")
        values = plain.str.replace(",", ".").astype(float).to_numpy()

        is_valid = np.isfinite(values)
        if whole:
            is_valid &= (values >= 0) & (values == np.floor(values))
        if not is_valid.all():
            line = cells.index[is_valid.argmin()]
            kind = "whole number" if whole else "number"
            raise InputError(
                f"Line {line} of {self.path} has {cells[line]!r:.40} for {name}, not a plain {kind}. "
                "Write it in digits with no separator of thousands, or delete the line."
            )
        return values


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True), [])


def _table(path: Path, lines: list[str], first: int, delimiter: str, names: list[str]) -> Table:
    """Read the rows from `lines[first]` on. Columns without a name are left out."""
    width = max(at for at, name in enumerate(names) if name) + 1
    widest = max((line.count(delimiter) for line in lines[first:]), default=0) + 1
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join([delimiter * max(widest, width), *lines[first:]])),
            sep=delimiter,
            header=None,
            dtype=object,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            engine="python",  # the C engine does not tell a missing cell from an empty one
        )
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(f"{path} is no table ({error!s:.200}). Give the log as it was written.") from None
    cells.index += first
    counts = cells.notna().sum(axis=1)
    cells = cells.fillna("").map(str.strip)
    is_row = (cells != "").any(axis=1)
    is_odd = is_row & ((counts < width) | (cells.iloc[:, len(names) :] != "").any(axis=1))
    if is_odd.any():
        line = is_odd.idxmax()
        raise InputError(f"Line {line} of {path} has {counts[line]} cells, not {width}. Mend or delete it.")
    cells = cells[is_row].iloc[:, :width].set_axis(names[:width], axis=1)
    return Table(path, "\n".join(lines[:first]), cells, delimiter)


def table_with(path: Path, text: str, names: Iterable[str]) -> Table | None:
    """Read the table whose header has those names. Return None if the text has no such header."""
    lines = text.split("\n")
    for at, line in enumerate(lines[:_MOST_LINES_ABOVE]):
        for delimiter in _DELIMITERS:
            columns = [folded(cell) for cell in _split(line, delimiter)]
            if set(names) <= set(columns):
                return _table(path, lines, at + 1, delimiter, columns)
    return None


def table_without_header(path: Path, text: str, names: list[str]) -> Table | None:
    """Give the first columns those names. Return None if the first row has no number in the last of them."""
    lines = text.split("\n")
    first = next((at for at, line in enumerate(lines) if not _NO_ROW.match(line)), None)
    if first is None:
        return _table(path, [], 0, ",", names)
    for delimiter in _DELIMITERS:
        cells = _split(lines[first], delimiter)
        if len(cells) >= len(names) and re.fullmatch(_NUMBER, cells[len(names) - 1].strip()):
            unnamed = [""] * (len(cells) - len(names))
            return _table(path, lines, first, delimiter, names + unnamed)
    return None
