"""Reads `--config` files: the fields of `Config` in TOML or JSON."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError, choice, unknown_name
from pass_gym._base.files import check_version, read_text
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS
from pass_gym._evaluation.words import named_values
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import NAMES, check_setting
from pass_gym._settings.fields import in_wavelengths
from pass_gym._settings.task import Task, checked_task

FORMAT_VERSION = 1
MAX_MEGABYTES = 1
STARTS = {"scenario": SCENARIOS, "room": BENCHMARK_ROOMS}
"""The names of whole configs to start from."""
_NAMES = [*NAMES, *STARTS]


class _Pairs(list[tuple[str, Any]]):
    """A JSON object with its repeated keys, of which a dict would keep the last."""


def _parse(path: Path, text: str) -> list[tuple[str, Any]]:
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        content = (
            json.loads(text, object_pairs_hook=_Pairs) if is_json else _Pairs(tomllib.loads(text).items())
        )
    except (ValueError, RecursionError) as error:
        lines = text.split("\n")
        found = re.search(r"line (\d+)", str(error))
        number = int(found[1]) if found else len(lines)
        line = lines[number - 1].strip()
        mend = (
            'Write {"name": value, ...}.'
            if is_json
            else 'Write name = value, with "text" in quotes and # before notes.'
        )
        if re.search(r"[=:]\s*-?\d+,\d", line):
            mend = "Write decimals with a point, as in 2.5."
        kind = "JSON" if is_json else "TOML"
        raise InputError(
            f"{path}, line {number}: {line!r:.80} is not valid {kind} ({error}). {mend}"
        ) from None
    if not isinstance(content, _Pairs):
        raise InputError(f'{path}, line 1: the settings must be one object, as in {{"num_users": 4}}.')
    if not text.strip():
        raise InputError(f"{path} is empty. Write settings in it, or leave out --config.")
    return content


def _last_line_of(key: str, text: str) -> int:
    pattern = re.compile(rf"^[^#]*?(?<![\w-]){re.escape(key)}[\"']?\s*[=:.\]]")
    return max(
        (number for number, line in enumerate(text.split("\n"), 1) if key in line and pattern.match(line)),
        default=1,
    )


def _name(key: str) -> str:
    return re.sub(r"[-\s]", "_", key.strip().lower())


def _plain(value: object) -> Any:
    if isinstance(value, str):
        return None if value.strip().lower() == "none" else value.strip().lower()
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _task_table(table: object) -> Any:
    if not isinstance(table, dict | _Pairs):
        return table
    pairs = list(table.items() if isinstance(table, dict) else table)
    if len(fields := {_name(key): _plain(value) for key, value in pairs}) < len(pairs):
        raise InputError("A field of the task is set twice. Keep one.")
    if not isinstance(fields.get("name"), str):
        raise InputError('The table of the task needs its name, as in name = "traffic".')
    if stray := sorted(fields.keys() & set(_NAMES)):
        raise InputError(f"{stray[0]} is no field of the task. Put it above the table [task].")
    return check_setting("task", {**fields, "name": fields["name"].replace("_", "-")})


def read_settings(path: Path) -> dict[str, Any]:
    """Names and words may be in any letter case, with - for _. TOML, which has no null, writes "none"."""
    text = read_text(path, MAX_MEGABYTES)
    settings = dict[str, Any]()
    for key, value in _parse(path, text):
        name = _name(key)
        if name == "format_version":
            check_version(path, value, FORMAT_VERSION)
            continue
        value = _plain(value)
        try:
            if name == "task" and value is not None:
                value = task_from(value) if isinstance(value, str) else _task_table(value)
            if isinstance(value, dict | _Pairs):
                raise InputError(f"{key!r} is a section. Put all settings at the top level.")
            if name not in _NAMES:
                raise InputError(unknown_name("setting", key, _NAMES))
            if name in settings:
                raise InputError(f"{name} is set twice. Keep one.")
            settings[name] = (
                choice(name, value, STARTS[name]) if name in STARTS else check_setting(name, value)
            )
            in_wavelengths(settings)  # for its error, on this line
        except InputError as error:
            raise InputError(f"{path}, line {_last_line_of(key, text)}: {error}") from None
    return in_wavelengths(settings)


def task_from(word: str) -> Task | None:
    """Read a task from the word in a file or a flag, as in `traffic:file_size=100,buffer=300`."""
    name, *options = re.split("[:,]", "".join(word.lower().split()))
    if name == "none" and not options:
        return None
    return checked_task({**named_values(options, repr(word)), "name": name.replace("_", "-")})
