"""The shipped agents."""

from pathlib import Path

from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config

GENERAL = "ppo-general"
_OWN_ROOMS = {name: config for name, config in SCENARIOS.items() if config.task is None}
SHIPPED = {
    name: Path(__file__).parents[1] / "weights" / f"{name}.npz"
    for name in (GENERAL, "ppo-aimed", *(f"ppo-{scenario}" for scenario in _OWN_ROOMS), "ppo-cloned")
}


def shipped_for(config: Config | None) -> str:
    """The name of the weights that `"ppo"` stands for."""
    return next((f"ppo-{name}" for name, scenario in _OWN_ROOMS.items() if scenario == config), GENERAL)
