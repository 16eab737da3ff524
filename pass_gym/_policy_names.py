"""Makes the baseline or opens the agent that a name or a path stands for."""

import os
from typing import Any

from pass_gym._base.checks import InputError, unknown_keyword, unknown_name
from pass_gym._evaluation.playing.words import Wanted
from pass_gym._scenarios import SCENARIOS

_OF_ONE_ROOM = ("ppo-cloned", *(f"ppo-{name}" for name, room in SCENARIOS.items() if not room.task))
_AGENTS = ("ppo", "ppo-general", "ppo-aimed", *_OF_ONE_ROOM)


def _check_options(wanted: Wanted, known: list[str]) -> None:
    for option in wanted.options.keys() - known:
        raise InputError(str(unknown_keyword(wanted.name, "option", option, known)))


def _agent(wanted: Wanted) -> Any:
    _check_options(wanted, ["search_effort", "span"])
    from pass_gym.agents._load import load_for
    from pass_gym.agents._loading.shipped import shipped_for

    name = shipped_for(wanted.base) if wanted.name == "ppo" else wanted.name
    return load_for(name, wanted.arena, **wanted.options)


def make(wanted: Wanted) -> Any:
    """For a study, a list."""
    from pass_gym import baselines  # here, so that `import pass_gym` need not wait for it

    name = wanted.name
    if name in baselines.POLICIES:
        known = baselines._options_of(name)
        _check_options(wanted, known)
        defaults: dict[str, Any] = {"period": wanted.period} if wanted.period and "period" in known else {}
        return baselines.make_policy(name, wanted.arena.config, **(defaults | wanted.options))
    if name in _AGENTS or os.path.exists(name):
        return _agent(wanted)
    message = unknown_name("policy", name, [*baselines.POLICIES, *_AGENTS], _OF_ONE_ROOM)
    if ":" in name:
        message += " Options are written as in two-timescale:period=5."
    raise InputError(f"{message} No run directory or model file has that path either.")
