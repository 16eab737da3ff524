"""Logs that are tables, as their program wrote them or as a spreadsheet saved them again."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.metrics import folded

_DELIMITERS = ";\t,"  # the comma is last, because it may be a decimal mark
_MOST_LINES_ABOVE, _LONGEST_HEADER = 50, 100_000
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_NO_ROW = re.compile(r'[\s",;]*($|sep=|#[ {])')  # not #DIV/0!, which stands for a number
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]


@dataclass
class Table:
    path: Path
    above: str
    """The text above the header."""
    columns: list[str]
    """Their folded names."""
    rows: list[Row]
    delimiter: str

    def require(self, *names: str) -> None:
        for name in names:
            if (count := self.columns.count(name)) != 1:
                raise InputError(
                    f"{self.path} needs one column {name!r}, and has {count}. Give the log as it was written."
                )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those in numbers where they cannot be separators of thousands."""
        cells = (cell for row in self.rows for cell in row.cells.values())
        clear = "".join(cell for cell in cells if _NUMBER.fullmatch(cell) and not _THOUSANDS.fullmatch(cell))
        return {mark for mark in ".," if mark in clear}

    def _number(self, cell: str, whole: bool) -> float:
        """NaN if the cell is no number, or if it may be either of two, as 1,234 may."""
        cell = cell.replace("−", "-")
        if not _NUMBER.fullmatch(cell):
            return np.nan
        if _THOUSANDS.fullmatch(cell):
            usual = {"."} if self.delimiter == "," else {".", ","}
            if whole or cell[-4] not in (self._decimal_marks or usual):
                return np.nan
        number = float(cell.replace(",", "."))
        return np.nan if whole and (number < 0 or not number.is_integer()) else number

    def numbers(self, name: str, rows: list[Row] | None = None, whole: bool = False) -> Array:
        """A column, in all rows or in those given."""
        self.require(name)
        if rows is None:
            rows = self.rows
        values = []
        for line, cells in rows:
            values.append(self._number(cells[name], whole))
            if not np.isfinite(values[-1]):
                kind = "whole number" if whole else "number"
                raise InputError(
                    f"Line {line} of {self.path} has {cells[name]!r:.40} for {name}, not a plain {kind}. "
                    "Write it in digits with no separator of thousands, or delete the line."
                )
        return np.array(values)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True), [])


def _rows(path: Path, lines: list[str], first: int, delimiter: str) -> list[tuple[int, list[str]]]:
    """Each one's line and cells, from `lines[first]` on and without the empty ones."""
    reader = csv.reader(io.StringIO("\n".join(lines[first:])), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(first + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"Line {first + reader.line_num} of {path} is no row of a table ({error}). Mend or delete it."
        ) from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _named(path: Path, line: int, cells: list[str], columns: list[str]) -> Row:
    needed = max(at for at, name in enumerate(columns) if name) + 1
    if len(cells) < needed or any(cells[needed:]):
        raise InputError(f"Line {line} of {path} has {len(cells)} cells, not {needed}. Mend or delete it.")
    return Row(line, dict(zip(columns, cells, strict=False)))


def table_with(path: Path, text: str, names: Iterable[str]) -> Table | None:
    """The table whose header has those names, or None if the text has no such header."""
    lines = text.split("\n")
    for at, line in enumerate(lines[:_MOST_LINES_ABOVE]):
        for delimiter in _DELIMITERS:
            columns = [folded(cell) for cell in _cells(line, delimiter)]
            if set(names) <= set(columns):
                rows = [_named(path, *row, columns) for row in _rows(path, lines, at + 1, delimiter)]
                return Table(path, "\n".join(lines[:at]), columns, rows, delimiter)
    return None


def table_without_header(path: Path, text: str, names: list[str]) -> Table | None:
    """The table whose first columns get those names, or None if its first row has no number in the last."""
    lines = text.split("\n")
    first = next((at for at, line in enumerate(lines) if not _NO_ROW.match(line)), None)
    if first is None:
        return Table(path, text, names, [], ",")
    for delimiter in _DELIMITERS:
        cells = _cells(lines[first], delimiter)[: len(names)]
        if len(cells) == len(names) and _NUMBER.fullmatch(cells[-1].strip()):
            found = _rows(path, lines, first, delimiter)
            rows = [_named(path, line, cells[: len(names)], names) for line, cells in found]
            return Table(path, "\n".join(lines[:first]), names, rows, delimiter)
    return None
