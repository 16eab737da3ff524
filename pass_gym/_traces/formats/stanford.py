"""Stanford Drone annotations: id, a box in pixels, frame, lost, occluded, generated, label, attributes."""

import re
from pathlib import Path

import numpy as np

from pass_gym._traces.formats.table import roles_of, samples_of
from pass_gym._traces.header import Header, split_cells
from pass_gym._traces.rows import Rows
from pass_gym._traces.samples import PEDESTRIANS, Samples, keep_pedestrians

_ROW = re.compile(r'(-?\d+([.,]\d*)? ){6}([01]([.,]0*)? ){3}"?[A-Za-z].*')
_RIGHT = 3
_BOTTOM = 4
_LOST = 6
_LABEL = 9


def read(path: Path, lines: list[str], header: Header, fps: float | None) -> Samples | None:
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
