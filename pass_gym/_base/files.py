"""Files: they are written whole or not at all, and read however an editor or a spreadsheet saved them."""

import contextlib
import csv
import gzip
import io
import json
import math
import os
import uuid
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError

# Writing results: whole or not at all, and with users' text kept as text.

Json = dict[str, Any]
"""This is a JSON object, or any other record whose values have several types."""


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


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` once it is complete.

    Windows cannot replace a file that a program holds open. The new file then stays, and the error names it.
    """
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    try:
        os.replace(partial, path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot replace {path} ({error.strerror}), so the new one is {partial}. If another program has "
            f"{path.name} open, close it there.",
        ) from None


def write_json(path: Path, content: Mapping[str, object]) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def read_versioned_json(path: Path, newest: int) -> dict[str, Any]:
    """A file that this package wrote, in a format up to `newest`."""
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


# Reads a user's text file, however their editor or spreadsheet saved it.

_ENCODINGS = "utf-8", "cp1252", "latin-1"
"""These are tried in turn, unless a byte order mark names another. In other code pages, all that carries
meaning here is ASCII too.
"""
_GZIP = b"\x1f\x8b"
_PART = 2**20
_LINE_MEGABYTES = 100


class NotTextError(InputError):
    pass


def _parts(path: Path) -> Iterator[bytes]:
    """The file's bytes, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
            yield from iter(lambda: source.read(_PART), b"")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(
            f"{path} is a gzip file that is damaged or cut off ({error}). Copy it again."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _within_limits(path: Path, max_megabytes: int, max_lines: float) -> Iterator[bytes]:
    size = 0
    lines = 0
    unbroken = 0
    packed = path.stat().st_size if path.is_file() else 0
    for part in _parts(path):
        size = size + len(part)
        ends = max(part.count(b"\n"), part.count(b"\r"))
        lines = lines + ends
        unbroken = 0 if ends else unbroken + len(part)
        if max(size, packed) > max_megabytes * 10**6:
            cause = f"is larger{' when unpacked' * (size > packed > 0)} than the limit of {max_megabytes} MB"
        elif lines > max_lines:
            cause = f"has more than the limit of {max_lines:,} lines"
        elif unbroken > _LINE_MEGABYTES * 10**6:
            cause = f"has a line of more than the limit of {_LINE_MEGABYTES} MB"
        else:
            yield part
            continue
        raise InputError(f"{path} {cause}. Thin it out, or cut it down to the part you need.")


def read_text(path: Path, max_megabytes: int, max_lines: float = math.inf) -> str:
    """The file's text, with `\\n` line ends. It may be gzipped; the limits hold after unpacking."""
    from bs4.dammit import UnicodeDammit  # here, so that `import pass_gym` need not wait for it

    if path.is_file():  # a first pass keeps nothing, so that a bomb costs no memory; a pipe has only one
        for _ in _within_limits(path, max_megabytes, max_lines):
            pass
    data = b"".join(_within_limits(path, max_megabytes, max_lines))
    text = UnicodeDammit(data, user_encodings=_ENCODINGS).unicode_markup if data else ""
    if text is None or "\0" in text:
        raise NotTextError(
            f"{path} is not a text file, or is cut off. Save it as plain text or CSV in UTF-8."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def csv_rows(text: str) -> Any:
    """A `csv.reader` for a table that starts with its header, whichever delimiter a spreadsheet gave it."""
    return csv.reader(io.StringIO(text), delimiter=max(",;\t", key=text[:200].count))
