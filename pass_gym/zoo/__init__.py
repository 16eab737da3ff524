"""Tuned values for RL Baselines3 Zoo, as in `--conf-file pass_gym.zoo.ppo`, from the YAML files here."""

from importlib import resources as _resources
from typing import Any as _Any

import yaml as _yaml


def _values(algorithm: str) -> dict[str, dict[str, _Any]]:
    """Return an algorithm's values for each id."""
    return dict(_yaml.safe_load((_resources.files(__name__) / f"{algorithm}.yml").read_bytes()))
