"""What an agent has met in training, and a warning for a room that is far from it."""

import dataclasses
from typing import Any

from pass_gym._settings.config import Config, describe, has_functions
from pass_gym._settings.task import describe_task, task_label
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


def _task_names(config: Config) -> tuple[str, str]:
    """With its fields, and without."""
    label = (config.task is not None and task_label(describe_task(config.task))) or ""
    return label, label.partition("(")[0]


@dataclasses.dataclass
class Experience:
    """It is stored with the weights, under `experience`."""

    ranges: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    """The least and the most of each trait."""
    objectives: list[str] = dataclasses.field(default_factory=list)
    tasks: list[str] = dataclasses.field(default_factory=list)
    """Each with its fields, or without if they varied."""

    def add(self, config: Config) -> None:
        for name, value in traits(config).items():
            low, high = self.ranges.get(name, (value, value))
            self.ranges[name] = [min(low, value), max(high, value)]
        self.objectives = sorted({*self.objectives, _aim(describe(config))})
        label, kind = _task_names(config)
        if kind and label not in self.tasks:
            others = [one for one in self.tasks if one.partition("(")[0] != kind]
            self.tasks = sorted([*others, label if others == self.tasks else kind])

    def relabel_task(self, config: Config) -> None:
        """For the task that it was trained on, which an earlier release labelled with less detail."""
        label, kind = _task_names(config)
        self.tasks = [label if one.startswith(f"{kind}(") else one for one in self.tasks]

    def knows_task(self, config: Config) -> bool:
        """Whether it has met a task of that class."""
        return _task_names(config)[1] in {one.partition("(")[0] for one in self.tasks}

    def knows_problem(self, config: Config) -> bool:
        """Whether it has met the config's task or, without one, the user's own objective or rate model."""
        if config.task is not None:
            return self.knows_task(config)
        return has_functions(config) and _aim(describe(config)) in self.objectives

    @classmethod
    def of(cls, about: dict[str, Any]) -> "Experience":
        """From the metadata of a weights file. One of format version 1 was trained on its config alone."""
        if "experience" in about:
            stored = about["experience"]
            ranges = {name: [float(low), float(high)] for name, (low, high) in stored["ranges"].items()}
            return cls(
                ranges, *(list(map(str, one)) for one in (stored["objectives"], stored.get("tasks", ())))
            )
        settings = {name: value for name, value in about["config"].items() if not isinstance(value, dict)}
        if "rate_model" not in settings and "rate_model" in about["config"]:  # it may serve all at once
            settings["precoder"] = "mrt"
        experience = cls()
        experience.add(Config(**settings))
        if "mobility" not in settings:
            del experience.ranges["relocating users"], experience.ranges["dwell_time in blocks"]
        experience.objectives = [_aim(about["config"])]
        return experience

    def caution_for(self, agent: str, config: Config) -> str | None:
        """If the room is far from all that it has met."""
        causes = []
        if (aim := _aim(describe(config))) not in self.objectives:
            causes.append(
                f"was trained for {' and '.join(self.objectives)}, and has never seen the objective {aim}"
            )
        if self.tasks and not {*self.tasks} & {*(names := _task_names(config))}:
            causes.append(
                f"was trained for {' and '.join(self.tasks)}, not {names[0] or 'a config without a task'}"
            )
        now = {name: value for name, value in traits(config).items() if name != "the sum rate"}
        far = [
            name
            for name, (low, high) in self.ranges.items()
            if not low - FAR <= now.get(name, low) <= high + FAR
        ]
        if far:
            causes.append(f"was trained on rooms that are far from this one in: {'; '.join(far)}")
        if not causes:
            return None
        return (
            f"The agent {agent} {'. It '.join(causes)}. It may do poorly here. To adapt it, train with "
            "init= (--init)."
        )
