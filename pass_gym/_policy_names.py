"""Makes the baseline or opens the agent that a name or a path stands for."""

import os
from typing import Any

from pass_gym._base.checks import InputError, unknown_keyword, unknown_name
from pass_gym._base.terminal import alert
from pass_gym._evaluation.words import Word
from pass_gym._scenarios import SCENARIOS

_OF_ONE_ROOM = tuple(f"ppo-{name}" for name, room in SCENARIOS.items() if not room.task)
_AGENTS = ("ppo", "ppo-general", "ppo-aimed", *_OF_ONE_ROOM)


def _check_options(word: Word, known: list[str]) -> None:
    for option in word.options.keys() - known:
        raise InputError(str(unknown_keyword(word.name, "option", option, known)))


def _agent(word: Word) -> Any:
    _check_options(word, ["search_effort", "span", "normalization"])
    from pass_gym.agents._load import load_for, shipped_for

    name = shipped_for(word.base) if word.name == "ppo" else word.name
    return load_for(name, word.config, word.has_own_env, **word.options)


def make(word: Word) -> Any:
    """Make the policy that a word stands for. A study gives a list."""
    from pass_gym import baselines  # here, so that `import pass_gym` need not wait for it
    from pass_gym.baselines._policies import hindsight

    name = word.name
    is_saved = os.path.isfile(f"{name}.zip")  # `model.save` adds that ending
    if is_saved and name in (*baselines.POLICIES, hindsight.NAME, *_AGENTS):
        alert(f"{name!r} is pass-gym's own policy. For your file of that name, write {name}.zip.")
    if name == hindsight.NAME:
        _check_options(word, [])
        return hindsight.Hindsight(word.config)
    if name in baselines.POLICIES:
        known = baselines._options_of(name)
        _check_options(word, known)
        defaults: dict[str, Any] = {"period": word.period} if word.period and "period" in known else {}
        return baselines.make_policy(name, word.config, **(defaults | word.options))
    if name in _AGENTS or is_saved or os.path.exists(name):
        return _agent(word)
    message = unknown_name("policy", name, [*baselines.POLICIES, hindsight.NAME, *_AGENTS], _OF_ONE_ROOM)
    if ":" in name:
        message += " Options are written as in two-timescale:period=5."
    raise InputError(f"{message} No run directory or model file has that path either.")
