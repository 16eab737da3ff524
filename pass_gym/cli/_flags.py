"""The shared flags: `--policies`, `--config`, `--scenario`, `--env`, `--room`, and one for each setting."""

import dataclasses
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypedDict

import tyro

from pass_gym import baselines
from pass_gym._base.arrays import X, Y
from pass_gym._base.checks import InputError, MissingExtraError, choice, require_extra
from pass_gym._base.terminal import alert, say
from pass_gym._evaluation.env_maker import checked_env_id
from pass_gym._evaluation.words import row_of, value_from
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import DEFAULTS, NAMES, Config, Settings, check_setting, settings_of
from pass_gym._settings.fields import FREQUENCY, MOBILITIES, in_wavelengths
from pass_gym._settings.task import BUILT_IN
from pass_gym._traces.loading import load_trace
from pass_gym._traces.mobility import Trace
from pass_gym.baselines._policies.mapping import has_clutter_to_map
from pass_gym.cli._config_file import STARTS, read_settings, task_from
from pass_gym.wrappers._ready import READY_IDS

# The rows that the words after `--policies` ask for, and those that the commands play by default.

_SLOW = ("cross-entropy", "mpc", "particle-swarm")
_FOR_TASKS = ("mpc", "lookahead", "chase", "best-fixed", "at-rest", "delay-aware", "sparse-fpw")


def all_for(config: Config) -> list[str]:
    """Name the policies that ship and can run, without the variants `NAME+search` and the slow ones."""
    if config.task is not None:
        return list(_FOR_TASKS)
    plain = [name for name in baselines.POLICIES if not name.endswith("+search") and name not in _SLOW]
    if config.num_users > 1:
        plain.remove("single-user")
    if not has_clutter_to_map(config):
        plain.remove("mapping")
    return [*plain, "ppo"]


def rows_in(words: Sequence[str], where: str) -> dict[str, list[str]]:
    rows: dict[str, list[str]] = {}
    for name, members in map(row_of, words):
        if name in rows:
            raise InputError(f"{where} names {name!r} twice. List each once.")
        if len(set(members)) < len(members):
            raise InputError(f"{where} counts one run twice in the row {name!r}. List each once.")
        rows[name] = members
    return rows


def _installed(names: Sequence[str]) -> Sequence[str]:
    try:
        if "ppo" in names:
            require_extra("agents", "torch", "stable_baselines3")
    except MissingExtraError as error:
        alert(f"Leaving out ppo. {error}")
        return [name for name in names if name != "ppo"]
    return names


def chosen(words: Sequence[str], defaults: Sequence[str]) -> dict[str, Any]:
    """Return, by name, a word or a list of words, as `compare` takes them."""
    rows = rows_in(words or _installed(defaults), "--policies")
    return {name: members if len(members) > 1 else members[0] for name, members in rows.items()}


# The shared flags: `--config`, `--scenario`, `--env`, `--room`, and one for each field of `Config`.

_BLOCKS_IN_A_STAY = 20  # of someone in a trace's scene
_SHORTEST_BLOCK = 0.1  # seconds
_LEAST_SIDE = 4.0  # metres
_AS_WORDS: dict[str, tuple[object, str | None, str]] = {
    "mobility": (str, None, ""),
    "objective": (str, None, ""),
    "rate_model": (str | None, None, ""),
    "path_model": (str | None, None, ""),
    "movable_waveguides": (tuple[str, ...], "N [N ...]", ". One index is written '3,'"),
    "initial_layout": (str, "NAME|Y,Y,...", ", as in 8,16,24,32"),  # one word, so that others may follow it
    "task": (tuple[str], "NAME", f". One of: {', '.join(BUILT_IN)}"),
    "obstacles": (tuple[str, ...], "X0 Y0 X1 Y1 HEIGHT [...]", ""),
    "clutter_size": (tuple[str, ...], "LEAST MOST", ""),
}
"""These settings have flags of another type than their fields: that type, its placeholder, and more help."""


def _flag(kind: object, text: str, default: object = None, metavar: str | None = None) -> object:
    return Annotated[
        kind, tyro.conf.arg(help=text, metavar=metavar, help_behavior_hint=f"(default: {default})")
    ]


def _setting_flag(setting: dataclasses.Field[object]) -> object:
    kind, metavar, more = _AS_WORDS.get(setting.name, (setting.type, None, ""))
    default = None if setting.default == () else setting.default
    return _flag(kind, setting.metadata["help"] + more, default, metavar)


def _group(title: str, text: str, flags: dict[str, object]) -> Any:
    """Of a `TypedDict` that is not total, tyro returns only the flags that were given."""
    group = TypedDict(title, flags, total=False)  # type: ignore[misc]
    group.__doc__ = text
    return group


