"""The shipped agents."""

from pathlib import Path

from pass_gym._settings.config import Config
from pass_gym._settings.scenarios import SCENARIOS

GENERAL = "ppo-general"
SHIPPED = {
    name: Path(__file__).parents[1] / "weights" / f"{name}.npz"
    for name in (GENERAL, "ppo-aimed", *(f"ppo-{scenario}" for scenario in SCENARIOS), "ppo-cloned")
}


def shipped_for(config: Config | None) -> str:
    """The name of the weights that `"ppo"` stands for."""
    return next((f"ppo-{name}" for name, scenario in SCENARIOS.items() if scenario == config), GENERAL)
