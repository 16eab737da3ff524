"""From a file to a `Trace`: settles what the columns mean, and checks that the result is plausible."""

import os
from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice, real
from pass_gym._base.text import read_text
from pass_gym._traces.header import (
    ASK_FOR_COLUMNS,
    METRES,
    SECONDS,
    Columns,
    Header,
    read_header,
    unit_symbol,
)
from pass_gym._traces.rows import Rows
from pass_gym._traces.trace import Trace

MAX_MEGABYTES, MAX_LINES = 400, 5_000_000
_FASTEST_MEDIAN, _SLOWEST_TENTH = 3.5, 0.25  # m/s: of all samples, and of the fastest tenth
_ABSENCE_SAMPLES, _ABSENCE_SECONDS = 10, 5.0


def load_trace(
    path: str | os.PathLike[str],
    *,
    columns: Columns | None = None,
    fps: float | None = None,
    unit: str | float | None = None,
    check_speeds: bool = True,
) -> Trace:
    """Read recorded pedestrians, to pass as `mobility=`.

    The file is a delimited table with a header, ETH/UCY text or Jülich/PedPy text. An argument overrides
    what the file says.

    Args:
        columns: Their meanings in order, as in `"frame,id,x,y"`, where any other word skips a column; or a
            dict from `time` or `frame`, `id`, `x` and `y` to header names or indices.
        fps: Frames per second, for a file that counts frames.
        unit: Of x and y: `"m"`, `"cm"`, `"mm"`, `"km"`, `"ft"`, `"in"`, or the metres in one unit. If
            neither it nor the file says, metres.
        check_speeds: Refuse speeds that pedestrians do not have, since they point to a misreading.
    """
    path, fps = Path(path), None if fps is None else real("fps", fps, 1e-6, 1e9)
    text = read_text(path, MAX_MEGABYTES)
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"{path} has more than the limit of {MAX_LINES:,} lines. Thin it out, or cut it down."
        )
    lines = text.split("\n")
    header = read_header(path, lines, columns)
    roles = header.roles or {"frame": 0, "id": 1, "x": 2, "y": 3}
    clock = "frame" if "frame" in roles and (fps is not None or "time" not in roles) else "time"
    rows = Rows(path, lines, header, [roles[role] for role in (clock, "id", "x", "y")])
    rows.check_decimal_marks([roles[role] for role in (clock, "x", "y")])
    points = np.column_stack([rows.numbers(roles[axis], axis) for axis in "xy"])
    if not header.roles:
        roles = _order_by_continuity(rows, points)
    seconds, reading = _seconds_per_tick(path, header, clock, fps)
    times, people = rows.numbers(roles[clock], clock), rows.labels(roles["id"])
    metres = [
        _metres_per_unit(path, header.units.get(axis) or header.units.get(other), unit)
        for axis, other in ("xy", "yx")
    ]
    trace, speeds = _assemble(rows, (times - times.min()) * seconds, people, points * metres)
    if check_speeds and (trace.median_speed > _FASTEST_MEDIAN or np.quantile(speeds, 0.9) < _SLOWEST_TENTH):
        order = ", ".join(sorted((clock, "id", "x", "y"), key=roles.__getitem__))
        raise InputError(
            f"{path}: the median speed would be {trace.median_speed:.3g} m/s, which is implausible for "
            f"pedestrians. It was read as {order}, with {reading} and {metres[0]:g} m to a unit. Correct "
            "that with unit= (--unit), fps= (--fps) or columns= (--columns), or accept it with "
            "check_speeds=False (--no-check-speeds)."
        )
    return trace


def _order_by_continuity(rows: Rows, points: Array) -> dict[str, int]:
    """ETH/UCY has frame, id, x, y and Jülich id, frame, x, y, z. Only the right order gives short steps."""
    first, second = rows.numbers(0, "column 1"), rows.numbers(1, "column 2")

    def typical_step(frames: Array, people: Array) -> float:
        order = np.lexsort((frames, people))
        steps = np.linalg.norm(np.diff(points[order], axis=0), axis=1)[np.diff(people[order]) == 0]
        return float(np.median(steps)) if len(steps) else np.nan

    frame_first, id_first = typical_step(first, second), typical_step(second, first)
    if rows.filled == 4 and 2 * frame_first < id_first:
        return {"frame": 0, "id": 1, "x": 2, "y": 3}
    if rows.filled in (4, 5) and 2 * id_first < frame_first:
        return {"id": 0, "frame": 1, "x": 2, "y": 3}
    raise rows.error(
        0, f"there is no header, and the order of the {rows.filled} columns is unclear. {ASK_FOR_COLUMNS}"
    )


def _seconds_per_tick(path: Path, header: Header, clock: str, fps: float | None) -> tuple[float, str]:
    """And the same in words."""
    if clock == "frame":
        if not (fps := fps or header.fps):
            raise InputError(
                f"{path} counts frames but does not give the frame rate. Give it with fps= (--fps)."
            )
        return 1 / fps, f"{fps:g} frames a second"
    unit, mend = (
        header.units.get("time", "s"),
        "If it counts frames or ticks, call it 'frame' in columns= and give fps=.",
    )
    if fps is not None:
        raise InputError(f"{path} has a time column, so fps= (--fps) does not apply. {mend}")
    if unit not in (*SECONDS, "utc"):
        raise InputError(f"{path} gives time in the unknown unit {unit!r}. {mend}")
    return SECONDS.get(unit, 1.0), f"time in {unit}"


def _metres_per_unit(path: Path, in_file: str | None, given: str | float | None) -> float:
    if given is None:
        if (in_file or "m") not in METRES:
            raise InputError(
                f"{path} gives positions in {in_file!r}. Give the metres in one with unit= (--unit)."
            )
        return METRES[in_file or "m"]
    if isinstance(given, str):
        try:
            given = float(given)
        except ValueError:
            return METRES[choice("unit", unit_symbol(str(given)), METRES)]
    return real("unit", given, 1e-9, 1e6)


def _assemble(rows: Rows, times: Array, people: Array, points: Array) -> tuple[Trace, Array]:
    """The trace, and the speeds between its samples."""
    order = np.lexsort((times, people))
    repeated = (np.diff(people[order]) == 0) & (np.diff(times[order]) == 0)
    if (clash := repeated & np.diff(points[order], axis=0).any(axis=1)).any():
        earlier, later = order[clash.argmax() :][:2]
        cause = f"this person is somewhere else at the same time on line {rows.lines[earlier]}."
        raise rows.error(later, f"{cause} Remove one row, or check columns= (--columns).")
    order = order[np.append(True, ~repeated)]
    times, people, points = times[order], people[order], points[order]
    gaps, linked = np.diff(times), np.diff(people) == 0
    if not linked.any():
        raise InputError(f"{rows.path}: nobody appears at two different times. Check columns= (--columns).")
    linked &= gaps <= max(_ABSENCE_SAMPLES * np.median(gaps[linked]), _ABSENCE_SECONDS)
    speeds = np.linalg.norm(np.diff(points, axis=0), axis=1)[linked] / gaps[linked]
    firsts = np.flatnonzero(np.append(True, ~linked))
    return Trace(times, points, firsts, int(people.max()) + 1, float(np.median(speeds))), speeds
