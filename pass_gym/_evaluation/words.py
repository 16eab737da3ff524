"""Words that stand for policies, such as `two-timescale:period=5`: those that `--policies` takes."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from pass_gym._base.checks import InputError
from pass_gym._evaluation.env_maker import EnvMaker
from pass_gym._evaluation.players import Player, with_wrappers
from pass_gym._settings.config import Config

_OPTION = re.compile(r":[A-Za-z][\w-]*=")
_CONSTANTS = {"none": None, "false": False}


class Word(NamedTuple):
    name: str
    options: dict[str, Any]
    config: Config
    has_own_env: bool
    """Whether an id, an env or `with_wrappers` says where a saved model is to play."""
    base: Config
    """`ppo` is the agent for this config, so that it is one agent all along a sweep."""
    period: int | None
    """This is the period of `two-timescale`, unless the options give one."""


_make: Callable[[Word], Any]


def make_policies_with(make: Callable[[Word], Any]) -> None:
    """The baselines and the agents are built on this folder, so `pass_gym` hands in what makes them."""
    global _make
    _make = make


def value_from(word: str) -> Any:
    """A number, None, False, or else the word."""
    for kind in int, float:
        with contextlib.suppress(ValueError):
            return kind(word)
    return _CONSTANTS.get(word.lower(), word)


def named_values(words: Sequence[str], where: str) -> dict[str, Any]:
    """Read names and values from words such as `period=5`."""
    values = {}
    for word in words:
        name, _, value = word.partition("=")
        if not value or (name := name.replace("-", "_")) in values:
            raise InputError(f"Give each name in {where} once, with a value, as in NAME=5; not as {word!r}.")
        values[name] = value_from(value)
    return values


def with_options(word: str) -> tuple[str, dict[str, Any]]:
    """`two-timescale:period=5,realisations=20` as a name and its options."""
    if os.path.exists(word) or not (start := _OPTION.search(word)):
        return word, {}
    options = re.split(r",|:(?![\\/])", word[start.start() + 1 :])  # a path may start with C:\
    return word[: start.start()], named_values(options, repr(word))


def row_of(word: str) -> tuple[str, list[str]]:
    """A row's name, and the words for its runs, which `NAME=RUN,RUN` gives."""
    name, _, members = word.partition("=")
    if not members or os.path.exists(word) or _OPTION.search(name + "="):
        return word, [word]
    return name, re.split(r",(?![\w-]+=)", members)


def _made(entry: object, where: EnvMaker, base: Config, period: int | None) -> list[Any]:
    """The policy that a word stands for, also in `with_wrappers`. A study gives one for each run."""
    asked = entry if isinstance(entry, Player) else None
    word = entry if asked is None else asked.policy
    if not isinstance(word, str | os.PathLike):
        return [entry]
    name, options = with_options(os.fspath(word))
    if asked is not None and asked.normalization is not None:
        options["normalization"] = asked.normalization
    has_own_env = asked is not None or where.env_id is not None
    made = _make(Word(name, options, where.config, has_own_env, base, period))
    runs = made if isinstance(made, list) else [made]
    return runs if asked is None else [dataclasses.replace(with_wrappers(run), env=asked.env) for run in runs]


def policy_for(entry: Any, where: EnvMaker, base: Config | None = None, period: int | None = None) -> Any:
    """The entry with a policy in the place of each word. Several runs make a list."""
    is_list = isinstance(entry, list | tuple)
    if is_list:
        members = list(entry)
    elif isinstance(entry, str):
        members = row_of(entry)[1]
    else:
        members = [entry]
    runs = [run for member in members for run in _made(member, where, base or where.config, period)]
    return runs if is_list or len(runs) > 1 else runs[0]


def policies_for(
    policies: Mapping[str, object], where: EnvMaker, base: Config | None = None, period: int | None = None
) -> dict[str, Any]:
    if not (isinstance(policies, Mapping) and policies and all(isinstance(name, str) for name in policies)):
        raise InputError(
            f"policies must be a dict of names and policies, as in {{'mine': f}}, not {policies!r:.60}."
        )
    return {name: policy_for(entry, where, base, period) for name, entry in policies.items()}
