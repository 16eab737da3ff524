"""Readers of what mobility simulators write. Each gives `Samples`, or None for a text of another format."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._traces.header import Columns, read_header
from pass_gym._traces.rows import Rows, plain_numbers
from pass_gym._traces.samples import (
    LARGEST,
    MAX_SAMPLES,
    Samples,
    check_count,
    codes,
    keep_pedestrians,
    line_error,
    numbers,
    unknown_format,
)
from pass_gym._traces.tables import roles_of, samples_of

# SUMO's floating car data, as XML or as the CSV that its converter makes.
#
# A person who rides is written with the vehicle's position, and with its id only on request. Neither walks.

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

    def add(
        self, line: int, kind: str, time: object, name: object, x: object, y: object, rides: object
    ) -> None:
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


def read_sumo_xml(path: Path, text: str) -> Samples | None:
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

    def refuse_entities(*_: object) -> None:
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


def read_sumo_csv(path: Path, lines: list[str], columns: Columns | None) -> Samples | None:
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


# ns-2 movement files, with the meaning that ns-3's manual gives their commands.
#
# A node heads for its destination until it arrives and pauses, gets another, or is put somewhere by `set`.

_SIGN = re.compile(r"(?m)^[ \t]*+\$(node_?\(\d+\)[ \t]+set|ns_?[ \t]+at|god_?)[ \t]")
_COMMAND = re.compile(
    r'\s*+(?:\$ns_?\s++at\s++(\S++)\s++["{]?\s*+)?\\?\$node_?\((\d{1,18})\)\s++'
    r'(?:setdest\s++(\S++)\s++(\S++)\s++(?:\S++\s++(?=[-+.\d]))?|set\s++([XYZ])_\s++)([^\s";}]++)\s*+["}]?\s*+(?:;?\s*+#.*|;\s*+)?'
)
_OTHER = re.compile(r'\s*+(#.*|(\$ns_?\s++at\s++\S++\s++"?\s*+)?\$god_?\s.*)?')
_Command = tuple[float, int, str | None, float, float, float]
"""Time, line, and either the axis to set with its value last, or None with a destination and a speed."""


def _commands(path: Path, lines: list[str]) -> dict[int, list[_Command]]:
    """Read the commands of each node. Those that are not scheduled have the time −1."""
    nodes: dict[int, list[_Command]] = {}
    for number, line in enumerate(lines, 1):
        if not (found := _COMMAND.fullmatch(line)):
            if _OTHER.fullmatch(line):
                continue
            raise line_error(
                path, number, f"{line!r:.80} is no ns-2 `set` or `setdest` command. Mend or remove it."
            )
        at, node, x, y, axis, last = found.groups()
        try:
            time = float(at or 0)
            x = float(x or 0)
            y = float(y or 0)
            value = float(last)
        except ValueError:
            time = x = y = value = math.nan
        if not (time + abs(x) + abs(y) + abs(value) < LARGEST and time >= 0 and (axis or value >= 0)):
            cause = f"{line!r:.80} needs finite numbers, with no negative time or speed. Mend or remove it."
            raise line_error(path, number, cause)
        commands = nodes.setdefault(int(node), [])
        if axis != "Z":
            commands.append((-1.0 if axis and not at else time, number, axis, x, y, value))
    return nodes


def _waypoints(path: Path, node: int, commands: list[_Command], out: list[float]) -> None:
    """Add time, x, y and line for each."""
    commands.sort()
    start = {axis: value for time, _, axis, _, _, value in commands if axis and time <= 0}
    if len(start) < 2:
        raise InputError(f"{path}: node {node} has no start. Add `$node_({node}) set X_ ...`, and Y_.")
    now = 0.0
    x = start["X"]
    y = start["Y"]
    arrival = 0.0
    goal_x = x
    goal_y = y
    line = commands[0][1]
    out += now, x, y, line
    for time, number, axis, to_x, to_y, value in commands:
        if axis and time <= 0:
            continue
        if time > now:
            if arrival <= time:
                x = goal_x
                y = goal_y
                if now < arrival < time * (1 - 1e-12):
                    out += arrival, x, y, line
            else:
                share = (time - now) / (arrival - now)
                x, y = x + share * (goal_x - x), y + share * (goal_y - y)
            now = time
            out += now, x, y, number
        if axis:
            x, y = (value, y) if axis == "X" else (x, value)
            out += now, x, y, number
        goal_x, goal_y = (to_x, to_y) if value and not axis else (x, y)
        arrival = now + math.hypot(goal_x - x, goal_y - y) / (value or 1)
        line = number
        if not arrival < LARGEST:
            raise line_error(
                path, number, "at this speed the node never arrives. Mend or remove the command."
            )
    if arrival > now:
        out += arrival, goal_x, goal_y, line


def read_ns2(path: Path, text: str) -> Samples | None:
    if not _SIGN.search(text, 0, 200_000):
        return None
    flat = list[float]()
    counts = []
    for node, commands in _commands(path, text.split("\n")).items():
        _waypoints(path, node, commands, flat)
        counts.append(len(flat) // 4)
    if not flat:
        raise InputError(f"{path} has no node. Check that it is the file you mean.")
    table = np.reshape(flat, (-1, 4))
    people = np.repeat(np.arange(len(counts)), np.diff(counts, prepend=0))
    return Samples(
        "ns-2 movements", table[:, 0], people, table[:, 1:3], table[:, 3].astype(int), waypoints=True
    )


# BonnMotion's `.movements`: a line for each node, with each waypoint's time, x, y and, after `#3D`, z.

_TOP_LINES = 50


def _nodes(text: str) -> Iterator[re.Match[str]]:
    return re.finditer(r"(?m)^[^\S\n]*+[^#\s].*", text)


def _looks_right(text: str) -> bool:
    """A table of 6 or 9 columns has triples too. But its rows are alike, and do not all start at one time."""
    top = [line[0][:3000].split()[:60] for line in itertools.islice(_nodes(text), _TOP_LINES)]
    try:
        times = [[float(cell) for cell in cells[::3]] for cells in top]
    except ValueError:
        return False
    fitting = sum(len(cells) % 3 == 0 and row == sorted(row) for cells, row in zip(top, times, strict=True))
    if 2 * fitting < len(top) or not top or max(map(len, top)) < 6:
        return False
    last = text.rstrip().rpartition("\n")[2][:3000].split()[0]
    together = len({row[0] for row in times}) == 1 and (last == top[0][0] or last.startswith("#"))
    return together or len(set(map(len, top))) > 1 or len(top[0]) > 30


def read_bonnmotion(path: Path, text: str) -> Samples | None:
    width = 4 if re.match(r"\s*+#3D[ \t]*\n", text) else 3
    if width == 3 and not _looks_right(text):
        return None
    cells = list[str]()
    counts = []
    lines = []
    line = 1
    at = 0
    for node in _nodes(text):
        line = line + text.count("\n", at, node.start())
        at = node.start()
        if len(node[0]) > MAX_SAMPLES:  # before a list of that size is made
            check_count(path, (node[0].count(" ") + node[0].count("\t")) // (width + 1))
        cells += (own := node[0].split())
        if len(own) % width:
            cause = (
                f"{len(own)} numbers are no whole BonnMotion waypoints of {width} each. Mend or remove the "
                f"line."
            )
            raise line_error(path, line, cause)
        check_count(path, len(cells) // width)
        counts.append(len(own) // width)
        lines.append(line)
    if not cells:
        return None
    where = np.repeat(lines, counts)
    people = np.repeat(np.arange(len(counts)), counts)
    times, x, y = (numbers(path, cells[at::width], where, role) for at, role in enumerate(("time", "x", "y")))
    if (back := (np.diff(times) < 0) & (np.diff(people) == 0)).any():
        cause = "the times of the waypoints go backward. If they have z too, put #3D on the first line."
        raise line_error(path, where[back.argmax()], cause)
    return Samples("BonnMotion", times, people, np.column_stack([x, y]), where, waypoints=True)
