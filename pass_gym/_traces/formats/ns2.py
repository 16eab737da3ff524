"""ns-2 movement files, with the meaning that ns-3's manual gives their commands.

A node heads for its destination until it arrives and pauses, gets another, or is put somewhere by `set`.
"""

import math
import re
from pathlib import Path

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._traces.samples import LARGEST, Samples, line_error

_SIGN = re.compile(r"(?m)^[ \t]*+\$(node_?\(\d+\)[ \t]+set|ns_?[ \t]+at|god_?)[ \t]")
_COMMAND = re.compile(
    r'\s*+(?:\$ns_?\s++at\s++(\S++)\s++["{]?\s*+)?\\?\$node_?\((\d{1,18})\)\s++'
    r'(?:setdest\s++(\S++)\s++(\S++)\s++(?:\S++\s++(?=[-+.\d]))?|set\s++([XYZ])_\s++)([^\s";}]++)\s*+["}]?\s*+(?:;?\s*+#.*|;\s*+)?'
)
_OTHER = re.compile(r'\s*+(#.*|(\$ns_?\s++at\s++\S++\s++"?\s*+)?\$god_?\s.*)?')
_Command = tuple[float, int, str | None, float, float, float]
"""Time, line, and either the axis to set with its value last, or None with a destination and a speed."""


def _commands(path: Path, lines: list[str]) -> dict[int, list[_Command]]:
    """By node. Those that are not scheduled have the time −1."""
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


def read(path: Path, text: str) -> Samples | None:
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
