"""Finished points of `reproduce` are found by a hash of their metadata, which must stay as 0.1.0 made it."""

from typing import Any

from pass_gym._settings.config import Config, describe

_RESULTS_AS_IN = "0.1.0"  # change it when a release changes what the experiments compute


def point_key(about: dict[str, Any]) -> dict[str, Any]:
    """The metadata without the newer settings that are at their defaults."""
    defaults = describe(Config())
    newer = list(defaults)[list(defaults).index("energy_weight") + 1 :]
    config = {
        name: value for name, value in about["config"].items() if name not in newer or value != defaults[name]
    }
    return {**about, "pass_gym": _RESULTS_AS_IN, "config": config}
