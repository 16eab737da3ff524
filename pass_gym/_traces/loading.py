"""From a file to a `Trace`: tells its format, settles its units, and checks that the result is plausible."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice, real
from pass_gym._base.files import NotTextError, read_text
from pass_gym._traces.header import METRES, Columns, read_header, unit_symbol
from pass_gym._traces.mobility import Trace
from pass_gym._traces.plausibility import (
    NAME_THE_UNIT,
    Speeds,
    check_scale,
    is_assumed,
    judge,
    seconds_per_tick,
)
from pass_gym._traces.samples import KNOWN_FORMATS, Samples, line_error, unknown_format
from pass_gym._traces.simulators import read_bonnmotion, read_ns2, read_sumo_csv, read_sumo_xml
from pass_gym._traces.tables import read_ind, read_stanford, read_table, read_trajnet

MAX_MEGABYTES, MAX_LINES = 400, 5_000_000
_LONGEST_ROW = 1_000_000
_ABSENCE_SAMPLES = 10
_ABSENCE_SECONDS = 5.0
_PAUSE_METRES = 0.5


def load_trace(
    path: str | os.PathLike[str],
    *,
    columns: Columns | None = None,
    fps: float | None = None,
    unit: str | float | None = None,
    check_speeds: bool = True,
) -> Trace:
    """Read recorded pedestrians, to pass as `mobility=`.

    The format is told from the content, which may be gzipped: a table with a header; ETH/UCY, ETH obsmat,
    Jülich/PedPy or Stanford Drone text; inD CSV; SUMO floating car data; ns-2 movements; BonnMotion; or
    TrajNet++. An argument overrides what the file says.

    Times may be numbers, ISO 8601 or H:MM:SS. Numbers without a unit are seconds, unless they make a date of
    this century in a finer unit. A gap of over 5 s and ten samples means that a person has left, unless it
    ends within 0.5 m of where it began.

    Args:
        columns: For a table. Their meanings in order, as in `"frame,id,x,y"`, where any other word skips a
            column; or a dict from `time` or `frame`, `id`, `x` and `y` to header names or indices. A unit in
            a name counts, as in `x_ft` or `time_ms`. A table without an id is of one person.
        fps: Frame numbers per second, for a file that counts frames.
        unit: Of x and y: `"m"`, `"cm"`, `"mm"`, `"km"`, `"ft"`, `"in"`, or the metres in one unit. If
            neither it nor the file says, metres, unless people would then go at over 2 m/s.
        check_speeds: Refuse speeds that pedestrians do not have. In a file that names no units, also refuse
            a scene over 400 m across. Both point to a misreading.
    """
    path = Path(path)
    fps = None if fps is None else real("fps", fps, 1e-6, 1e9)
    samples = _read(path, columns, fps)
    seconds, clock = seconds_per_tick(path, samples, fps)
    metres = [
        _metres_per_unit(path, samples.units.get(axis) or samples.units.get(other), unit)
        for axis, other in ("xy", "yx")
    ]
    with np.errstate(all="ignore"):  # absurd numbers end in the speed check
        trace, speeds, interval = _assemble(path, samples, seconds, metres)
    where = "".join(f"{role} in {place}, " for role, place in samples.columns.items())
    lengths = " and ".join(f"{one:g} m" for one in dict.fromkeys(metres))
    trace.reading = " ".join(
        [f"It was read as {samples.format}, with {where}{clock} and {lengths} to a unit.", *samples.notes]
    )
    trace.left_out = samples.left_out
    if check_speeds and speeds.fault:
        hint = f" {NAME_THE_UNIT}" if is_assumed(samples) else ""
        raise InputError(
            f"{path}: {speeds.fault}, which is implausible for pedestrians. {trace.reading} Correct that "
            "with unit= (--unit), fps= (--fps) or columns= (--columns), or accept it with check_speeds=False "
            f"(--no-check-speeds).{hint}"
        )
    has_unit = unit is not None or samples.in_metres or bool(samples.units.keys() & {"x", "y"})
    if check_speeds and not has_unit:
        if is_assumed(samples):
            check_scale(path, interval, max(trace.size))
        if speeds.running:
            raise InputError(
                f"{path} names no unit of length. In metres, people would go at {speeds.running:.3g} m/s, "
                f"which is too fast for a walk. {trace.reading} Give the unit with unit= (--unit), as 'ft', "
                "or as 'm' if they do run."
            )
    for axis, extent in zip("xy", trace.size, strict=True):
        if extent == 0:
            place = samples.columns.get(axis)
            warnings.warn(
                f"{path}: {axis}{f', read from {place},' if place else ''} never changes, so everyone stays "
                f"on one line. If that is a height, name the right column with columns= (--columns).",
                stacklevel=2,
            )
    return trace


def _read(path: Path, columns: Columns | None, fps: float | None) -> Samples:
    try:
        text = read_text(path, MAX_MEGABYTES, MAX_LINES)
    except NotTextError as error:
        raise InputError(f"{error} {KNOWN_FORMATS}") from None
    if samples := read_sumo_xml(path, text) or read_ns2(path, text) or read_trajnet(path, text, fps):
        if columns is not None:
            raise InputError(
                f"{path} is {samples.format}, which has no columns. Leave out columns= (--columns)."
            )
        return replace(samples, in_metres=True)
    if columns is None and (samples := read_bonnmotion(path, text)):
        return replace(samples, in_metres=True)
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_ROW:
        raise unknown_format(path, f"it has a line of over {_LONGEST_ROW:,} characters, which no table has")
    if samples := read_sumo_csv(path, lines, columns):
        return replace(samples, in_metres=True)
    header = read_header(path, lines, columns)
    if samples := read_stanford(path, lines, header, fps):
        return samples
    if columns is None and (samples := read_ind(path, lines, header, fps)):
        return replace(samples, in_metres=True)
    return read_table(path, lines, header, fps)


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


def _with_last_stays(times: Array, people: Array, points: Array, lines: Array) -> list[Array]:
    """Each node stays at its last waypoint until the file's end."""
    lasts = np.flatnonzero(np.append(np.diff(people) != 0, True))
    added = np.full(len(lasts), times.max()), people[lasts], points[lasts], lines[lasts]
    return [np.concatenate(pair) for pair in zip((times, people, points, lines), added, strict=True)]


