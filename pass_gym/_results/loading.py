"""Opens a saved comparison or sweep, also after a spreadsheet has saved its rows again."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._base.files import Json, check_version, csv_rows, read_text
from pass_gym._envs.task_calls import MARKS, TEXTS, folded
from pass_gym._migrations import files as migrations
from pass_gym._results.comparison import FORMAT_VERSION, Comparison
from pass_gym._results.notes import Row
from pass_gym._results.saving import ROWS
from pass_gym._results.sweep import Sweep
from pass_gym._settings.config import Config

MAX_MEGABYTES = 400
METADATA = "comparison.json"
SWEEP_METADATA = "sweep.json"
_Line = tuple[int, dict[str, str]]
_WHOLE = ("seed", "run", "search_effort", "blind", "controls_by_rule", *MARKS)
_NEEDED = {
    "reference": ("seed", "reward", "rate"),
    "policy": ("seed", "reward", "moving_share", "travel_m", "decision_ms"),
}
_NUMBERS = (*_WHOLE, *_NEEDED["policy"], "rate", "energy_j", "tight_bound")
_IN_THOUSANDS = re.compile(r"\d{1,3}([.,'\s]\d{3}){2,}")
_MAY_BE_NONE = ("tight_bound", "search_effort")


def _damaged(where: object, cause: object) -> InputError:
    return InputError(f"{where} is damaged ({cause!s:.120}). Restore it from a copy, or compare again.")


def _lines(path: Path) -> Iterator[_Line]:
    """Each row's line and cells."""
    reader = csv_rows(read_text(path, MAX_MEGABYTES))
    header = None
    try:
        for cells in reader:
            if header is not None and any(cell.strip() for cell in cells):
                if len(cells) < len(header):
                    raise _damaged(f"{path}, line {reader.line_num},", "the row is cut short")
                yield reader.line_num, dict(zip(header, cells, strict=False))
            elif {"policy", "seed"} <= set(names := [folded(cell) for cell in cells]):
                header = names[: max(index for index, name in enumerate(names) if name) + 1]
    except csv.Error as error:
        raise _damaged(f"{path}, line {reader.line_num},", error) from None
    if header is None:
        raise InputError(f"{path} lacks the columns policy and seed. Put back the file that pass-gym wrote.")


def _key(name: str) -> str:
    """What stays of a name in a cell."""
    return " ".join(name.split()).lstrip("'")


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("−", "-"))


def _row(cells: dict[str, str], name: str, entry: Json, metrics: dict[str, str], has_task: bool) -> Row:
    row: Row = {}
    kind = entry["kind"]
    weights = entry.get("weights", [])
    for column, cell in cells.items():
        if column in ("policy", "kind"):
            row[column] = name if column == "policy" else kind
        elif column == "weights" and cell.strip():
            row[column] = next((one for one in weights if _key(one) == _key(cell)), cell)
        elif column in TEXTS and cell.strip():
            row[column] = cell
        elif column == "seed" and _IN_THOUSANDS.fullmatch(cell.strip()):
            row[column] = int(re.sub(r"\D", "", cell))
        elif (column in _NUMBERS or column in metrics) and cell.strip():
            number = _number(cell)
            if not math.isfinite(number):
                raise ValueError(f"{column} is {cell}")
            whole = int(cell) if cell.isdigit() else int(number)
            row[metrics.get(column, column)] = whole if column in _WHOLE else number
        elif column in _MAY_BE_NONE and kind == "policy":
            row[column] = None
    needed = [*_NEEDED[kind], "kind"]
    needed += [name for name in metrics.values() if name in entry and f"{name}_episodes" not in entry]
    if has_task:
        needed.append("blind")
    if "rate" in entry:
        needed.append("rate")
    if missing := [column for column in needed if column not in row]:
        raise ValueError(f"it has no {missing[0]}")
    return row


