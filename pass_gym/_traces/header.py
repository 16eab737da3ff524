"""What the top of a trace file says: its delimiter, which column is which, its units and its frame rate."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pass_gym._base.checks import InputError, choice
from pass_gym._traces.samples import KNOWN_FORMATS, line_error, unknown_format

# What a column's name says: its role and its unit.

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_PERSON = "pers|person|ped|pedestrian|agent|track|user|object|obj|target|subject|traj|trajectory"
ROLES = {
    "time": "t|time|timestamp|datetime|seconds|secs?",
    "frame": "fr|frames?(id|no|nr|num|number|index|idx)?",
    "id": f"id|pid|({_PERSON})(id|no|nr|number)?",
    **{
        axis: f"(pos|position|loc|coord|world|center|centre)?{axis}(pos|position|coord|coordinate)?"
        for axis in "xy"
    },
}
_MEASURED = (
    "(pos|position)?z|[va][xyz]?|q[wxyz]|height|speed|velocity|heading|yaw|pitch|roll|angle"
    "|quality|accuracy|confidence|rssi|battery"
)
_SPELLINGS = {
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "ft": "feet|foot",
    "px": "pixels?",
    "s": "secs?|seconds?",
    "ms": "msec|millis|milliseconds?",
    "us": "µs|μs|microseconds?",
    "ns": "nsec|nanos|nanoseconds?",
    "min": "minutes?",
    "h": "hours?",
    "km": "kilomet(er|re)s?",
    "in": "inch(es)?",
    "deg": "degrees?",
}
_UNITS = "|".join([*METRES, *SECONDS, *_SPELLINGS, *_SPELLINGS.values()])
LENGTHS = (*METRES, "px", "deg")


def unit_symbol(word: str) -> str:
    word = word.strip().lower()
    return next((symbol for symbol, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), word)


def _name_and_unit(cell: str) -> tuple[str, str]:
    cell = cell[:80].lower().strip("#\"' ")
    parts = re.fullmatch(r"(.+?)\s*[(\[/](?:in )?([^)\]]*)[)\]]?", cell) or re.fullmatch(
        rf"(.+?)[ _](?:in[ _])?({_UNITS})", cell
    )
    name, unit = (parts[1], unit_symbol(parts[2])) if parts else (cell, "")
    return re.sub(r"[\W_]", "", name), unit


def meaning(cell: str) -> tuple[str, str] | None:
    """The role and the unit in a name like `Pos X (cm)`, `x/cm` or `time_ms`."""
    name, unit = _name_and_unit(cell)
    return next(((role, unit) for role, pattern in ROLES.items() if re.fullmatch(pattern, name)), None)


def meanings(cells: list[str]) -> list[tuple[str, str] | None]:
    """Return the role and the unit of each of a header's cells.

    The inD family's `xCenter` counts only where nothing else is x.
    """
    found = [meaning(cell) for cell in cells[:1000]]
    taken = {one[0] for one in found if one}
    for index, cell in enumerate(cells[:1000]):
        name, unit = _name_and_unit(cell)
        if re.fullmatch("[xy]cent(er|re)", name) and name[0] not in taken:
            found[index] = name[0], unit
    return found


def is_measured(cell: str) -> bool:
    """Whether the name is that of a height, a speed or the like, and so not of an id."""
    return bool(re.fullmatch(_MEASURED, _name_and_unit(cell)[0]))


def unit_in(name: str, role: str) -> str:
    """The unit in the name of a column that has this role, whatever else the name says; or ""."""
    if (found := meaning(name)) and found[0] == role and found[1]:
        return found[1]
    unit = _name_and_unit(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]+$)|[.-](?=[a-z]+$)", "_", name[:80]))[1]
    return unit if unit in (SECONDS if role == "time" else LENGTHS) else ""


def units_row(cells: list[str]) -> list[str] | None:
    """The units, if the cells have some and no number."""
    units = [unit_symbol(cell[:40].strip("#()[]\"' ")) for cell in cells]
    known = any(unit in (*SECONDS, *LENGTHS, "-") for unit in units)
    numbers = any(re.fullmatch(r"[-+−\d.,:]*\d[-+\d.,:e]*", unit) and unit != "1" for unit in units)
    return [unit.strip("-–1") for unit in units] if known and not numbers else None


Columns = str | Sequence[str] | Mapping[str, str | int]
_Given = list[str] | Mapping[str, str | int] | None
ASK_FOR_COLUMNS = (
    "Name the columns in order with columns= (--columns), as in 'frame,id,x,y' or 'id,time,-,x,y'."
)
SPACES = " "

_NUMBER = re.compile(r"[-+−]?(\d++([ '’\xa0\u202f,.]\d{3})*[.,]?\d*+|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_DELIMITERS = "\t;|," + SPACES  # commas come late, as they may be decimal marks
_MAX_TOP_LINES = 1000
_BLANK = ' \t,;|"'


@dataclass
class Header:
    first_row: int
    """The index of the first line of data."""
    delimiter: str
    width: int
    """Cells in the header row, or else in the first row of data."""
    names: list[str] = field(default_factory=list)
    """These are the cells of the header row, if there is one."""
    names_row: int | None = None
    roles: dict[str, int] = field(default_factory=dict)
    """Column indices by `time`, `frame`, `id`, `x` and `y`; empty if nothing names them."""
    units: dict[str, str] = field(default_factory=dict)
    fps: float | None = None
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
    """Return the delimiter with which the line is a row of at least `fewest` cells of data."""
    for delimiter in _DELIMITERS:
        cells = [cell for cell in split_cells(line, delimiter) if cell]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        needed = max(3, len(cells) - 1) if delimiter == SPACES else 2  # a title has spaces too
        # Split at its decimal commas, "1,5 2,5" would have the cell "5 2".
        splits_numbers = delimiter == "," and any(re.fullmatch(r"[-\d]++\s[-\d\s]++", cell) for cell in cells)
        if len(cells) >= fewest and numbers >= needed and not splits_numbers:
            return delimiter
    return None


def _heads_rows(lines: list[str], index: int, delimiter: str, names: list[str]) -> bool:
    """Tell whether names without an id are a header. A title or a comment may speak of time, x and y too."""
    in_comment = is_comment(lines[index])
    known = [found or is_measured(name) for name, found in zip(names, meanings(names), strict=False)]
    if in_comment and not all(known):
        return False
    for line in lines[index + 1 : index + _MAX_TOP_LINES]:
        if line.strip(_BLANK) and not is_comment(line) and not _units_in(line, delimiter):
            cells = split_cells(line, delimiter)
            may_be_prose = delimiter == SPACES or in_comment
            if may_be_prose and len(cells) != len(names):
                return False
            return any(map(_NUMBER.fullmatch, cells))
    return False


class _Names(NamedTuple):
    """A line that names the columns."""

    line: int
    delimiter: str
    cells: list[str]


def _names_in(lines: list[str], index: int, wanted: Sequence[str]) -> _Names | None:
    """Read that line as a header, which has the names that the user `wanted`, or names that we know."""
    line = lines[index]
    if "#" in line[:2]:
        line = line.strip(' "').lstrip("# ")
    for delimiter in _DELIMITERS:
        cells = split_cells(line, delimiter)
        if len(cells) < 3:
            continue
        roles = {found[0]: found for found in meanings(cells[:200]) if found}
        has_wanted = bool(wanted) and {name.lower() for name in wanted} <= {cell.lower() for cell in cells}
        if not (has_wanted or _is_complete(roles)):
            continue
        has_id = len(cells) > 3 and (has_wanted or "id" in roles)
        if has_id or _heads_rows(lines, index, delimiter, cells):
            return _Names(index, delimiter, cells)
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


def _find_roles(header: Header, where: str, columns: _Given, given: dict[str, int]) -> None:
    """Fill in `header.roles`: those that the user has `given`, and the others by the header's names."""
    names = header.names
    settled = set(given)
    if settled & {"time", "frame"}:
        settled |= {"time", "frame"}
    by_name = [] if header.listed else meanings(names)
    for index, found in enumerate(by_name):
        if found is None or found[0] in settled:
            continue
        role = found[0]
        if role in header.roles:
            twins = f"{names[header.roles[role]]!r} and {names[index]!r}"
            raise InputError(f"{where}: both {twins} could be the {role}. {ASK_FOR_COLUMNS}")
        header.roles[role] = index
    header.roles.update(given)

    indices = list(header.roles.values())
    are_inside = all(isinstance(index, int) and 0 <= index < header.width for index in indices)
    fits = are_inside and _is_complete(header.roles)
    if columns is not None and not (fits and len(set(indices)) == len(indices)):
        raise InputError(
            f"{where}: columns={columns!r} does not fit the {header.width} columns here. {ASK_FOR_COLUMNS}"
        )
    if names and not fits:
        raise InputError(
            f"{where}: cannot find time or frame, id, x and y in {names!r:.80}. {ASK_FOR_COLUMNS} "
            f"{KNOWN_FORMATS}"
        )


