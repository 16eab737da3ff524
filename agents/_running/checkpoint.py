"""What a run needs in order to go on: the weights, the optimizers' state and the curve so far."""

from pathlib import Path
from typing import Any, NamedTuple

import torch

from pass_gym._base.checks import InputError
from pass_gym._runs.folders import WEIGHTS
from pass_gym.agents._loading import archive
from pass_gym.agents._loading.archive import Tensors
from pass_gym.agents._loading.experience import Experience
from pass_gym.agents._running import run_folder

Optimizers = dict[str, torch.optim.Optimizer]


class Checkpoint(NamedTuple):
    path: Path
    steps: int
    seconds: float
    curve: list[dict[str, Any]]
    tensors: Tensors
    version: int
    experience: Experience


def write(folder: Path, about: dict[str, Any], learned: Tensors, optimizers: Optimizers) -> None:
    moments = {
        f"{name}/{index}/{key}": tensor
        for name, optimizer in optimizers.items()
        for index, state in optimizer.state_dict()["state"].items()
        for key, tensor in state.items()
    }
    archive.write(folder / run_folder.CHECKPOINT, about, {**learned, **moments})


def read(folder: Path) -> Checkpoint | None:
    """None if the run was killed before its first checkpoint."""
    path = folder / run_folder.CHECKPOINT
    if not path.exists():
        if (folder / WEIGHTS).exists():
            raise InputError(
                f"{path} is missing, so the run cannot continue. Restore it, or use --overwrite."
            )
        return None
    about, tensors = archive.read(path)
    try:
        progress = int(about["steps"]), float(about.get("seconds", 0)), list(about["curve"])
        return Checkpoint(path, *progress, tensors, about["format_version"], Experience.of(about))
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise archive.damaged(path, repr(error)) from None


def restore(checkpoint: Checkpoint, learned: Tensors, optimizers: Optimizers) -> None:
    """Fill a new model's tensors and optimizers."""
    tensors = dict(checkpoint.tensors)
    try:
        for name, tensor in learned.items():
            if tensors[name].shape != tensor.shape:
                raise ValueError(f"{name} has the wrong shape")
            tensor.detach().copy_(tensors.pop(name))
        states = {name: optimizer.state_dict() for name, optimizer in optimizers.items()}
        for name, tensor in tensors.items():
            owner, index, key = name.split("/")
            states[owner]["state"].setdefault(int(index), {})[key] = tensor
        for name, optimizer in optimizers.items():
            optimizer.load_state_dict(states[name])
    except (KeyError, ValueError, TypeError, RuntimeError) as error:
        raise archive.damaged(checkpoint.path, repr(error)) from None
