"""Readers of recorded people: any table, and the formats of public data sets."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._base.files import csv_rows, read_text
from pass_gym._traces.header import ASK_FOR_COLUMNS, Header, is_measured, split_cells
from pass_gym._traces.rows import Rows
from pass_gym._traces.samples import (
    KNOWN_FORMATS,
    PEDESTRIANS,
    Samples,
    codes,
    keep_pedestrians,
    line_error,
    numbers,
)

# Any table: by its header, by `columns=`, or as ETH/UCY, ETH obsmat or Jülich text.

_OBSMAT_WIDTH = 8  # frame, id, x, z, y and their velocities


def roles_of(header: Header, fps: float | None) -> dict[str, int]:
    """The clock first, then the id if there is one, x and y."""
    roles = header.roles
    clock = "frame" if "frame" in roles and (fps is not None or "time" not in roles) else "time"
    return {role: roles[role] for role in (clock, "id", "x", "y") if role in roles}


def samples_of(name: str, rows: Rows, header: Header, roles: dict[str, int]) -> Samples:
    ticks, x, y = rows.numbers({role: index for role, index in roles.items() if role != "id"})
    return _samples(name, rows, header, roles, ticks, np.column_stack([x, y]))


def _place(header: Header, index: int) -> str:
    return f"column {index + 1}" + "".join(f" ({cell!r:.40})" for cell in header.names[index : index + 1])


def _samples(
    name: str, rows: Rows, header: Header, roles: dict[str, int], ticks: Array, points: Array
) -> Samples:
    columns = {role: _place(header, index) for role, index in roles.items()}
    people = rows.labels(roles["id"]) if "id" in roles else np.zeros(len(ticks), int)
    samples = Samples(
        name, ticks, people, points, rows.lines, columns, "frame" in roles, header.fps, header.units
    )
    if "time" in roles and ":" in rows.cells[roles["time"]][0]:
        samples.units.setdefault("time", "s")
    if "id" not in roles:
        samples.notes.append("It has no id, so all rows are of one person.")
    return samples


def _typical_step(frames: Array, people: Array, points: Array) -> float:
    """Return a person's median step, or the mean if most people stand."""
    order = np.lexsort((frames, people))
    steps = np.linalg.norm(np.diff(points[order], axis=0), axis=1)[np.diff(people[order]) == 0]
    return float(np.median(steps) or steps.mean()) if len(steps) else np.nan


def _without_header(path: Path, lines: list[str], header: Header) -> Samples:
    """ETH/UCY has frame, id, x, y and Jülich id, frame, x, y, z. Only the right order gives short steps."""
    wide = len(lines[header.first_row].replace(header.delimiter, " ").split()) == _OBSMAT_WIDTH
    wide = wide and header.width >= _OBSMAT_WIDTH
    names = ["column 1", "column 2", "x", *["z"] * wide, "y"]
    rows = Rows(path, lines, header, range(len(names)))
    if rows.filled in (4, 5) or wide:
        first, second, x, *height, y = rows.numbers({name: index for index, name in enumerate(names)})
        points = np.column_stack([x, y])
        frame_first = _typical_step(first, second, points)
        id_first = _typical_step(second, first, points)
        if wide and not height[0].any() and not 2 * id_first < frame_first:
            roles = {"frame": 0, "id": 1, "x": 2, "y": 4}
            samples = _samples("ETH obsmat", rows, header, roles, first, points)
            samples.in_metres = True
            return samples
        if rows.filled == 4 and 2 * frame_first < id_first:
            return _samples(
                "ETH/UCY text", rows, header, {"frame": 0, "id": 1, "x": 2, "y": 3}, first, points
            )
        if not wide and 2 * id_first < frame_first:
            roles = {"frame": 1, "id": 0, "x": 2, "y": 3}
            return _samples("Jülich/PedPy text", rows, header, roles, second, points)
    raise rows.error(
        0,
        f"there is no header, and the order of the {rows.filled} columns is unclear. {ASK_FOR_COLUMNS} "
        f"{KNOWN_FORMATS}",
    )


