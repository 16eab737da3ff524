"""What every reader gives, and what readers share."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError

MAX_SAMPLES = 5_000_000
LARGEST = 1e100
PEDESTRIANS = ("pedestrian", "person")
KNOWN_FORMATS = (
    "The known formats are: a table with a header; ETH/UCY, ETH obsmat, Jülich/PedPy and Stanford Drone "
    "text; inD CSV; SUMO floating car data as XML or CSV; ns-2 movements; BonnMotion; TrajNet++ ndjson; "
    "each also gzipped."
)


@dataclass
class Samples:
    """A file's samples in its own units, in its own order."""

    format: str
    ticks: Array
    people: Array
    """Equal for the samples of one person."""
    points: Array
    lines: Sequence[int] | Array
    columns: dict[str, str] = field(default_factory=dict)
    """Where the time or frame, id, x and y were found, in words."""
    counts_frames: bool = False
    fps: float | None = None
    units: dict[str, str] = field(default_factory=dict)
    """These are the units of `time`, `x` and `y`, as far as the file says."""
    in_metres: bool = False
    """Whether the format itself fixes the unit of length."""
    waypoints: bool = False
    """People go straight from one sample to the next, however long that takes, and stay at their last."""
    left_out: int = 0
    """Road users who are no pedestrians."""
    only_vehicles: bool = False
    notes: list[str] = field(default_factory=list)


def line_error(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def unknown_format(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is of no known format: {cause}. {KNOWN_FORMATS}")


def check_count(path: Path, count: int) -> None:
    if count > MAX_SAMPLES:
        raise InputError(
            f"{path} has more than the limit of {MAX_SAMPLES:,} samples. Thin it out, or cut it down."
        )


def clock_seconds(cell: str) -> float:
    """Return the seconds of [D:]H:MM:SS or an ISO 8601 time."""
    if clock := re.fullmatch(r"(?:(\d{1,9}):)?(\d{1,9}):(\d\d):(\d\d(?:\.\d+)?)", cell):
        return 86400 * int(clock[1] or 0) + 3600 * int(clock[2]) + 60 * int(clock[3]) + float(clock[4])
    moment = datetime.datetime.fromisoformat(cell)
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def numbers(path: Path, cells: Sequence[Any], lines: Sequence[int] | Array, role: str) -> Array:
    """The cells as finite numbers, or an error with the line of the first that is none."""
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except (ValueError, TypeError, OverflowError):
        values = np.array([_number(path, line, cell, role) for line, cell in zip(lines, cells, strict=True)])
    if not (sane := np.abs(values) < LARGEST).all():
        row = int(sane.argmin())
        cause = f"{role} is {cells[row]!r:.40}, not a finite number. Mend or remove the row."
        raise line_error(path, lines[row], cause)
    return values


def _number(path: Path, line: int, cell: Any, role: str) -> float:
    try:
        return clock_seconds(cell.strip()) if role == "time" and ":" in str(cell) else float(cell)
    except (ValueError, TypeError, OverflowError):
        kind = "a number, an ISO 8601 time or H:MM:SS" if role == "time" else "a number"
        raise line_error(path, line, f"{role} is {cell!r:.40}, not {kind}. Mend or remove the row.") from None


def codes(names: Sequence[object]) -> Array:
    """An integer for each distinct name."""
    known = {name: code for code, name in enumerate(dict.fromkeys(names))}
    return np.fromiter(map(known.__getitem__, names), int, len(names))


def keep_pedestrians(samples: Samples, walking: Array) -> Samples:
    """Keep only the samples of those who are `walking`.

    A file of vehicles alone stays whole, for the speed check to judge.
    """
    if not walking.any():
        samples.only_vehicles = True
        samples.notes.append("It marks no pedestrians, so all that it has were taken.")
        return samples
    samples.left_out = len(np.unique(samples.people)) - len(np.unique(samples.people[walking]))
    samples.ticks, samples.people, samples.points, samples.lines = (
        np.asarray(part)[walking] for part in (samples.ticks, samples.people, samples.points, samples.lines)
    )
    return samples