def _find_units(header: Header, where: str, given: dict[str, str], row_of_units: list[str]) -> None:
    """Fill in `header.units`: those that were `given`, or else those of the names or the row below."""
    for role in header.roles.keys() & {"time", "x", "y"}:
        index = header.roles[role]
        name = header.names[index] if index < len(header.names) else ""
        below = row_of_units[index] if index < len(row_of_units) else ""
        said = {unit_in(name, role), below} - {""}
        if role in given:
            header.units[role] = given[role]
        elif len(said) > 1:
            raise InputError(f"{where}: {name!r} has another unit in the row below. Keep the right one.")
        elif said:
            header.units[role] = said.pop()


def _units_in(line: str, delimiter: str) -> list[str] | None:
    line = line.lstrip("# ") if is_comment(line) else line
    return units_row(line[:100_000].split() if delimiter == SPACES else split_cells(line, delimiter))


def _read_notes(header: Header, notes: str) -> None:
    """Take the frame rate and the unit of length from titles and comments."""
    number = r"(\d+(?:[.,]\d+)?)"
    after_its_name = re.search(rf"(?:frame[ _]?rate|fps)\W{{1,12}}{number}", notes)
    rate = after_its_name or re.search(rf"(?<!\d){number} ?fps", notes)
    if rate:
        header.fps = float(rate[1].replace(",", "."))
    for word in re.findall(r"(?:\bunits?\W+|coordinates?\W+in |positions?\W+in |\(in )([a-z]+)", notes):
        if unit_symbol(word) in (*METRES, "px"):
            for axis in "xy":
                header.units.setdefault(axis, unit_symbol(word))


