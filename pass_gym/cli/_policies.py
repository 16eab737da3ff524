"""What the words after `--policies` stand for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pass_gym import baselines
from pass_gym._base.checks import InputError, MissingExtraError, unknown_name
from pass_gym._base.terminal import alert
from pass_gym._settings.config import Config
from pass_gym._settings.scenarios import SCENARIOS

_AGENTS = ("ppo", "ppo-cloned", *(f"ppo-{name}" for name in SCENARIOS))


def all_for(config: Config) -> list[str]:
    """Those that ship and can run."""
    return [*(name for name in baselines.POLICIES if name != "single-user" or config.num_users == 1), "ppo"]


def _policy(name: str, config: Config, base: Config) -> baselines.Policy:
    if name in baselines.POLICIES:
        return baselines.make_policy(name, config)
    if name not in _AGENTS and not Path(name).exists():
        message = unknown_name("policy", name, [*baselines.POLICIES, *_AGENTS])
        raise InputError(f"{message} No run directory or model file has that path either.")
    from pass_gym.agents._load import load, shipped_for

    return load(shipped_for(base) if name == "ppo" else name, config)


def policies_for(
    words: Sequence[str], config: Config, defaults: Sequence[str], base: Config | None = None
) -> dict[str, Any]:
    """`ppo` is the agent for `base`, so that it is one agent all along a sweep."""
    policies: dict[str, Any] = {}
    for word in words or defaults:
        name, _, members = (word, "", "") if Path(word).exists() else word.partition("=")
        if name in policies:
            raise InputError(f"--policies names {name!r} twice. List each policy once.")
        try:
            runs = [
                _policy(one, config, base or config) for one in (members.split(",") if members else [word])
            ]
            policies[name] = runs if len(runs) > 1 else runs[0]
        except MissingExtraError as error:
            if words:
                raise
            alert(f"Leaving out {name}. {error}")
    return policies
