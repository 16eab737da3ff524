"""The shared flags: `--config`, `--scenario`, `--env`, `--room`, and one for each field of `Config`."""

import dataclasses
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import tyro

from pass_gym._base.arrays import X, Y
from pass_gym._base.checks import InputError, choice
from pass_gym._base.terminal import say
from pass_gym._evaluation.env_maker import checked_env_id
from pass_gym._evaluation.words import value_from
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import DEFAULTS, NAMES, Config, check_setting, settings_of
from pass_gym._settings.fields import FREQUENCY, MOBILITIES, in_wavelengths
from pass_gym._settings.task import BUILT_IN
from pass_gym._traces.loading import load_trace
from pass_gym._traces.trace import Trace
from pass_gym.cli._config_file import STARTS, read_settings, task_from
from pass_gym.wrappers._ready import READY_IDS

_BLOCKS_IN_A_STAY = 20  # of someone in a trace's scene
_SHORTEST_BLOCK = 0.1  # seconds
_LEAST_SIDE = 4.0  # metres
_WORDS: dict[str, Any] = {
    "mobility": str,
    "objective": str,
    "rate_model": str | None,
    "path_model": str | None,
}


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
    if setting.name == "initial_layout":  # one word, so that a command's own arguments may follow it
        return _flag(setting.name, str, setting.default, text + ", as in 8,16,24,32", metavar="NAME|Y,Y,...")
    if setting.name == "task":
        return _flag(
            setting.name, tuple[str], ("None",), f"{text}. One of: {', '.join(BUILT_IN)}", metavar="NAME"
        )
    if setting.name == "obstacles":
        return _flag(setting.name, tuple[str, ...], ("None",), text, metavar="X0 Y0 X1 Y1 HEIGHT [...]")
    return _flag(setting.name, _WORDS.get(setting.name, setting.type), setting.default, text)


_READING = [
    _flag("columns", tuple[str, ...], (), "The trace's columns in order, as in: frame id x y"),
    _flag("fps", float | None, None, "The trace's frames per second"),
    _flag("unit", str | None, None, "The trace's unit of length: m, cm, mm, ft, or metres per unit"),
    _flag("check_speeds", bool, True, "Refuse a trace whose speeds are not those of pedestrians"),
]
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
        _flag("scenario", str | None, None, f"Start from one of: {', '.join(SCENARIOS)}", metavar="NAME"),
        _flag(
            "env",
            str | None,
            None,
            "An id, in place of --scenario. A .zip model then plays through that id's wrappers",
            metavar="ID",
        ),
        _flag("room", str | None, None, "Start from a benchmark room, such as drawn-01", metavar="NAME"),
        *map(_setting_flag, dataclasses.fields(Config)),
        _flag(FREQUENCY, float | None, None, "The carrier frequency, in place of --wavelength"),
        _flag(
            "trace",
            Path | None,
            None,
            "Recorded pedestrians. They also set the region and the block",
            metavar="FILE",
        ),
        *_READING,
    ],
    namespace={"__doc__": "The scenario. Units are SI unless the name says otherwise."},
)
Reading: Any = dataclasses.make_dataclass("Reading", _READING, namespace={"__doc__": "How to read the file."})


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


def _obstacles(words: Sequence[str]) -> list[list[float]]:
    text = " ".join(words).strip()
    try:
        numbers = [float(word) for word in re.sub(r"(?i)^none$|[][(),;]", " ", text).split()]
    except ValueError:
        numbers = [math.nan]
    if len(numbers) % 5:
        raise InputError(
            f"--obstacles takes five numbers for each box, x0 y0 x1 y1 height, or None; not {text!r:.80}."
        )
    return [numbers[at : at + 5] for at in range(0, len(numbers), 5)]


def _layout(words: Sequence[str]) -> str | list[float]:
    """A name stays as it is, for `Config` to check."""
    text = "".join(words)
    try:
        return [float(word) for word in text.strip("[]()").replace(",", " ").split()]
    except ValueError:
        return text


