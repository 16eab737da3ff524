"""Prints text on any stream, also one whose encoding lacks ± or a user's letters."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, TextIO

_PLAIN = {"±": "+/-", "−": "-", "…": "...", "ξ": "xi"}
_TOLD: ContextVar[set[str] | None] = ContextVar("told", default=None)


def fitted(text: str, stream: Any) -> str:
    """Return the text with each letter that the stream cannot encode spelt in ASCII."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for letter, plain in _PLAIN.items():
        if not letter.encode(encoding, "ignore").decode(encoding):
            text = text.replace(letter, plain)
    return text.encode(encoding, "backslashreplace").decode(encoding)


class FittedStream:
    """A stream that takes any text, for a library that does its own printing."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(fitted(text, self._stream))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def say(text: str) -> None:
    print(fitted(text, sys.stdout))


def alert(text: str) -> None:
    """Print to standard error, for what a user must know even with `verbose=False`."""
    if (told := _TOLD.get()) is not None:
        if text in told:
            return
        told.add(text)
    print(fitted(text, sys.stderr), file=sys.stderr, flush=True)


@contextlib.contextmanager
def each_alert_once() -> Iterator[None]:
    token = _TOLD.set(set())
    try:
        yield
    finally:
        _TOLD.reset(token)