def _assemble(
    path: Path, samples: Samples, seconds: float, metres: list[float]
) -> tuple[Trace, Speeds, float]:
    """The trace, its speeds, and the median seconds between a person's samples."""
    times = (samples.ticks - samples.ticks.min()) * seconds
    people = samples.people
    points = samples.points * metres
    lines = np.asarray(samples.lines)
    if samples.waypoints:
        times, people, points, lines = _with_last_stays(times, people, points, lines)
    order = np.lexsort((times, people))
    at_once = (np.diff(people[order]) == 0) & (np.diff(times[order]) == 0)
    jumps = at_once & np.diff(points[order], axis=0).any(axis=1)
    if jumps.any() and not samples.waypoints:
        earlier, later = lines[order[jumps.argmax() :][:2]]
        cause = f"this person is somewhere else at the same time on line {earlier}."
        raise line_error(path, later, f"{cause} Remove one row, or check columns= (--columns).")
    order = order[np.append(True, ~at_once | jumps)]
    times = times[order]
    people = people[order]
    points = points[order]
    gaps = np.diff(times)
    linked = (np.diff(people) == 0) & (gaps > 0)
    if not linked.any():
        raise InputError(f"{path}: nobody appears at two different times. Check columns= (--columns).")
    interval = float(np.median(gaps[linked]))
    longest = np.inf if samples.waypoints else max(_ABSENCE_SAMPLES * interval, _ABSENCE_SECONDS)
    silent = linked & (gaps > longest)
    whole = samples.units.get("x") == "px" or not (samples.points % 1).any()
    speeds = judge(
        gaps, points, linked & ~silent, max(metres) * whole, samples.waypoints, samples.only_vehicles
    )
    # Many tags send nothing while they lie still, so only who turns up elsewhere has been away.
    linked[silent] = np.linalg.norm(np.diff(points, axis=0)[silent], axis=1) <= _PAUSE_METRES + 1e-9
    firsts = np.flatnonzero(np.append(True, ~linked))
    return Trace(times, points, firsts, people[firsts], speeds.legs), speeds, interval
