"""The flags that every command shares: `--config`, and one for each field of `Config`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import tyro

from pass_gym._base.checks import InputError
from pass_gym._settings.config import Config
from pass_gym._traces.loading import load_trace
from pass_gym.cli._config_file import read_settings


def _flag(name: str, kind: Any, default: Any, text: str, **options: Any) -> tuple[str, Any, Any]:
    return name, Annotated[kind, tyro.conf.arg(help=text, **options)], dataclasses.field(default=default)


def _setting_flag(setting: dataclasses.Field[Any]) -> tuple[str, Any, Any]:
    text = setting.metadata["help"]
    if setting.name == "movable_waveguides":
        return _flag(
            setting.name,
            tuple[str, ...],
            ("None",),
            text + ". One index is written '3,'",
            metavar="N [N ...]",
        )
    return _flag(setting.name, str if setting.name == "mobility" else setting.type, setting.default, text)


Flags: Any = dataclasses.make_dataclass(
    "Scenario",
    [
        _flag(
            "config",
            Path | None,
            None,
            "A TOML or JSON file of these settings; flags override it",
            metavar="FILE",
        ),
        *map(_setting_flag, dataclasses.fields(Config)),
        _flag("trace", Path | None, None, "Recorded pedestrians, in place of --mobility", metavar="FILE"),
        _flag("columns", tuple[str, ...], (), "The trace's columns in order, as in: frame id x y"),
        _flag("fps", float | None, None, "The trace's frames per second"),
        _flag("unit", str | None, None, "The trace's unit of length: m, cm, mm, ft, or metres per unit"),
        _flag("check_speeds", bool, True, "Refuse a trace whose speeds are not those of pedestrians"),
    ],
    namespace={"__doc__": "The scenario. Units are SI unless the name says otherwise."},
)


def _movable(words: Sequence[str]) -> int | list[int] | None:
    text = " ".join(words).strip()
    try:
        numbers = [int(word) for word in text.strip("[]()").replace(",", " ").split()]
    except ValueError:
        if text.lower() == "none":
            return None
        numbers = []
    if not numbers:
        raise InputError(f"--movable-waveguides takes a count, several indices or None, not {text!r}.")
    return numbers[0] if len(numbers) == 1 and text[0] not in "[(" and "," not in text else numbers


def given_settings(flags: Any, arguments: Sequence[str]) -> dict[str, Any]:
    """What the user set, in the file or by a flag. A flag wins even if it repeats the default."""
    settings = {} if flags.config is None else read_settings(flags.config)
    given = {word[2:].split("=")[0].replace("-", "_") for word in arguments if word.startswith("--")}
    for name in given & {setting.name for setting in dataclasses.fields(Config)}:
        value = getattr(flags, name)
        settings[name] = _movable(value) if name == "movable_waveguides" else value
    if flags.trace is None:
        if stray := sorted(given & {"columns", "fps", "unit", "no_check_speeds"}):
            raise InputError(
                f"--{stray[0].replace('_', '-')} describes a trace. Add --trace FILE, or leave it out."
            )
    elif "mobility" in given:
        raise InputError(
            "A trace takes the place of the mobility model. Choose one of --trace and --mobility."
        )
    else:
        columns = ",".join(flags.columns) or None
        settings["mobility"] = load_trace(
            flags.trace, columns=columns, fps=flags.fps, unit=flags.unit, check_speeds=flags.check_speeds
        )
    return settings
