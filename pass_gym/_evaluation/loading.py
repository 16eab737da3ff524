"""Opens a saved comparison, also after a spreadsheet has saved its rows again."""

import csv
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._base.files import check_version, spares, to_read
from pass_gym._base.text import csv_rows, read_text
from pass_gym._evaluation.result import FORMAT_VERSION, RECORD, ROWS, Comparison, Row, file_digest
from pass_gym._settings.config import Config

MAX_MEGABYTES = 400
_WHOLE = ("seed", "run", "search_effort")
_NEEDED = {
    "reference": ("seed", "reward", "rate"),
    "policy": ("seed", "reward", "rate", "moving_share", "travel_m", "decision_ms"),
}
_NUMBERS = (*_WHOLE, *_NEEDED["policy"], "energy_j", "tight_bound")
_MAY_BE_NONE = ("tight_bound", "search_effort")


def _damaged(where: object, cause: object) -> InputError:
    return InputError(f"{where} is damaged ({cause!s:.120}). Restore it from a copy, or compare again.")


def _records(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line and cells."""
    reader, header = csv_rows(read_text(path, MAX_MEGABYTES)), None
    try:
        for cells in reader:
            if header is not None and any(cell.strip() for cell in cells):
                if len(cells) < len(header):
                    raise _damaged(f"{path}, line {reader.line_num},", "the row is cut short")
                yield reader.line_num, dict(zip(header, cells, strict=False))
            elif {"policy", "seed"} <= set(names := [cell.strip().lower() for cell in cells]):
                header = names[: max(index for index, name in enumerate(names) if name) + 1]
    except csv.Error as error:
        raise _damaged(f"{path}, line {reader.line_num},", error) from None


def _key(name: str) -> str:
    """What stays of a name in a cell."""
    return " ".join(name.split()).lstrip("'")


def _row(cells: dict[str, str], name: str, entry: dict[str, Any]) -> Row:
    row: Row = {}
    kind, weights = entry["kind"], entry.get("weights", [])
    for column, cell in cells.items():
        if column in ("policy", "kind"):
            row[column] = name if column == "policy" else kind
        elif column == "weights" and cell.strip():
            row[column] = next((one for one in weights if _key(one) == _key(cell)), cell)
        elif column in _NUMBERS and cell.strip():
            number = float(cell.replace(",", ".").replace("−", "-"))
            if not math.isfinite(number):
                raise ValueError(f"{column} is {cell}")
            row[column] = (int(cell) if cell.isdigit() else int(number)) if column in _WHOLE else number
        elif column in _MAY_BE_NONE and kind == "policy":
            row[column] = None
    if missing := [column for column in (*_NEEDED[kind], "kind") if column not in row]:
        raise ValueError(f"it has no {missing[0]}")
    return row


def _rows(path: Path, summary: dict[str, Any]) -> list[Row]:
    """The summary has the names as they were given, and says how many rows each must have."""
    left = {name: entry["episodes"] * entry.get("runs", 1) for name, entry in summary.items()}
    names: dict[str, list[str]] = {}
    for name in summary:
        names.setdefault(_key(name), []).append(name)
    rows = []
    for line, cells in _records(path):
        try:
            if not (expected := [name for name in names.get(_key(cells["policy"]), ()) if left[name]]):
                raise ValueError(f"{RECORD} expects no such row of {cells['policy']!r}")
            rows.append(_row(cells, expected[0], summary[expected[0]]))
        except ValueError as error:
            raise _damaged(f"{path}, line {line},", error) from None
        left[expected[0]] -= 1
    if short := [name for name in left if left[name]]:
        raise _damaged(path, f"it lacks {left[short[0]]} rows of {short[0]!r}")
    return rows


def _rows_file(folder: Path, about: dict[str, Any]) -> Path:
    """If the rows went to a spare, `ROWS` will do only once the user has moved them there."""
    path, digest = to_read(folder / ROWS), about.get("rows_sha256")
    if digest and path.name == ROWS and not (path.is_file() and file_digest(path) == digest):
        raise InputError(
            f"{path} could not be replaced when {RECORD} was written, and does not hold its rows. They went "
            f"to {spares(path)[0].name}, which is gone. Put that file back, or compare again."
        )
    return path


def read_comparison(folder: Path) -> Comparison:
    names = [one.name for name in (RECORD, ROWS) for one in (Path(name), *spares(Path(name)))]
    folder = folder.parent if folder.name in names else folder
    if not (record := to_read(folder / RECORD)).is_file():
        mend = (
            "It holds a sweep: run that again, which only reads its finished points."
            if (folder / "sweep.json").exists()
            else "Give the folder that was `out` for compare."
        )
        raise InputError(f"{folder} has no {RECORD}. {mend}")
    try:
        about = json.loads(read_text(record, MAX_MEGABYTES))
        check_version(record, about.get("format_version"), FORMAT_VERSION)
        settings = about["config"]
        named = any(isinstance(value, dict) for value in settings.values())
        rows_file = _rows_file(folder, about)
        rows = _rows(rows_file, about["summary"])
        comparison = Comparison(
            settings if named else Config(**settings), about["steps"], about["against"], rows
        )
        for name, entry in comparison.summary().items():
            if not math.isclose(
                entry["reward"], about["summary"][name]["reward"], rel_tol=1e-3, abs_tol=5e-3
            ):
                raise _damaged(rows_file, f"the rewards of {name!r} are not those in {RECORD}")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise _damaged(record, repr(error)) from None
    return comparison
