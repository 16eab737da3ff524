"""The rows of a trace file as numbers, or an error with the line at fault."""

import csv
import datetime
import operator
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._traces.header import SPACES, Header, is_comment


def _split_rows(path: Path, lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    body = (line if "#" not in line or not is_comment(line) else "" for line in lines[header.first_row :])
    if header.delimiter == SPACES:
        yield from enumerate(map(str.split, body), header.first_row + 1)
        return
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    number = header.first_row + 1
    try:
        for cells in reader:
            yield number, cells
            number = header.first_row + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}. Check its quotation marks.") from None


def _filled(cells: list[str]) -> int:
    """How many cells there are up to the last that is not empty."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def _clock_seconds(cell: str) -> float:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
    moment = datetime.datetime.fromisoformat(cell)
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


class Rows:
    """The cells of some columns, and the line that each row stands on."""

    def __init__(self, path: Path, lines: list[str], header: Header, indices: Sequence[int]) -> None:
        self.path, self.lines, cells_kept = path, list[int](), list[str]()
        pick, width, needed = operator.itemgetter(*indices), header.width, max(indices)
        self.filled = filled = _filled(next(_split_rows(path, lines, header))[1])
        for number, cells in _split_rows(path, lines, header):
            if len(cells) != width or not cells[needed].strip():
                if not (count := _filled(cells)):
                    continue
                if count > width or count <= needed or (len(cells) < width and count < filled):
                    mend = (
                        "Quote or replace decimal commas."
                        if count > width and header.delimiter == ","
                        else ""
                    )
                    raise InputError(
                        f"{path}, line {number}: {count} values where {width} are expected, in "
                        f"{lines[number - 1]!r:.80}. {mend or 'Mend or remove the row.'}"
                    )
            cells_kept.extend(pick(cells))
            self.lines.append(number)
        self._cells = {index: cells_kept[place :: len(indices)] for place, index in enumerate(indices)}

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def check_decimal_marks(self, indices: Sequence[int]) -> None:
        """With both marks in use, one of them might group thousands."""
        if all(any(mark in "".join(self._cells[index]) for index in indices) for mark in ".,"):
            row, cell = next(
                (row, cell) for i in indices for row, cell in enumerate(self._cells[i]) if "," in cell
            )
            raise self.error(
                row,
                f"{cell!r:.40} has a comma, but the file also has points in its numbers. Use one decimal "
                "mark throughout, and no thousands separators.",
            )

    def numbers(self, index: int, role: str) -> Array:
        cells = self._cells[index]
        try:
            values = np.array("\0".join(cells).replace(",", ".").replace("−", "-").split("\0"), float)
        except ValueError:
            values = np.array([self._number(row, cell, role) for row, cell in enumerate(cells)])
        if not (sane := np.abs(values) < 1e100).all():
            row = int(sane.argmin())
            raise self.error(
                row, f"{role} is {cells[row]!r:.40}, not a finite number. Mend or remove the row."
            )
        return values

    def _number(self, row: int, cell: str, role: str) -> float:
        text = cell.strip().replace(",", ".").replace("−", "-")
        try:
            return _clock_seconds(text) if role == "time" and ":" in text else float(text)
        except ValueError:
            kind = "a number, an ISO 8601 time or H:MM:SS" if role == "time" else "a number"
            raise self.error(row, f"{role} is {cell!r:.40}, not {kind}. Mend or remove the row.") from None

    def labels(self, index: int) -> Array:
        """An integer for each distinct id. 7 and 7.0 are one person."""
        cells, codes, names = self._cells[index], dict[str, int](), dict[str, int]()
        for cell in dict.fromkeys(cells):
            name = re.sub(r"^(-?\d+)[.,]0*$", r"\1", cell.strip())
            if name.lower() in ("", "nan", "na", "n/a", "null"):
                raise self.error(cells.index(cell), "the id is missing. Mend or remove the row.")
            codes[cell] = names.setdefault(name, len(names))
        words = [cell for cell in codes if re.search(r"[^-\d.,\s]", cell)]
        if len(words) == 1 < len(codes) and cells.count(words[0]) == 1:  # a row of totals, say
            raise self.error(
                cells.index(words[0]), f"{words[0]!r:.40} is no id like the others. Mend or remove the row."
            )
        return np.fromiter(map(codes.__getitem__, cells), int, len(cells))
