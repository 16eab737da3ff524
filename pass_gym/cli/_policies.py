"""The rows that the words after `--policies` ask for, and those that the commands play by default."""

from collections.abc import Sequence
from typing import Any

from pass_gym import baselines
from pass_gym._base.checks import InputError, MissingExtraError, require_extra
from pass_gym._base.terminal import alert
from pass_gym._evaluation.words import row_of
from pass_gym._settings.config import Config

_SLOW = ("cross-entropy", "mpc", "particle-swarm")
_FOR_TASKS = ("mpc", "lookahead", "chase", "best-fixed", "at-rest", "delay-aware", "sparse-fpw")


def all_for(config: Config) -> list[str]:
    """Those that ship and can run, without the variants `NAME+search` and the slow ones."""
    if config.task is not None:
        return list(_FOR_TASKS)
    plain = [name for name in baselines.POLICIES if not name.endswith("+search") and name not in _SLOW]
    return [*(name for name in plain if name != "single-user" or config.num_users == 1), "ppo"]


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
    """By name, a word or a list of words, as `compare` takes them."""
    rows = rows_in(words or _installed(defaults), "--policies")
    return {name: members if len(members) > 1 else members[0] for name, members in rows.items()}