def _refuse_unknown_ids(path: Path, lines: list[str], header: Header, clock: int) -> None:
    """An id under a name that we do not know must not turn a crowd into one person."""
    measured = [index for index, name in enumerate(header.names) if is_measured(name)]
    others = sorted(set(range(header.width)) - {*header.roles.values(), *measured})
    if not others:
        return
    rows = Rows(path, lines, header, [clock, *others], sparse=True)
    for index in others:
        if rows.could_be_ids(index, clock):
            words = {at: role for role, at in header.roles.items()}
            crowd, alone = (
                ",".join({**words, index: word}.get(at, "-") for at in range(header.width))
                for word in ("id", "-")
            )
            raise InputError(
                f"{path} names no id, but {_place(header, index)} could tell people apart. If it does, give "
                f"columns={crowd!r} (--columns). If all rows are of one person, give columns={alone!r}."
            )


def read_table(path: Path, lines: list[str], header: Header, fps: float | None) -> Samples:
    if not header.roles:
        return _without_header(path, lines, header)
    roles = roles_of(header, fps)
    samples = samples_of("a table", Rows(path, lines, header, list(roles.values())), header, roles)
    if "id" not in roles and not header.listed:
        _refuse_unknown_ids(path, lines, header, next(iter(roles.values())))
    return samples


# Stanford Drone annotations: id, a box in pixels, frame, lost, occluded, generated, label, attributes.

_ROW = re.compile(r'(-?\d+([.,]\d*)? ){6}([01]([.,]0*)? ){3}"?[A-Za-z].*')
_RIGHT = 3
_BOTTOM = 4
_LOST = 6
_LABEL = 9


def read_stanford(path: Path, lines: list[str], header: Header, fps: float | None) -> Samples | None:
    if not _ROW.fullmatch(" ".join(split_cells(lines[header.first_row], header.delimiter))):
        return None
    if header.names and "lost" not in "".join(header.names[_LOST : _LOST + 1]).lower():
        return None
    roles = roles_of(header, fps) if header.roles else {"frame": 5, "id": 0, "x": 1, "y": 2}
    header.width = _LABEL + 1
    header.open_ended = True
    header.units = {"x": "px", "y": "px", **header.units}
    rows = Rows(path, lines, header, sorted({*roles.values(), _RIGHT, _BOTTOM, _LOST, _LABEL}))
    (lost,) = rows.numbers({"lost": _LOST})
    rows.keep((lost == 0).tolist())
    samples = samples_of("Stanford Drone annotations", rows, header, roles)
    if not header.roles:
        samples.points = (
            samples.points + np.column_stack(rows.numbers({"xmax": _RIGHT, "ymax": _BOTTOM}))
        ) / 2
        samples.columns.update(x="the middle of columns 2 and 4", y="the middle of columns 3 and 5")
    samples.notes.append(f"{np.count_nonzero(lost):,} rows marked lost were skipped.")
    walks = {label: label.strip("\"' ").lower() in PEDESTRIANS for label in set(rows.cells[_LABEL])}
    return keep_pedestrians(samples, np.array([walks[label] for label in rows.cells[_LABEL]]))


# The inD family (inD, rounD, exiD, uniD): `NN_tracks.csv`; classes and frame rate lie beside it.

_META_MEGABYTES = 20


def _beside(path: Path, kind: str, *columns: str) -> tuple[Path, list[list[str]]] | None:
    """Read those columns of `NN_<kind>.csv`, if that lies beside `NN_tracks.csv`."""
    if not (name := re.fullmatch(r"(.*)tracks\.csv(\.gz)?", path.name)):
        return None
    places = (path.with_name(f"{name[1]}{kind}.csv{suffix}") for suffix in ("", ".gz"))
    if (meta := next((place for place in places if place.is_file()), None)) is None:
        return None
    text = read_text(meta, _META_MEGABYTES).strip()
    try:
        header, *rows = csv_rows(text)
        indices = [[cell.strip().lower() for cell in header].index(column.lower()) for column in columns]
        return meta, [[row[index].strip() for index in indices] for row in rows if any(row)]
    except (ValueError, IndexError, csv.Error):
        raise InputError(
            f"{meta} lacks {' or '.join(columns)} in some row. Restore it, or move it away."
        ) from None


