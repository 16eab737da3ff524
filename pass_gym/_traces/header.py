"""What the top of a trace file says: its delimiter, which column is which, its units and its frame rate."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pass_gym._base.checks import InputError, choice
from pass_gym._traces.names import METRES, ROLES, is_measured, meanings, unit_in, unit_symbol, units_row
from pass_gym._traces.samples import KNOWN_FORMATS, line_error, unknown_format

Columns = str | Sequence[str] | Mapping[str, str | int]
_Given = list[str] | Mapping[str, str | int] | None
ASK_FOR_COLUMNS = (
    "Name the columns in order with columns= (--columns), as in 'frame,id,x,y' or 'id,time,-,x,y'."
)
SPACES = " "

_NUMBER = re.compile(r"[-+−]?(\d++([ '’\xa0\u202f,.]\d{3})*[.,]?\d*+|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MAX_TOP_LINES = 1000
_BLANK = ' \t,;|"'


@dataclass
class Header:
    first_row: int
    """The index of the first line of data."""
    delimiter: str
    width: int
    """Cells in the header row, or else in the first row of data."""
    roles: dict[str, int] = field(default_factory=dict)
    """Column indices by `time`, `frame`, `id`, `x` and `y`; empty if nothing names them."""
    units: dict[str, str] = field(default_factory=dict)
    fps: float | None = None
    names: list[str] = field(default_factory=list)
    """The header row's cells, if there is one."""
    open_ended: bool = False
    """Whether rows may have further cells."""
    listed: bool = False
    """Whether the user gave the columns in order, and so chose which to skip."""


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return re.sub(r"(?<!\s)\s++(?=[(\[])", "", line[:100_000]).split()
    return [
        cell.strip()
        for cell in next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _is_complete(roles: Mapping[str, object]) -> bool:
    return {"x", "y"} <= roles.keys() and ("time" in roles or "frame" in roles)


def _row_delimiter(line: str, fewest: int) -> str | None:
    """The delimiter with which the line is a row of data. Commas come late, as they may be decimal."""
    for delimiter in "\t;|," + SPACES:
        cells = [cell for cell in split_cells(line, delimiter) if cell]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        spaced = delimiter == "," and any(re.fullmatch(r"[-\d]++\s[-\d\s]++", cell) for cell in cells)
        if (
            len(cells) >= fewest
            and not spaced
            and numbers >= (max(3, len(cells) - 1) if delimiter == SPACES else 2)
        ):
            return delimiter
    return None


def _heads_rows(lines: list[str], index: int, delimiter: str, names: list[str]) -> bool:
    """Whether names without an id are a header. A title or a comment may speak of time, x and y too."""
    if is_comment(lines[index]) and not all(
        found or is_measured(name) for name, found in zip(names, meanings(names), strict=False)
    ):
        return False
    for line in lines[index + 1 : index + _MAX_TOP_LINES]:
        if line.strip(_BLANK) and not is_comment(line) and not _units_in(line, delimiter):
            cells = split_cells(line, delimiter)
            strict = delimiter == SPACES or is_comment(lines[index])
            return any(map(_NUMBER.fullmatch, cells)) and (len(cells) == len(names) or not strict)
    return False


def _names_in(lines: list[str], index: int, wanted: Sequence[str]) -> tuple[str, list[str]] | None:
    """The delimiter and the cells, if that line is a header."""
    line = lines[index]
    for delimiter in "\t;|," + SPACES:
        cells = split_cells(line.strip(' "').lstrip("# ") if "#" in line[:2] else line, delimiter)
        if len(cells) < 3:
            continue
        roles = {found[0]: found for found in meanings(cells[:200]) if found}
        named = wanted and {name.lower() for name in wanted} <= {cell.lower() for cell in cells}
        if len(cells) > 3 and (named or (_is_complete(roles) and "id" in roles)):
            return delimiter, cells
        if (named or _is_complete(roles)) and _heads_rows(lines, index, delimiter, cells):
            return delimiter, cells
    return None


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment."""
    return bool(re.match(r'[ \t"]*#(?!N/A|[A-Z/0]{3,6}[!?])', line))


def _given_roles(columns: _Given, names: list[str], width: int) -> tuple[dict[str, int], dict[str, str]]:
    """The roles' indices, and the units that `columns` itself names."""
    if columns is None:
        return {}, {}
    if isinstance(columns, Mapping):
        roles = {}
        lowered = [name.lower() for name in names]
        for role, column in columns.items():
            if isinstance(column, str):
                column = lowered.index(choice("column", column.lower(), lowered))
            roles[choice("key of columns", role, ROLES)] = column
        return roles, {}
    found = [(*one, index) for index, one in enumerate(meanings(columns)) if one]
    roles = {role: index for role, _, index in found}
    if len(roles) < len(found) or not _is_complete(roles) or ("id" not in roles and len(columns) < width):
        raise InputError(
            f"columns={','.join(columns)!r} must have id, x, y and time or frame, each once. "
            f"{ASK_FOR_COLUMNS} A file of one person needs no id, if you name all its {width} columns."
        )
    return roles, {role: unit for role, unit, _ in found if unit}


def _resolve(header: Header, where: str, columns: _Given, units: list[str]) -> None:
    names = header.names
    given, given_units = _given_roles(columns, names, header.width)
    header.listed = isinstance(columns, list)
    if not header.listed:
        settled = {*given, *(("time", "frame") if given.keys() & {"time", "frame"} else ())}
        for index, found in enumerate(meanings(names)):
            if found and found[0] not in settled and header.roles.setdefault(found[0], index) != index:
                twins = f"{names[header.roles[found[0]]]!r} and {names[index]!r}"
                raise InputError(f"{where}: both {twins} could be the {found[0]}. {ASK_FOR_COLUMNS}")
    header.roles.update(given)
    indices = list(header.roles.values())
    valid = all(isinstance(index, int) and 0 <= index < header.width for index in indices)
    if columns is not None and not (
        _is_complete(header.roles) and valid and len(set(indices)) == len(indices)
    ):
        raise InputError(
            f"{where}: columns={columns!r} does not fit the {header.width} columns here. {ASK_FOR_COLUMNS}"
        )
    if columns is None and names and not (_is_complete(header.roles) and valid):
        raise InputError(
            f"{where}: cannot find time or frame, id, x and y in {names!r:.80}. {ASK_FOR_COLUMNS} "
            f"{KNOWN_FORMATS}"
        )
    for role in header.roles.keys() & {"time", "x", "y"}:
        index = header.roles[role]
        said = {unit_in(names[index], role) if index < len(names) else "", *units[index : index + 1]} - {""}
        if role in given_units:
            header.units[role] = given_units[role]
        elif len(said) > 1:
            raise InputError(
                f"{where}: {names[index]!r} has another unit in the row below. Keep the right one."
            )
        elif said:
            header.units[role] = said.pop()


def _units_in(line: str, delimiter: str) -> list[str] | None:
    line = line.lstrip("# ") if is_comment(line) else line
    return units_row(line[:100_000].split() if delimiter == SPACES else split_cells(line, delimiter))


def _read_notes(header: Header, notes: str) -> None:
    number = r"(\d+(?:[.,]\d+)?)"
    if rate := re.search(rf"(?:frame[ _]?rate|fps)\W{{1,12}}{number}", notes) or re.search(
        rf"(?<!\d){number} ?fps", notes
    ):
        header.fps = float(rate[1].replace(",", "."))
    for word in re.findall(r"(?:\bunits?\W+|coordinates?\W+in |positions?\W+in |\(in )([a-z]+)", notes):
        if unit_symbol(word) in (*METRES, "px"):
            header.units.update({axis: header.units.get(axis, unit_symbol(word)) for axis in "xy"})


def _find_rows(path: Path, lines: list[str], columns: _Given) -> tuple[Header, int | None]:
    """And the index of a header row whose names we know."""
    given = columns.values() if isinstance(columns, Mapping) else ()
    wanted = [name for name in given if isinstance(name, str)]
    fewest = 3 if columns is not None and len(columns) == 3 and not wanted else 4
    named = None
    named_at = 0
    for index, line in enumerate(lines[:_MAX_TOP_LINES]):
        if not line.strip(_BLANK):
            continue
        if not is_comment(line) and named is not None and not is_comment(lines[named_at]):
            if not _units_in(line, named[0]):
                return Header(index, named[0], len(named[1]), names=named[1]), named_at
        elif (found := _names_in(lines, index, wanted)) is not None:
            named = found
            named_at = index
        elif not is_comment(line) and (delimiter := _row_delimiter(line, fewest)):
            header = Header(
                index, delimiter, len(split_cells(line, delimiter)), names=named[1] if named else []
            )
            return header, named_at if named else None
    raise unknown_format(
        path,
        "it has no rows of data, with a time or frame, an id, x and y in each. A file of one person needs no "
        "id, but a header or columns= (--columns), as in 'time,x,y'",
    )


def read_header(path: Path, lines: list[str], columns: Columns | None) -> Header:
    if isinstance(columns, str):
        columns = re.split(r"[,;\s]+", re.sub(r"\s+(?=[(\[])", "", columns.strip()))
    if columns is not None and not isinstance(columns, Mapping):
        columns = [str(word) for word in columns]
    header, named_at = _find_rows(path, lines, columns)
    above = [index for index in range(header.first_row) if lines[index].strip(_BLANK)]
    units = []
    if len(above) > 1 and above[-1] != named_at and (found := _units_in(lines[above[-1]], header.delimiter)):
        if len(found) >= header.width or (header.delimiter != SPACES and not is_comment(lines[above[-1]])):
            units = found
            _ = above.pop()
        elif not is_comment(lines[above[-1]]) and named_at is not None:
            cause = f"{len(found)} units for {header.width} columns. Write - for a column that has none."
            raise line_error(path, above[-1] + 1, cause)
    titles = [index for index in above if not is_comment(lines[index])]
    if titles and named_at is None:
        last = lines[titles[-1]]
        if len(last.split()) > 1 and all(_NUMBER.fullmatch(cell) for cell in last.split()):
            raise line_error(
                path, titles[-1] + 1, f"{last!r:.80} has too few columns. Mend or remove the row."
            )
        cells = split_cells(last, header.delimiter)
        indexed = len(cells) == header.width and all(cells[1:])  # a row index has no name
        if (
            sum(map(bool, cells)) == header.width
            or indexed
            or (columns is not None and len(cells) == header.width)
        ):
            header.names = cells
            named_at = titles[-1]
    elif above and named_at is None and columns is not None:  # names in a comment may have units too
        cells = split_cells(lines[above[-1]].lstrip("# "), header.delimiter)
        header.names = cells if len(cells) == header.width else []
    _resolve(
        header, f"{path}, line {(header.first_row if named_at is None else named_at) + 1}", columns, units
    )
    notes = [lines[index][:10_000] for index in above if index != named_at or is_comment(lines[index])]
    _read_notes(header, "\n".join(notes).lower())
    return header
