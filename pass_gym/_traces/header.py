"""What the top of a trace file says: its delimiter, which column is which, its units and its frame rate."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pass_gym._base.checks import InputError, choice

Columns = str | Sequence[str] | Mapping[str, str | int]
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
ASK_FOR_COLUMNS = (
    "Name the columns in order with columns= (--columns), as in 'frame,id,x,y' or 'id,time,-,x,y'."
)
SPACES = " "

_PERSON = "pers|person|ped|pedestrian|agent|track|user|object|obj|target|subject|traj|trajectory"
_NAMES = {
    "time": "t|time|timestamp|datetime|seconds|secs?",
    "frame": "fr|frames?(id|no|nr|num|number|index|idx)?",
    "id": f"id|pid|({_PERSON})(id|no|nr|number)?",
    **{
        axis: f"(pos|position|loc|coord|world|center|centre)?{axis}(pos|position|coord|coordinate)?"
        for axis in "xy"
    },
}
_SPELLINGS = {
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "ft": "feet|foot",
    "px": "pixels?",
    "s": "secs?|seconds?",
    "ms": "msec|millis|milliseconds?",
    "us": "µs|μs|microseconds?",
    "min": "minutes?",
}
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MAX_TOP_LINES = 1000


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


def unit_symbol(word: str) -> str:
    word = word.strip().lower()
    return next((symbol for symbol, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), word)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    return [
        cell.strip()
        for cell in next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _meaning(cell: str) -> tuple[str, str] | None:
    """The role and the unit in a name like `Pos X (cm)`, `x/cm` or `time_ms`."""
    cell = cell.lower().strip("#\"' ")
    known = "|".join([*METRES, *SECONDS, *_SPELLINGS, *_SPELLINGS.values()])
    parts = re.fullmatch(r"(.+?)\s*[(\[/](?:in )?([^)\]]*)[)\]]?", cell) or re.fullmatch(
        rf"(.+?)[ _](?:in[ _])?({known})", cell
    )
    name, unit = (parts[1], unit_symbol(parts[2])) if parts else (cell, "")
    name = re.sub(r"[\W_]", "", name)
    return next(((role, unit) for role, pattern in _NAMES.items() if re.fullmatch(pattern, name)), None)


def _is_complete(roles: Mapping[str, object]) -> bool:
    return {"id", "x", "y"} <= roles.keys() and ("time" in roles or "frame" in roles)


def _row_delimiter(line: str) -> str | None:
    """The delimiter with which the line is a row of data. Commas come late, as they may be decimal."""
    for delimiter in "\t;|," + SPACES:
        cells = [cell for cell in _split(line, delimiter) if cell]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        spaced = delimiter == "," and any(re.fullmatch(r"[-\d]+\s+[-\d\s]+", cell) for cell in cells)
        if (
            len(cells) >= 4
            and not spaced
            and numbers >= (max(3, len(cells) - 1) if delimiter == SPACES else 2)
        ):
            return delimiter
    return None


def _names_in(line: str, wanted: Sequence[str]) -> tuple[str, list[str]] | None:
    """The delimiter and the cells, if the line is a header."""
    for delimiter in "\t;|," + SPACES:
        cells = _split(line.strip(' "').lstrip("# ") if "#" in line[:2] else line, delimiter)
        roles = {found[0]: cell for cell in cells[:200] if (found := _meaning(cell[:80]))}
        named = wanted and {name.lower() for name in wanted} <= {cell.lower() for cell in cells}
        if len(cells) >= 4 and (_is_complete(roles) or named):
            return delimiter, cells
    return None


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment."""
    return bool(re.match(r'[ \t"]*#(?!N/A|[A-Z/0]{3,6}[!?])', line))


def _given_roles(columns: Columns | None, names: list[str]) -> dict[str, int]:
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        roles, lowered = {}, [name.lower() for name in names]
        for role, column in columns.items():
            if isinstance(column, str):
                column = lowered.index(choice("column", column.lower(), lowered))
            roles[choice("key of columns", role, _NAMES)] = column
        return roles
    words = re.split(r"[,;\s]+", columns.strip()) if isinstance(columns, str) else columns
    found = [(meaning[0], index) for index, word in enumerate(words) if (meaning := _meaning(str(word)))]
    if len(dict(found)) < len(found) or not _is_complete(dict(found)):
        raise InputError(
            f"columns={columns!r} must have id, x, y and time or frame, each once. {ASK_FOR_COLUMNS}"
        )
    return dict(found)


