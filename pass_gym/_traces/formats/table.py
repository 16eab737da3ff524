"""Any table: by its header, by `columns=`, or as ETH/UCY, ETH obsmat or Jülich text."""

from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._traces.header import ASK_FOR_COLUMNS, Header
from pass_gym._traces.names import is_measured
from pass_gym._traces.rows import Rows
from pass_gym._traces.samples import KNOWN_FORMATS, Samples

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
    """Of those who move, if most stand."""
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


def read(path: Path, lines: list[str], header: Header, fps: float | None) -> Samples:
    if not header.roles:
        return _without_header(path, lines, header)
    roles = roles_of(header, fps)
    samples = samples_of("a table", Rows(path, lines, header, list(roles.values())), header, roles)
    if "id" not in roles and not header.listed:
        _refuse_unknown_ids(path, lines, header, next(iter(roles.values())))
    return samples
