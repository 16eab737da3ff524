"""What an agent has met in training, and a warning for a room that is far from it."""

import dataclasses
import warnings
from typing import Any

from pass_gym._settings.config import Config, describe
from pass_gym.agents._networks.traits import FAR, traits


def _aim(settings: dict[str, Any]) -> str:
    """What the reward is made of, from a config as `describe` gives it."""
    objective = settings.get("objective", "max-min")
    models = [
        f"the {name} {settings[name]['object']}"
        for name in ("rate_model", "path_model")
        if settings.get(name)
    ]
    return " over ".join([objective if isinstance(objective, str) else objective["object"], *models])


@dataclasses.dataclass
class Experience:
    """It is stored with the weights, under `experience`."""

    ranges: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    """The least and the most of each trait."""
    objectives: list[str] = dataclasses.field(default_factory=list)

    def add(self, config: Config) -> None:
        for name, value in traits(config).items():
            low, high = self.ranges.get(name, (value, value))
            self.ranges[name] = [min(low, value), max(high, value)]
        self.objectives = sorted({*self.objectives, _aim(describe(config))})

    @classmethod
    def of(cls, about: dict[str, Any]) -> "Experience":
        """From the record of a weights file. One of format version 1 was trained on its config alone."""
        if "experience" in about:
            stored = about["experience"]
            ranges = {name: [float(low), float(high)] for name, (low, high) in stored["ranges"].items()}
            return cls(ranges, list(map(str, stored["objectives"])))
        settings = {name: value for name, value in about["config"].items() if not isinstance(value, dict)}
        if "rate_model" not in settings and "rate_model" in about["config"]:  # it may serve all at once
            settings["precoder"] = "mrt"
        (experience := cls()).add(Config(**settings))
        if "mobility" not in settings:
            del experience.ranges["relocating users"], experience.ranges["dwell_time in blocks"]
        experience.objectives = [_aim(about["config"])]
        return experience

    def warn_if_far(self, agent: str, config: Config) -> None:
        causes = []
        if (aim := _aim(describe(config))) not in self.objectives:
            causes.append(
                f"was trained for {' and '.join(self.objectives)}, and has never seen the objective {aim}"
            )
        now = {name: value for name, value in traits(config).items() if name != "the sum rate"}
        far = [
            name
            for name, (low, high) in self.ranges.items()
            if not low - FAR <= now.get(name, low) <= high + FAR
        ]
        if far:
            causes.append(f"was trained on rooms that are far from this one in: {'; '.join(far)}")
        if causes:
            warnings.warn(
                f"The agent {agent} {'. It '.join(causes)}. It may do poorly here. To adapt it, train with "
                "init= (--init).",
                stacklevel=3,
            )
