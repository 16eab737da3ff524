"""SUMO's floating car data, as XML or as the CSV that its converter makes.

A person who rides is written with the vehicle's position, and with its id only on request. Neither walks.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._traces.formats.table import roles_of, samples_of
from pass_gym._traces.header import Columns, read_header
from pass_gym._traces.marks import plain_numbers
from pass_gym._traces.rows import Rows
from pass_gym._traces.samples import (
    Samples,
    check_count,
    codes,
    keep_pedestrians,
    line_error,
    numbers,
    unknown_format,
)

_KINDS = ("person", "vehicle", "container")
_XML = re.compile(r"\s*+<(\?xml|!--|!DOCTYPE|fcd-export|[\w:-]++[^>\n]*+>\s*+<)")
_DEEPEST = 20


class _Positions:
    """The samples of all kinds, as text."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines = list[int]()
        self.walking = list[bool]()
        self.cells: list[Any] = []
        self._vehicle: tuple[Any, ...] = ()

    def add(self, line: int, kind: str, time: Any, name: Any, x: Any, y: Any, rides: Any) -> None:
        if not name:
            raise line_error(self.path, line, f"this {kind} has no id. Mend or remove it.")
        if kind == "vehicle":
            self._vehicle = time, x, y
        self.cells += time, f"{kind} {name}", x, y
        self.lines.append(line)
        self.walking.append(kind == "person" and not rides and (time, x, y) != self._vehicle)

    def samples(self, name: str, columns: Iterable[str], in_table: bool) -> Samples:
        path = self.path
        lines = self.lines
        cells = [self.cells[at::4] for at in (0, 2, 3)]
        if not lines:
            raise InputError(
                f"{path} has no person and no vehicle in any time step. Check the simulation's output."
            )
        if in_table:
            cells = plain_numbers(cells, lambda row, cause: line_error(path, lines[row], cause))
        ticks, x, y = (
            numbers(path, one, lines, role) for one, role in zip(cells, ("time", "x", "y"), strict=True)
        )
        where = dict(zip(("time", "id", "x", "y"), columns, strict=True))
        samples = Samples(name, ticks, codes(self.cells[1::4]), np.column_stack([x, y]), lines, where)
        samples.units["time"] = "s"
        return keep_pedestrians(samples, np.array(self.walking))


def read_xml(path: Path, text: str) -> Samples | None:
    if not _XML.match(text):
        return None
    if re.search(r'<fcd-output\.geo value="(?!false)', text[:100_000]):
        raise InputError(
            f"{path} has longitude and latitude. Run SUMO without --fcd-output.geo to get metres."
        )
    parser = expat.ParserCreate()
    positions = _Positions(path)
    within = list[str]()
    time = None
    start = text.index("<")
    skipped = text.count("\n", 0, start)

    def begin(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if not within and tag != "fcd-export":
            raise unknown_format(path, f"it is XML with the root {tag!r:.40}, where SUMO's has 'fcd-export'")
        if tag in _KINDS:
            get = attributes.get
            line = parser.CurrentLineNumber + skipped
            rides = get("vehicle") or within[-1] == "vehicle"
            positions.add(line, tag, time, get("id"), get("x"), get("y"), rides)
        elif tag == "timestep":
            time = attributes.get("time")
        elif len(within) > _DEEPEST:
            raise unknown_format(path, "its elements are nested far deeper than SUMO's")
        within.append(tag)

    def refuse_entities(*_: Any) -> None:
        raise InputError(f"{path} declares a DOCTYPE, whose entities could grow without limit. Remove it.")

    parser.StartElementHandler = begin
    parser.EndElementHandler = lambda _: within.pop()
    parser.StartDoctypeDeclHandler = refuse_entities
    check_count(path, sum(text.count("<" + kind) for kind in _KINDS))
    try:
        parser.Parse(text[start:], True)
    except expat.ExpatError as error:
        cause = (
            f"the XML is broken or cut off ({expat.ErrorString(error.code)}). Let SUMO finish, or mend it."
        )
        raise line_error(path, error.lineno + skipped, cause) from None
    return positions.samples(
        "SUMO floating car data, XML", (f"attribute {n!r}" for n in ("time", "id", "x", "y")), False
    )


def read_csv(path: Path, lines: list[str], columns: Columns | None) -> Samples | None:
    """`columns` may choose a kind. Else they are all read, and the persons taken."""
    top = next((line.lower() for line in lines[:1000] if "timestep_time" in line[:10_000].lower()), "")
    kinds = [kind for kind in _KINDS if all(f"{kind}_{part}" in top for part in ("id", "x", "y"))]
    if not kinds:
        return None
    wanted = {"time": "timestep_time", **{role: f"{kinds[0]}_{role}" for role in ("id", "x", "y")}}
    header = read_header(path, lines, wanted if columns is None else columns)
    if columns is not None:
        roles = roles_of(header, None)
        rows = Rows(path, lines, header, list(roles.values()), sparse=True)
        places = zip(*(rows.cells[roles[role]] for role in list(roles)[1:]), strict=True)
        rows.keep([any(cells) for cells in places])
        return samples_of("a table", rows, header, roles)
    at = {name.lower(): index for index, name in enumerate(header.names)}
    parts = {kind: [at.get(f"{kind}_{part}", -1) for part in ("id", "x", "y")] for kind in kinds}
    parts = {
        kind: indices for kind, indices in reversed(parts.items()) if -1 not in indices
    }  # vehicles first
    time = at["timestep_time"]
    ride = at.get("person_vehicle")
    used = [
        time,
        *(index for indices in parts.values() for index in indices),
        *([] if ride is None else [ride]),
    ]
    rows = Rows(path, lines, header, used, sparse=True)
    positions = _Positions(path)
    each = [(kind, [rows.cells[index] for index in indices]) for kind, indices in parts.items()]
    times = rows.cells[time]
    rides = [""] * len(rows.lines) if ride is None else rows.cells[ride]
    for row, line in enumerate(rows.lines):
        for kind, (names, xs, ys) in each:
            if names[row] or xs[row] or ys[row]:
                positions.add(
                    line, kind, times[row], names[row].strip(), xs[row], ys[row], rides[row].strip()
                )
    return positions.samples(
        "SUMO floating car data, CSV", (f"column {name!r}" for name in wanted.values()), True
    )
