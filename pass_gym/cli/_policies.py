"""What the words after `--policies` stand for."""

import os
import re
from collections.abc import Sequence
from typing import Any

from pass_gym import baselines
from pass_gym._base.checks import InputError, MissingExtraError, unknown_keyword, unknown_name
from pass_gym._base.terminal import alert
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config
from pass_gym.cli._words import named_values

_OF_ONE_ROOM = ("ppo-cloned", *(f"ppo-{name}" for name, room in SCENARIOS.items() if not room.task))
_AGENTS = ("ppo", "ppo-general", "ppo-aimed", *_OF_ONE_ROOM)
_SLOW = ("cross-entropy", "mpc", "particle-swarm")
_OPTION = re.compile(r":[A-Za-z][\w-]*=")


def all_for(config: Config) -> list[str]:
    """Those that ship and can run, without the variants `NAME+search` and the slow ones."""
    if config.task is not None:
        return ["mpc", "lookahead", "at-rest", "delay-aware", "sparse-fpw"]
    plain = [name for name in baselines.POLICIES if not name.endswith("+search") and name not in _SLOW]
    return [*(name for name in plain if name != "single-user" or config.num_users == 1), "ppo"]


def _with_options(word: str) -> tuple[str, dict[str, Any]]:
    """`two-timescale:period=5,realisations=20` as a name and its options."""
    if os.path.exists(word) or not (start := _OPTION.search(word)):
        return word, {}
    return word[: start.start()], named_values(re.split("[:,]", word[start.start() + 1 :]), repr(word))


def _policy(word: str, config: Config, base: Config, period: int | None) -> Any:
    """For a study, a list."""
    name, options = _with_options(word)
    if name in baselines.POLICIES:
        known = baselines._options_of(name)
    elif name in _AGENTS or os.path.exists(name):
        known = ["search_effort"]
    else:
        message = unknown_name("policy", name, [*baselines.POLICIES, *_AGENTS], _OF_ONE_ROOM)
        if ":" in name:
            message += " Options are written as in two-timescale:period=5."
        raise InputError(f"{message} No run directory or model file has that path either.")
    for option in options.keys() - known:
        raise InputError(str(unknown_keyword(name, "option", option, known)))
    if name in baselines.POLICIES:
        if period and "period" in known:
            options.setdefault("period", period)
        return baselines.make_policy(name, config, **options)
    from pass_gym.agents import load
    from pass_gym.agents._loading.names import shipped_for

    return load(shipped_for(base) if name == "ppo" else name, config, **options)


def _row(word: str) -> tuple[str, list[str]]:
    """A row's name, and the words for its runs."""
    name, _, members = word.partition("=")
    if not members or os.path.exists(word) or _OPTION.search(name + "="):
        return word, [word]
    return name, re.split(r",(?![\w-]+=)", members)


def rows_in(words: Sequence[str], where: str) -> dict[str, list[str]]:
    rows: dict[str, list[str]] = {}
    for name, members in map(_row, words):
        if name in rows:
            raise InputError(f"{where} names {name!r} twice. List each once.")
        if len(set(members)) < len(members):
            raise InputError(f"{where} counts one run twice in the row {name!r}. List each once.")
        rows[name] = members
    return rows


def policies_for(
    words: Sequence[str],
    config: Config,
    defaults: Sequence[str],
    base: Config | None = None,
    period: int | None = None,
) -> dict[str, Any]:
    """`ppo` is the agent for `base`, so that it is one agent all along a sweep.

    `period` is that of `two-timescale` where the words give none.
    """
    policies: dict[str, Any] = {}
    for name, members in rows_in(words or defaults, "--policies").items():
        try:
            found = [_policy(one, config, base or config, period) for one in members]
            runs = [run for one in found for run in (one if isinstance(one, list) else [one])]
            policies[name] = runs if len(runs) > 1 else runs[0]
        except MissingExtraError as error:
            if words:
                raise
            alert(f"Leaving out {name}. {error}")
    return policies
