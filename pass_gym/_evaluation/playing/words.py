"""Words that stand for policies, such as `two-timescale:period=5`: those that `--policies` takes."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from pass_gym._base.checks import InputError
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._evaluation.playing.actors import check_names, is_random
from pass_gym._evaluation.playing.arena import Arena
from pass_gym._evaluation.playing.wrapped import Wrapped
from pass_gym._settings.config import Config
from pass_gym.wrappers._ready import READY_IDS

_OPTION = re.compile(r":[A-Za-z][\w-]*=")


class Wanted(NamedTuple):
    """What a word asks for, and where that is to play."""

    name: str
    options: dict[str, Any]
    arena: Arena
    base: Config
    """`ppo` is the agent for this config, so that it is one agent all along a sweep."""
    period: int | None
    """That of `two-timescale`, unless the options give one."""


_make: Callable[[Wanted], Any]


def make_policies_with(make: Callable[[Wanted], Any]) -> None:
    """The baselines and the agents are built on this folder, so `pass_gym` hands in what makes them."""
    global _make
    _make = make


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


def _with_options(word: str) -> tuple[str, dict[str, Any]]:
    """`two-timescale:period=5,realisations=20` as a name and its options."""
    if os.path.exists(word) or not (start := _OPTION.search(word)):
        return word, {}
    return word[: start.start()], named_values(re.split("[:,]", word[start.start() + 1 :]), repr(word))


def row_of(word: str) -> tuple[str, list[str]]:
    """A row's name, and the words for its runs, which `NAME=RUN,RUN` gives."""
    name, _, members = word.partition("=")
    if not members or os.path.exists(word) or _OPTION.search(name + "="):
        return word, [word]
    return name, re.split(r",(?![\w-]+=)", members)


def _is_word(entry: Any) -> bool:
    return isinstance(entry, str | os.PathLike)


def _behind_wrappers(wrapped: Wrapped, arena: Arena, base: Config | None, period: int | None) -> Wrapped:
    """With the policy that its word stands for, made to act on the id beneath the wrappers."""
    policy = policy_for(wrapped.policy, Arena(arena.config), base, period)
    env_id = wrapped.env_id
    if env_id is None and not wrapped.wrappers and arena.setup is not None:
        env_id = arena.setup.env_id
    if env_id in READY_IDS and not is_random(policy):
        raise InputError(
            f"{wrapped.policy!r} reads the plain env's observation, and cannot play through {env_id}. Leave "
            f"out with_wrappers, or name your own wrappers: with_wrappers({wrapped.policy!r}, Mine)."
        )
    if env_id == AUTO_ANTENNA_ID:
        policy.env_id = env_id
    return dataclasses.replace(wrapped, policy=policy)


def policy_for(entry: Any, arena: Arena, base: Config | None = None, period: int | None = None) -> Any:
    """The entry with a policy in the place of each word. Several runs make a list."""
    is_list = isinstance(entry, list | tuple)
    if is_list:
        members = list(entry)
    elif isinstance(entry, str):
        members = row_of(entry)[1]
    else:
        members = [entry]
    runs = []
    for member in members:
        if isinstance(member, Wrapped) and isinstance(member.policy, str):
            runs.append(_behind_wrappers(member, arena, base, period))
            continue
        if not _is_word(member):
            runs.append(member)
            continue
        name, options = _with_options(os.fspath(member))
        made = _make(Wanted(name, options, arena, base or arena.config, period))
        runs += made if isinstance(made, list) else [made]
    return runs if is_list or len(runs) > 1 else runs[0]


def policies_for(
    policies: Mapping[str, Any], arena: Arena, base: Config | None = None, period: int | None = None
) -> dict[str, Any]:
    check_names(policies)
    return {name: policy_for(entry, arena, base, period) for name, entry in policies.items()}