_READING = {
    "columns": _flag(tuple[str, ...], "The trace's columns in order, as in: frame id x y"),
    "fps": _flag(float | None, "The trace's frames per second"),
    "unit": _flag(str | None, "The trace's unit of length: m, cm, mm, ft, or metres per unit"),
    "check_speeds": _flag(bool, "Refuse a trace whose speeds are not those of pedestrians", True),
}
_SCENARIO = {
    "config": _flag(Path | None, "A TOML or JSON file of these settings; flags override it", metavar="FILE"),
    "scenario": _flag(str | None, f"Start from one of: {', '.join(SCENARIOS)}", metavar="NAME"),
    "env": _flag(
        str | None,
        "An id, in place of --scenario. A .zip model then plays through its wrappers",
        metavar="ID",
    ),
    "room": _flag(str | None, "Start from a benchmark room, such as drawn-01", metavar="NAME"),
    **{setting.name: _setting_flag(setting) for setting in dataclasses.fields(Config)},
    FREQUENCY: _flag(float | None, "The carrier frequency, in place of --wavelength"),
    "trace": _flag(
        Path | None, "Recorded pedestrians. They also set the region and the block", metavar="FILE"
    ),
    **_READING,
}
Flags: Any = _group("Scenario", "The scenario. Units are SI unless the name says otherwise.", _SCENARIO)
Reading: Any = _group("Reading", "How to read the file.", _READING)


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


def _sides(words: Sequence[str]) -> list[Any]:
    """`Config` checks them."""
    return [value_from(word) for word in re.sub(r"[][(),]", " ", " ".join(words)).split()]


def _layout(words: Sequence[str]) -> str | list[float]:
    """A name stays as it is, for `Config` to check."""
    text = "".join(words)
    try:
        return [float(word) for word in text.strip("[]()").replace(",", " ").split()]
    except ValueError:
        return text


_PARSERS = {
    "clutter_size": _sides,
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


def trace_from(path: Path, flags: Settings) -> Trace:
    """Read it as the flags say, and print its summary."""
    options = {name: flags[name] for name in _READING if name in flags}
    options["columns"] = ",".join(flags.get("columns", ())) or None
    trace = load_trace(path, **options)
    say(str(trace))
    return trace


def suited_to_trace(settings: Settings) -> dict[str, Any]:
    """Return the settings with a region that just holds their trace, if any, and a block that suits it.

    Given values stay.
    """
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


def _check_users(flags: Settings, settings: Settings, standing: bool) -> None:
    """Refuse flags about the users that contradict each other, or that ask `standing` users to move."""
    word = flags.get("mobility", Config.mobility)
    if word not in MOBILITIES and (os.path.isfile(word) or re.search(r"[./\\]", word)):
        raise InputError(
            f"--mobility takes the name of a model. For a file of recorded people use --trace {word}."
        )
    has_trace = flags.get("trace") is not None
    asks_for_walks = settings.get("mobility", "static") not in (Config.mobility, "static")
    if standing and (has_trace or asks_for_walks):
        raise InputError("The paper's users stand still, so `reproduce` takes no --mobility or --trace.")
    if has_trace and "mobility" in flags:
        raise InputError(
            "A trace takes the place of the mobility model. Choose one of --trace and --mobility."
        )
    stray = [f"--{name}" for name in ("columns", "fps", "unit") if name in flags]
    if not flags.get("check_speeds", True):
        stray.append("--no-check-speeds")
    if stray and not has_trace:
        raise InputError(f"{stray[0]} describes a trace. Add --trace FILE, or leave it out.")


def _start_from(flags: Settings, in_file: dict[str, str]) -> Settings:
    """Return all settings of the scenario or the room that the flags or the file name, if any."""
    starts = {kind: flags[kind] for kind in STARTS if flags.get(kind) is not None}
    if flags.get("env") is not None:
        if starts:
            raise InputError(f"--env takes the place of --{next(iter(starts))}. Choose one of them.")
        if scenario := READY_IDS.get(checked_env_id(flags["env"])):
            starts = {"scenario": scenario}
    starts = starts or in_file
    if len(starts) > 1:
        raise InputError("A scenario and a room each give all settings. Choose one of them.")
    for kind, name in starts.items():
        return settings_of(STARTS[kind][choice(kind, name, STARTS[kind])])
    return {}


def given_settings(flags: Settings, standing: bool = False) -> Settings:
    """Return what the user set, in the file or by a flag. A flag wins even if it repeats the default.

    With `standing`, the user may not ask for users who move.
    """
    settings = {} if flags.get("config") is None else read_settings(flags["config"])
    flagged = {name: flags[name] for name in NAMES if name in flags}
    flagged.update({name: parse(flagged[name]) for name, parse in _PARSERS.items() if name in flagged})
    settings.update(in_wavelengths(flagged))
    _check_users(flags, settings, standing)
    if flags.get("trace") is not None:
        settings["mobility"] = trace_from(flags["trace"], flags)
    in_file = {kind: settings.pop(kind) for kind in STARTS if kind in settings}
    return {**_start_from(flags, in_file), **settings}
