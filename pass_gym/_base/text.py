"""Reads a user's text file, however their editor or spreadsheet saved it."""

import codecs
from pathlib import Path

from pass_gym._base.checks import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8-sig"


def read_text(path: Path, max_megabytes: int) -> str:
    """The file's text, with `\\n` line ends."""
    limit = max_megabytes * 10**6
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit or len(data := file.read(limit + 1)) > limit
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large:
        raise InputError(
            f"{path} is larger than the limit of {max_megabytes} MB. Cut it down to the part you need."
        )
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Whichever legacy code page it is, everything that carries meaning here is ASCII.
        text = data.decode("latin-1") if encoding == "utf-8-sig" else "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is cut off. Save it as plain text or CSV in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
