"""The rows of a trace file as numbers, or an error with the line at fault."""

import csv
import itertools
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._traces.header import SPACES, Header, is_comment
from pass_gym._traces.samples import line_error, numbers

# Tells decimal marks from thousands separators, for a file as a whole.

_SPACED = re.compile(
    r"(?<![\d.,:])(?<!\d[ '’\xa0\u202f\u2009])\d{1,3}(?:[ '’\xa0\u202f\u2009]\d{3})+(?![\d:])"
)
_SPACES = str.maketrans("", "", " '’\xa0\u202f\u2009")
_OTHER = {",": ".", ".": ","}


def _grouped(mark: str) -> str:
    """A number with `mark` between its thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{_OTHER[mark]}]\d*)?"


def _first(columns: list[str], pattern: str) -> tuple[int, str] | None:
    """The row and text of the first cell that matches."""
    for column in columns:
        if found := re.search(rf"(?m)^ *({pattern}) *$", column):
            return column.count("\n", 0, found.start()), found[1]
    return None


def _misfit(columns: list[str], mark: str) -> tuple[int, str] | None:
    """A cell in which `mark` does not stand between thousands. Clock times do not count."""
    return _first(columns, rf"(?! *{_grouped(mark)} *$)(?!.*:)[^\n{mark}]*[{mark}].*")


def plain_numbers(columns: list[list[str]], error: Callable[[int, str], Exception]) -> list[list[str]]:
    """The cells with a decimal point and no separators. `error` makes the exception for a row and a cause."""
    texts = ["\n".join(cells).replace("−", "-") for cells in columns]
    for index, cells in enumerate(columns):
        if texts[index].count("\n") >= len(cells):  # line ends within quotes
            texts[index] = "\n".join(cell.replace("\n", " ") for cell in cells).replace("−", "-")
        if any(space in texts[index] for space in " '’\xa0\u202f\u2009"):
            texts[index] = _SPACED.sub(lambda found: found[0].translate(_SPACES), texts[index])
    used = [mark for mark in ",." if any(mark in text for text in texts)]
    for mark in used:
        # Only a cell with both marks, or one of them twice, proves which is which.
        if _first(texts, rf"[-+]?\d{{1,3}}[{mark}]\d{{3}}[.,][\d.,]*"):
            if misfit := _misfit(texts, mark):
                raise error(
                    misfit[0],
                    f"{misfit[1]!r:.40} does not fit the other numbers, in which {mark!r} separates "
                    f"thousands. Use one decimal mark throughout.",
                )
            return [text.replace(mark, "").replace(",", ".").split("\n") for text in texts]
    if len(used) == 2 and (found := _first(texts, r"[^\n,]*,.*")):
        raise error(
            found[0],
            f"{found[1]!r:.40} has a comma, but the file also has points in its numbers. Use one decimal "
            f"mark throughout, and no thousands separators.",
        )
    for mark in used:
        if not _misfit(texts, mark):
            for text in texts:
                if (found := _first([text], _grouped(mark))) and _first([text], r"[-+]?[1-9]\d\d"):
                    raise error(
                        found[0],
                        f"{mark!r} in {found[1]!r} could be a decimal mark or separate thousands. Save the "
                        f"file without separators, or with decimals in every number.",
                    )
    return [text.replace(",", ".").split("\n") for text in texts]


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


class Rows:
    """The cells of some columns, and the line that each row stands on. With `sparse`, cells may be empty."""

    def __init__(
        self, path: Path, lines: list[str], header: Header, indices: Sequence[int], sparse: bool = False
    ) -> None:
        self.path = path
        self.lines = list[int]()
        cells_kept = list[str]()
        pick = operator.itemgetter(*indices)
        width = header.width
        needed = max(indices)
        self.filled = filled = _filled(next(_split_rows(path, lines, header))[1])
        for number, cells in _split_rows(path, lines, header):
            if len(cells) != width or not (sparse or cells[needed].strip()):
                if (count := _filled(cells)) <= sparse:
                    continue
                long = count > width and not header.open_ended
                if (
                    long
                    or (len(cells) if sparse else count) <= needed
                    or (len(cells) < width and count < filled)
                ):
                    mend = "Quote or replace decimal commas." if long and header.delimiter == "," else ""
                    if long and header.names and not self.lines:
                        mend = f"If the first is a row index, give it a name in the header. {mend}".strip()
                    raise line_error(
                        path,
                        number,
                        f"{count} values where {width} are expected, in {lines[number - 1]!r:.80}. "
                        f"{mend or 'Mend or remove the row.'}",
                    )
            cells_kept.extend(pick(cells))
            self.lines.append(number)
        self.cells = {index: cells_kept[place :: len(indices)] for place, index in enumerate(indices)}

    def error(self, row: int, cause: str) -> InputError:
        return line_error(self.path, self.lines[row], cause)

    def keep(self, wanted: Sequence[bool]) -> None:
        self.lines = list(itertools.compress(self.lines, wanted))
        self.cells = {index: list(itertools.compress(cells, wanted)) for index, cells in self.cells.items()}

    def numbers(self, roles: Mapping[str, int]) -> list[Array]:
        """Read as numbers those columns, which share one way to write numbers."""
        if not self.lines:
            raise InputError(f"{self.path} has no samples of anyone. Check that it is the file you mean.")
        columns = plain_numbers([self.cells[index] for index in roles.values()], self.error)
        return [
            numbers(self.path, cells, self.lines, role) for role, cells in zip(roles, columns, strict=True)
        ]

    def could_be_ids(self, index: int, clock: int) -> bool:
        """Whether the column has several names or whole numbers, of which one comes back at another time."""
        cells = [cell.strip() for cell in self.cells[index]]
        distinct = set(cells) - {""}
        if len(distinct) < 2 or any(re.fullmatch(r"[-+−]?\d*[.,]0*[1-9][-+\de]*", cell) for cell in distinct):
            return False
        return len({pair for pair in zip(cells, self.cells[clock], strict=True) if pair[0]}) > len(distinct)

    def labels(self, index: int) -> Array:
        """An integer for each distinct id. 7 and 7.0 are one person; 1 and 1,000 are not, beside 999."""
        cells = self.cells[index]
        codes = dict[str, int]()
        names = dict[str, int]()
        distinct = dict.fromkeys(cells)
        zeros = "(?!000$)0*" if any(len(cell) == 3 and cell.isdigit() for cell in distinct) else "0*"
        whole = re.compile(rf"^(-?\d+)[.,]{zeros}$")
        for cell in distinct:
            name = whole.sub(r"\1", cell.strip())
            if name.lower() in ("", "nan", "na", "n/a", "null"):
                raise self.error(cells.index(cell), "the id is missing. Mend or remove the row.")
            codes[cell] = names.setdefault(name, len(names))
        words = [cell for cell in codes if re.search(r"[^-\d.,\s]", cell)]
        if len(words) == 1 < len(codes) and cells.count(words[0]) == 1:  # a row of totals, say
            raise self.error(
                cells.index(words[0]), f"{words[0]!r:.40} is no id like the others. Mend or remove the row."
            )
        return np.fromiter(map(codes.__getitem__, cells), int, len(cells))
