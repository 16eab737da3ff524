"""What a word on the command line stands for."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._settings.task import Task, checked_task


def value_from(word: str) -> Any:
    """A number, None, or else the word."""
    for kind in int, float:
        with contextlib.suppress(ValueError):
            return kind(word)
    return None if word.lower() == "none" else word


def named_values(words: Sequence[str], where: str) -> dict[str, Any]:
    """From words such as `period=5`."""
    values = {}
    for word in words:
        name, _, value = word.partition("=")
        if not value or (name := name.replace("-", "_")) in values:
            raise InputError(f"Give each name in {where} once, with a value, as in NAME=5; not as {word!r}.")
        values[name] = value_from(value)
    return values


def task_from(word: str) -> Task | None:
    """As in `traffic:file_size=100,buffer=300`."""
    name, *options = re.split("[:,]", "".join(word.lower().split()))
    if name == "none" and not options:
        return None
    return checked_task({**named_values(options, repr(word)), "name": name.replace("_", "-")})