def _resolve(header: Header, where: str, names: list[str], columns: Columns | None) -> None:
    given, meanings = _given_roles(columns, names), [_meaning(name[:80]) for name in names]
    if columns is None or isinstance(columns, Mapping):
        settled = {*given, *(("time", "frame") if given.keys() & {"time", "frame"} else ())}
        for index, meaning in enumerate(meanings):
            if meaning and meaning[0] not in settled and header.roles.setdefault(meaning[0], index) != index:
                twins = f"{names[header.roles[meaning[0]]]!r} and {names[index]!r}"
                raise InputError(f"{where}: both {twins} could be the {meaning[0]}. {ASK_FOR_COLUMNS}")
    header.roles.update(given)
    indices = list(header.roles.values())
    valid = all(isinstance(index, int) and 0 <= index < header.width for index in indices)
    if columns is not None and not (
        _is_complete(header.roles) and valid and len(set(indices)) == len(indices)
    ):
        raise InputError(
            f"{where}: columns={columns!r} does not fit the {header.width} columns here. {ASK_FOR_COLUMNS}"
        )
    for role, index in header.roles.items():
        if index < len(meanings) and (meaning := meanings[index]) and meaning[1] and role == meaning[0]:
            header.units[role] = meaning[1]


def _read_notes(header: Header, notes: str) -> None:
    number = r"(\d+(?:[.,]\d+)?)"
    if rate := re.search(rf"(?:frame[ _]?rate|fps)\W{{1,12}}{number}", notes) or re.search(
        rf"{number} ?fps", notes
    ):
        header.fps = float(rate[1].replace(",", "."))
    for word in re.findall(r"(?:\bunits?\W+|coordinates?\W+in |positions?\W+in |\(in )([a-z]+)", notes):
        if unit_symbol(word) in (*METRES, "px"):
            header.units.update({axis: header.units.get(axis, unit_symbol(word)) for axis in "xy"})


def read_header(path: Path, lines: list[str], columns: Columns | None) -> Header:
    wanted = (
        [name for name in columns.values() if isinstance(name, str)] if isinstance(columns, Mapping) else []
    )
    named, named_at, header = None, 0, None
    for index, line in enumerate(lines[:_MAX_TOP_LINES]):
        if not line.strip(' \t,;|"'):
            continue
        if not is_comment(line) and named is not None and not is_comment(lines[named_at]):
            header = Header(index, named[0], len(named[1]))
        elif (found := _names_in(line, wanted)) is not None:
            named, named_at = found, index
        elif not is_comment(line) and (delimiter := _row_delimiter(line)):
            header = Header(index, delimiter, len(_split(line, delimiter)))
        if header is not None:
            break
    if header is None:
        raise InputError(
            f"{path} has no rows of data. A trace has a row of time or frame, id, x and y for each sample."
        )
    _resolve(
        header,
        f"{path}, line {(named_at if named else header.first_row) + 1}",
        named[1] if named else [],
        columns,
    )
    above = [line for line in lines[: header.first_row] if line.strip(' \t,;|"') and not is_comment(line)]
    if above and not named:
        where = f"{path}, line {lines.index(above[-1]) + 1}"
        if len(above[-1].split()) > 1 and all(_NUMBER.fullmatch(cell) for cell in above[-1].split()):
            raise InputError(f"{where}: {above[-1]!r:.80} has too few columns. Mend or remove the row.")
        if not header.roles and sum(map(bool, _split(above[-1], header.delimiter))) == header.width:
            raise InputError(
                f"{where}: cannot find time or frame, id, x and y in {above[-1]!r:.80}. {ASK_FOR_COLUMNS}"
            )
    _read_notes(
        header,
        "\n".join(
            line
            for index, line in enumerate(lines[: header.first_row])
            if is_comment(line) or not named or index != named_at
        ).lower(),
    )
    return header