def _rows(path: Path, lines: Iterable[_Line], about: Json, metadata: str) -> list[Row]:
    """The summary has the names as they were given, and says how many rows each must have."""
    summary = about["summary"]
    metrics = {folded(name): name for name in about.get("metrics", ())}
    has_task = "task" in about["config"]
    left = {name: entry["episodes"] * entry.get("runs", 1) for name, entry in summary.items()}
    names: dict[str, list[str]] = {}
    for name in summary:
        names.setdefault(_key(name), []).append(name)
    rows = []
    for line, cells in lines:
        try:
            if not (expected := [name for name in names.get(_key(cells["policy"]), ()) if left[name]]):
                raise ValueError(f"{metadata} expects no such row of {cells['policy']!r}")
            rows.append(_row(cells, expected[0], summary[expected[0]], metrics, has_task))
        except ValueError as error:
            raise _damaged(f"{path}, line {line},", error) from None
        left[expected[0]] -= 1
    if short := [name for name in left if left[name]]:
        raise _damaged(path, f"it lacks {left[short[0]]} rows of {short[0]!r}")
    return rows


def _comparison(path: Path, lines: Iterable[_Line], about: Json, metadata: str) -> Comparison:
    settings = about["config"]
    rows = _rows(path, lines, about, metadata)
    named = any(isinstance(value, dict) and "object" in value for value in settings.values())
    config = settings if named else Config(**settings)
    if "notes" in about:
        notes = tuple(map(str, about["notes"]))
    else:
        from pass_gym._migrations.results import earlier_notes

        notes = earlier_notes(rows, settings, about)
    comparison = Comparison(config, about["steps"], about["against"], rows, notes)
    for name, entry in comparison.summary().items():
        if not math.isclose(entry["reward"], about["summary"][name]["reward"], rel_tol=1e-3, abs_tol=5e-3):
            raise _damaged(path, f"the rewards of {name!r} are not those in {metadata}")
    return comparison


def _place(cell: str, values: list[Any]) -> int:
    """Return the place of a cell among a sweep's values. A spreadsheet may have rounded it."""
    if all(isinstance(value, str) for value in values) or _key(cell) in values:
        return [_key(str(value)) for value in values].index(_key(cell))
    number = _number(cell)
    return min((abs(value - number), at) for at, value in enumerate(values) if not isinstance(value, str))[1]


def _sweep(path: Path, about: Json) -> Sweep:
    setting = about["setting"]
    groups = [list[_Line]() for _ in about["values"]]
    for line, cells in _lines(path):
        try:
            groups[_place(cells[folded(setting)], about["values"])].append((line, cells))
        except (ValueError, KeyError):
            raise _damaged(f"{path}, line {line},", f"it has none of the values of {setting}") from None
    pairs = zip(groups, about["comparisons"], strict=True)
    return Sweep(setting, [_comparison(path, group, one, SWEEP_METADATA) for group, one in pairs])


def read_result(given: Path) -> Comparison | Sweep:
    """Open the result in that folder, or the one that this file belongs to."""
    folder = given.parent if given.is_file() else given
    names = (SWEEP_METADATA, METADATA) if given.name == SWEEP_METADATA else (METADATA, SWEEP_METADATA)
    found = {name: migrations.last_written(folder / name, folder / name) for name in names}
    name = next((name for name, path in found.items() if path.is_file()), None)
    if name is None:
        mend = (
            f"It holds a benchmark, whose scores are in benchmark.json and whose episodes are in {ROWS}."
            if (folder / "benchmark.json").exists()
            else "Give the folder that was `out` for compare or sweep."
        )
        raise InputError(f"{folder} has no {METADATA}. {mend}")
    metadata = found[name]
    try:
        about = json.loads(read_text(metadata, MAX_MEGABYTES))
        check_version(metadata, about.get("format_version"), FORMAT_VERSION)
        path = migrations.rows_file(folder / ROWS, folder / name, about)
        if name == SWEEP_METADATA:
            return _sweep(path, about)
        return _comparison(path, _lines(path), about, METADATA)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{metadata} cannot be read as the metadata of compare or sweep ({error!r:.120}). If it is, "
            "restore it from a copy, or compare again."
        ) from None
