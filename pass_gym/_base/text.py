"""Reads a user's text file, however their editor or spreadsheet saved it."""

import codecs
import csv
import gzip
import io
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_GZIP = b"\x1f\x8b"
_PART = 2**20
_LINE_MEGABYTES = 100


class NotTextError(InputError):
    pass


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8-sig"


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
    if path.is_file():  # a first pass keeps nothing, so that a bomb costs no memory; a pipe has only one
        for _ in _within_limits(path, max_megabytes, max_lines):
            pass
    data = b"".join(_within_limits(path, max_megabytes, max_lines))
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Whichever legacy code page it is, everything that carries meaning here is ASCII.
        text = data.decode("latin-1") if encoding == "utf-8-sig" else "\0"
    if "\0" in text:
        began_as_text = encoding in ("utf-16", "utf-32")  # it has their mark
        cause = "is not a text file, or is cut off" if began_as_text else "is not a text file"
        raise NotTextError(f"{path} {cause}. Save it as plain text or CSV in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def csv_rows(text: str) -> Any:
    """A `csv.reader` for a table that starts with its header, whichever delimiter a spreadsheet gave it."""
    return csv.reader(io.StringIO(text), delimiter=max(",;\t", key=text[:200].count))
