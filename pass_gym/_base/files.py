"""Writing results: whole or not at all, and with users' text kept as text."""

import contextlib
import csv
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._base.terminal import alert

_MOST_SPARES = 9


def try_writing(folder: Path) -> None:
    """Make the folder, and raise an `OSError` if it denies writing.

    On Windows, `tempfile` would try other names almost for ever (CPython issue 66305).
    """
    folder.mkdir(parents=True, exist_ok=True)
    trial = folder / f".{uuid.uuid4().hex[:16]}"
    trial.touch()
    with contextlib.suppress(OSError):  # a virus scanner may hold it
        trial.unlink()


def writable_folder(folder: str | os.PathLike[str]) -> Path:
    """Make the folder, so that a bad `out` fails before the work and not after."""
    path = Path(folder)
    try:
        try_writing(path)
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise InputError(f"Cannot write to the folder {path}: {cause}. Choose another.") from None
    return path


def spares(path: Path) -> list[Path]:
    """The names that stand in for `path` while it cannot be replaced: `results.newer.csv`, and so on."""
    numbers = "", *range(2, _MOST_SPARES + 1)
    return [path.with_name(f"{path.stem}.newer{number}{path.suffix}") for number in numbers]


def latest(path: Path) -> Path:
    """The file that holds what was last written to `path`."""
    return next((spare for spare in reversed(spares(path)) if os.path.isfile(spare)), path)


def to_read(path: Path) -> Path:
    """The `latest` file, with a word to the user if that is not the one asked for."""
    if (found := latest(path)) != path:
        alert(f"Reading {found}, which was written when {path.name} could not be replaced.")
    return found


def _keep_as_spare(partial: Path, path: Path, error: OSError) -> None:
    names, last = spares(path), latest(path)
    if last in names:
        names = names[names.index(last) :]
    for spare in names:
        try:
            partial.replace(spare)
        except OSError:
            continue
        alert(
            f"Cannot replace {path} ({error.strerror or error}), so the new one is {spare}. "
            f"If another program has {path.name} open, close it there."
        )
        return
    raise error


def _drop_spares(path: Path) -> None:
    """They are out of date once `path` is replaced. One that is held open must not pass for the latest."""
    names = spares(path)
    for spare in filter(os.path.isfile, names):
        with contextlib.suppress(OSError):
            spare.unlink()
    if (stuck := latest(path)) in names[:-1]:
        shutil.copyfile(path, names[names.index(stuck) + 1])


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` once it is complete.

    Windows cannot replace a file that a program holds open. Then it becomes one of the `spares`.
    """
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        try:
            partial.replace(path)
        except OSError as error:
            _keep_as_spare(partial, path, error)
        else:
            _drop_spares(path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def read_versioned_json(path: Path, newest: int) -> dict[str, Any]:
    """A file that this package wrote, in a format up to `newest`."""
    path = to_read(path)
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read as JSON ({error}). If pass-gym wrote it, restore it from a copy."
        ) from None
    check_version(path, content.get("format_version") if isinstance(content, dict) else None, newest)
    return content


def check_version(path: Path | str, version: object, newest: int) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has no valid format_version, so it is not a file that pass-gym can read.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}; this pass-gym reads up to {newest}. Upgrade it."
        )


def _cell(value: object) -> object:
    """Spreadsheets would run text that starts like a formula."""
    formula = isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if formula else value


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        header = {name: _cell(name) for row in rows for name in row}
        writer = csv.DictWriter(file, list(header))
        writer.writerow(header)
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
