"""The file format of weights and checkpoints: a NumPy `.npz` of plain arrays, read without unpickling.

The entry `about` holds UTF-8 JSON with `format_version`, `recipe` and the `config` trained on. Version 2
adds `rooms`, `init`, `hyperparameters` and `experience`, and gives the network of `scratch` more inputs.
Version 3 adds the `entries` of a task that the networks read and choose. Version 4 adds the hyperparameter
`belief_changes`, with which the network of `scratch` has more inputs again.
"""

import dataclasses
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pass_gym._base.checks import InputError
from pass_gym._base.files import Json, atomic, check_version
from pass_gym._settings.config import Config, Settings, describe, has_functions
from pass_gym._settings.task import describe_task, task_label
from pass_gym.agents._networks.inputs import FAR, traits

FORMAT_VERSION = 4
Tensors = dict[str, torch.Tensor]
_MAX_BYTES = 2**31


def write(path: Path, about: Json, tensors: Mapping[str, torch.Tensor]) -> None:
    arrays: dict[str, Any] = {name: tensor.detach().numpy() for name, tensor in tensors.items()}
    arrays["about"] = np.frombuffer(
        json.dumps({"format_version": FORMAT_VERSION, **about}).encode(), np.uint8
    )
    with atomic(path) as partial:
        np.savez(partial, **arrays)


def damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} cannot be opened as a pass-gym model ({cause}). If it is one, copy it again, or train anew."
    )


def read(path: Path) -> tuple[Json, Tensors]:
    with path.open("rb") as file:
        try:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > _MAX_BYTES:
                raise ValueError("it unpacks to more than 2 GiB")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
            about = dict(json.loads(arrays.pop("about").tobytes()))
            tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        except Exception as error:  # zipfile, zlib, NumPy and json each have their own kinds
            raise damaged(path, error) from None
    check_version(path, about.get("format_version"), FORMAT_VERSION)
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise damaged(path, "some weights are NaN or infinite")
    if about["format_version"] == 1:
        from pass_gym._migrations.networks import from_first_format

        return from_first_format(path, about, tensors)
    return about, tensors


# What an agent has met in training, and a warning for a room that is far from it.


def objective_in(settings: Settings) -> str:
    """What the reward is made of, from a config as `describe` gives it."""
    objective = settings.get("objective", "max-min")
    models = [
        f"the {name} {settings[name]['object']}"
        for name in ("rate_model", "path_model")
        if settings.get(name)
    ]
    return " over ".join([objective if isinstance(objective, str) else objective["object"], *models])


def _task_names(config: Config) -> tuple[str, str]:
    """Return the task's label with its fields, and without."""
    label = (config.task is not None and task_label(describe_task(config.task))) or ""
    return label, label.partition("(")[0]


@dataclasses.dataclass
class TrainingRange:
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
        self.objectives = sorted({*self.objectives, objective_in(describe(config))})
        label, kind = _task_names(config)
        if kind and label not in self.tasks:
            others = [one for one in self.tasks if one.partition("(")[0] != kind]
            self.tasks = sorted([*others, label if others == self.tasks else kind])

    def knows_task(self, config: Config) -> bool:
        """Whether it has met a task of that class."""
        return _task_names(config)[1] in {one.partition("(")[0] for one in self.tasks}

    def knows_problem(self, config: Config) -> bool:
        """Whether it has met the config's task or, without one, the user's own objective or rate model."""
        if config.task is not None:
            return self.knows_task(config)
        return has_functions(config) and objective_in(describe(config)) in self.objectives

    @classmethod
    def of(cls, about: Json) -> "TrainingRange":
        """Read it from the metadata of a weights file."""
        stored = about["experience"]
        ranges = {name: [float(low), float(high)] for name, (low, high) in stored["ranges"].items()}
        objectives = list(map(str, stored["objectives"]))
        tasks = list(map(str, stored.get("tasks", ())))
        return cls(ranges, objectives, tasks)

    def caution_for(self, agent: str, config: Config) -> str | None:
        """Return a warning if the room is far from all that it has met."""
        causes = []
        if (aim := objective_in(describe(config))) not in self.objectives:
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