def _find_rows(path: Path, lines: list[str], columns: _Given) -> Header:
    """Find the first row of data, and a header above it whose names we know."""
    given = columns.values() if isinstance(columns, Mapping) else ()
    wanted = [name for name in given if isinstance(name, str)]
    fewest = 3 if columns is not None and len(columns) == 3 and not wanted else 4
    names = None
    for index, line in enumerate(lines[:_MAX_TOP_LINES]):
        if not line.strip(_BLANK):
            continue
        if names is not None and not is_comment(line) and not is_comment(lines[names.line]):
            # After a header come its rows, whatever they look like, but for a row of units.
            if not _units_in(line, names.delimiter):
                return Header(index, names.delimiter, len(names.cells), names.cells, names.line)
        elif found := _names_in(lines, index, wanted):
            names = found
        elif not is_comment(line) and (delimiter := _row_delimiter(line, fewest)):
            width = len(split_cells(line, delimiter))
            if names is None:
                return Header(index, delimiter, width)
            return Header(index, delimiter, width, names.cells, names.line)
    raise unknown_format(
        path,
        "it has no rows of data, with a time or frame, an id, x and y in each. A file of one person needs no "
        "id, but a header or columns= (--columns), as in 'time,x,y'",
    )


def _row_of_units(path: Path, lines: list[str], header: Header, above: list[int]) -> list[str]:
    """Return the units in the last of the lines `above` the data, if that is a row of units."""
    if len(above) < 2 or above[-1] == header.names_row:
        return []
    line = lines[above[-1]]
    units = _units_in(line, header.delimiter) or []
    has_places = header.delimiter != SPACES and not is_comment(line)  # so that missing cells shift no others
    if len(units) >= header.width or has_places:
        return units
    if units and not is_comment(line) and header.names_row is not None:
        cause = f"{len(units)} units for {header.width} columns. Write - for a column that has none."
        raise line_error(path, above[-1] + 1, cause)
    return []


def _find_unknown_names(path: Path, lines: list[str], header: Header, above: list[int], told: bool) -> None:
    """Take the last line `above` the data as a header of names that we do not know, if it fits the rows.

    If the user has `told` the columns, it may have gaps or be a comment. Its names may then still give units.
    """
    titles = [index for index in above if not is_comment(lines[index])]
    if not titles:
        cells = split_cells(lines[above[-1]].lstrip("# "), header.delimiter)
        if told and len(cells) == header.width:
            header.names = cells
        return

    line = lines[titles[-1]]
    words = line.split()
    if len(words) > 1 and all(map(_NUMBER.fullmatch, words)):
        raise line_error(path, titles[-1] + 1, f"{line!r:.80} has too few columns. Mend or remove the row.")
    cells = split_cells(line, header.delimiter)
    names_all = sum(map(bool, cells)) == header.width
    may_have_gaps = told or all(cells[1:])  # a row index has no name
    if names_all or (len(cells) == header.width and may_have_gaps):
        header.names = cells
        header.names_row = titles[-1]


def read_header(path: Path, lines: list[str], columns: Columns | None) -> Header:
    if isinstance(columns, str):
        columns = re.split(r"[,;\s]+", re.sub(r"\s+(?=[(\[])", "", columns.strip()))
    if columns is not None and not isinstance(columns, Mapping):
        columns = [str(word) for word in columns]

    # Where the data begin, and which of the lines above them have names and units.
    header = _find_rows(path, lines, columns)
    above = [index for index in range(header.first_row) if lines[index].strip(_BLANK)]
    units = _row_of_units(path, lines, header, above)
    if units:
        above.pop()
    if above and header.names_row is None:
        _find_unknown_names(path, lines, header, above, told=columns is not None)

    # What each column means.
    line = header.first_row if header.names_row is None else header.names_row
    where = f"{path}, line {line + 1}"
    given_roles, given_units = _given_roles(columns, header.names, header.width)
    header.listed = isinstance(columns, list)
    _find_roles(header, where, columns, given_roles)
    _find_units(header, where, given_units, units)

    notes = [
        lines[index][:10_000] for index in above if index != header.names_row or is_comment(lines[index])
    ]
    _read_notes(header, "\n".join(notes).lower())
    return header
