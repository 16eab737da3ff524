"""BonnMotion's `.movements`: a line for each node, with each waypoint's time, x, y and, after `#3D`, z."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pass_gym._traces.samples import MAX_SAMPLES, Samples, check_count, line_error, numbers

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


def read(path: Path, text: str) -> Samples | None:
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
