"""What axes and captions call the reward."""

from collections.abc import Mapping
from typing import Any

from pass_gym._settings.task import labels_of

RATE_UNIT = "bit/s/Hz"


def _unit(settings: Mapping[str, Any]) -> str:
    if task := settings.get("task"):
        return str(labels_of(task)["unit"])
    objective = settings.get("objective", "max-min")
    if isinstance(objective, str):
        return RATE_UNIT
    return str(objective["object"]).rpartition(".")[2].replace("<lambda>", "own objective")


def unit_of(*settings: Mapping[str, Any]) -> str:
    """Of the reward, for configs as `describe` gives them. The user's own objective goes by its name."""
    units = set(map(_unit, settings))
    owner = "task" if any("task" in one for one in settings) else "objective"
    return units.pop() if len(units) == 1 else f"each {owner}'s own unit"


def bracketed(unit: str, before: str = " ") -> str:
    return f"{before}({unit})" if unit else ""
