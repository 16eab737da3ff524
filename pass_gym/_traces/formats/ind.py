"""The inD family (inD, rounD, exiD, uniD): `NN_tracks.csv`; classes and frame rate lie beside it."""

import csv
import re
from pathlib import Path

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.text import csv_rows, read_text
from pass_gym._traces.formats.table import roles_of, samples_of
from pass_gym._traces.header import Header
from pass_gym._traces.rows import Rows
from pass_gym._traces.samples import PEDESTRIANS, Samples, keep_pedestrians, numbers

_META_MEGABYTES = 20


def _beside(path: Path, kind: str, *columns: str) -> tuple[Path, list[list[str]]] | None:
    """Those columns of `NN_<kind>.csv`, if that lies beside `NN_tracks.csv`."""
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


def read(path: Path, lines: list[str], header: Header, fps: float | None) -> Samples | None:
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