_PARSERS = {
    "initial_layout": _layout,
    "movable_waveguides": _movable,
    "obstacles": _obstacles,
    "task": lambda words: task_from(words[0]),
}


def setting_from(name: str, word: str) -> Any:
    """One value of a setting, written as for its flag. `Config` checks it."""
    if name in _PARSERS:
        return _PARSERS[name]([word])
    if isinstance(DEFAULTS.get(name), bool):
        return {"true": True, "false": False}.get(word.lower(), word)
    return value_from(word)


def trace_from(path: Path, flags: Any) -> Trace:
    """Read it as the flags say, and print its summary."""
    columns = ",".join(flags.columns) or None
    trace = load_trace(path, columns=columns, fps=flags.fps, unit=flags.unit, check_speeds=flags.check_speeds)
    say(str(trace))
    return trace


def suited_to_trace(settings: dict[str, Any]) -> dict[str, Any]:
    """With a region that just holds their trace, if any, and a block that suits it. Given values stay."""
    trace = settings.get("mobility")
    if not isinstance(trace, Trace):
        return settings
    known = {**DEFAULTS, **settings}
    block = min(max(trace._usual_stay() / _BLOCKS_IN_A_STAY, _SHORTEST_BLOCK), Config.block_duration)
    suited = {"block_duration": float(f"{block:.1g}")}
    has_places = known["obstacles"] or not isinstance(known["initial_layout"], str)
    if not has_places:  # another region would move the crowd away from them
        count = check_setting("num_waveguides", known["num_waveguides"])
        packed = count * check_setting("min_waveguide_gap", known["min_waveguide_gap"])
        suited["size_x"] = math.ceil(max(trace.size[X], _LEAST_SIDE))
        suited["size_y"] = math.ceil(max(trace.size[Y], _LEAST_SIDE, packed))
    taken = {name: value for name, value in suited.items() if name not in settings}
    if taken:
        say(f"To suit the trace: {', '.join(f'{name}={value:g}' for name, value in taken.items())}.")
    return {**settings, **taken}


def given_settings(flags: Any, arguments: Sequence[str], standing: bool = False) -> dict[str, Any]:
    """What the user set, in the file or by a flag. A flag wins even if it repeats the default.

    With `standing`, the user may not ask for users who move.
    """
    settings = {} if flags.config is None else read_settings(flags.config)
    given = {word[2:].split("=")[0].replace("-", "_") for word in arguments if word.startswith("--")}
    flagged = {name: getattr(flags, name) for name in NAMES if {name, f"no_{name}"} & given}
    flagged.update({name: parse(flagged[name]) for name, parse in _PARSERS.items() if name in flagged})
    settings.update(in_wavelengths(flagged))
    word = flags.mobility
    if (
        "mobility" in given
        and word not in MOBILITIES
        and (os.path.isfile(word) or re.search(r"[./\\]", word))
    ):
        raise InputError(
            f"--mobility takes the name of a model. For a file of recorded people use --trace {word}."
        )
    if standing and (
        flags.trace is not None or settings.get("mobility", "static") not in (Config.mobility, "static")
    ):
        raise InputError("The paper's users stand still, so `reproduce` takes no --mobility or --trace.")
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
        settings["mobility"] = trace_from(flags.trace, flags)
    in_file = {kind: settings.pop(kind) for kind in STARTS if kind in settings}
    starts = {kind: name for kind in STARTS if (name := getattr(flags, kind)) is not None}
    if flags.env is not None:
        if starts:
            raise InputError(f"--env takes the place of --{next(iter(starts))}. Choose one of them.")
        if scenario := READY_IDS.get(checked_env_id(flags.env)):
            starts = {"scenario": scenario}
    starts = starts or in_file
    if len(starts) > 1:
        raise InputError("A scenario and a room each give all settings. Choose one of them.")
    for kind, name in starts.items():
        settings = {**settings_of(STARTS[kind][choice(kind, name, STARTS[kind])]), **settings}
    return settings