def read_ind(path: Path, lines: list[str], header: Header, fps: float | None) -> Samples | None:
    names = [name.lower() for name in header.names]
    if not {"trackid", "xcenter", "ycenter"} <= set(names) or names[header.roles["x"]] != "xcenter":
        return None
    roles = roles_of(header, fps)
    marks = {name: names.index(name) for name in ("class", "width") if name in names}
    rows = Rows(path, lines, header, [*roles.values(), *marks.values()])
    samples = samples_of("inD CSV", rows, header, roles)
    if fps is None and (found := _beside(path, "recordingMeta", "frameRate")) and found[1]:
        samples.fps = float(numbers(found[0], [found[1][0][0].replace(",", ".")], [2], "frameRate")[0])
        samples.notes.append(f"The frame rate is from {found[0].name}.")
    if "class" in marks:
        classes = rows.cells[marks["class"]]
    elif found := _beside(path, "tracksMeta", "trackId", "class"):
        by_id = {row[0]: row[1] for row in found[1]}
        classes = [by_id.get(track.strip(), "") for track in rows.cells[roles["id"]]]
        if "" in classes:
            raise rows.error(
                classes.index(""), f"{found[0].name} has no class for this track. Restore that file."
            )
        samples.notes.append(f"The classes are from {found[0].name}.")
    elif "width" in marks:
        samples.notes.append(
            "All of width 0 were taken, which cyclists have too. Put the recording's tracksMeta.csv beside "
            "it to take pedestrians alone."
        )
        return keep_pedestrians(samples, rows.numbers({"width": marks["width"]})[0] == 0)
    else:
        return samples
    return keep_pedestrians(samples, np.array([kind.strip().lower() in PEDESTRIANS for kind in classes]))


# TrajNet++ ndjson: a `scene` or a `track` on each line. A scene's `fps` counts samples, not frames.

_LONGEST_LINE = 100_000


def read_trajnet(path: Path, text: str, fps: float | None) -> Samples | None:
    if not re.match(r'\s*+\{\s*+"(scene|track)"', text):
        return None
    cells = list[Any]()
    lines = []
    rates = dict[Any, int]()
    predicted = 0
    decode = json.JSONDecoder().decode
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            entry = decode(line[:_LONGEST_LINE])
            if (track := entry.get("track")) is None:
                rates.setdefault(entry["scene"].get("fps"), number)
            elif track.get("prediction_number") is not None:
                predicted += 1
            else:
                if not isinstance(track["p"], int | float | str):
                    raise TypeError
                cells += track["f"], track["p"], track["x"], track["y"]
                lines.append(number)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            cause = (
                f"{line!r:.80} is neither a TrajNet++ scene nor a track with f, p, x and y. Mend or remove "
                f"it."
            )
            raise line_error(path, number, cause) from None
    if not lines:
        raise InputError(f"{path} has no tracks but predicted ones, or none. Give the file of true tracks.")
    frames, x, y = (numbers(path, cells[at::4], lines, role) for at, role in ((0, "f"), (2, "x"), (3, "y")))
    columns = {"frame": "key 'f'", "id": "key 'p'", "x": "key 'x'", "y": "key 'y'"}
    samples = Samples(
        "TrajNet++ ndjson", frames, codes(cells[1::4]), np.column_stack([x, y]), lines, columns, True
    )
    if predicted:
        samples.notes.append(f"{predicted:,} predicted rows were skipped.")
    rates.pop(None, None)
    if fps is None and rates:
        rate, *others = np.unique(numbers(path, list(rates), list(rates.values()), "fps"))
        if others:
            cause = (
                "the scenes differ in fps. Split the file, or give frame numbers a second with fps= (--fps)."
            )
            raise line_error(path, list(rates.values())[1], cause)
        order = np.lexsort((frames, samples.people))
        steps = np.diff(frames[order])[np.diff(samples.people[order]) == 0]
        sizes, counts = np.unique(steps[steps > 0], return_counts=True)
        samples.fps = float(rate * (sizes[counts.argmax()] if len(sizes) else 1))
        samples.notes.append(f"Its fps of {rate:g} counts samples.")
    return samples
