"""What a run needs in order to go on: the weights, the optimizers' state and the curve so far."""

from pathlib import Path
from typing import Any, NamedTuple

import torch

from pass_gym._base.checks import InputError
from pass_gym.agents import _archive, _run

Tensors = dict[str, torch.Tensor]
Optimizers = dict[str, torch.optim.Optimizer]


class Checkpoint(NamedTuple):
    path: Path
    steps: int
    seconds: float
    curve: list[dict[str, Any]]
    tensors: Tensors


def write(folder: Path, about: dict[str, Any], learned: Tensors, optimizers: Optimizers) -> None:
    moments = {
        f"{name}/{index}/{key}": tensor
        for name, optimizer in optimizers.items()
        for index, state in optimizer.state_dict()["state"].items()
        for key, tensor in state.items()
    }
    _archive.write(folder / _run.CHECKPOINT, about, {**learned, **moments})


def read(folder: Path) -> Checkpoint | None:
    """None if the run was killed before its first checkpoint."""
    path = folder / _run.CHECKPOINT
    if not path.exists():
        if (folder / _run.WEIGHTS).exists():
            raise InputError(
                f"{path} is missing, so the run cannot continue. Restore it, or use --overwrite."
            )
        return None
    about, tensors = _archive.read(path)
    try:
        return Checkpoint(
            path, int(about["steps"]), float(about.get("seconds", 0)), list(about["curve"]), tensors
        )
    except (KeyError, ValueError, TypeError) as error:
        raise _archive.damaged(path, repr(error)) from None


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
        raise _archive.damaged(checkpoint.path, repr(error)) from None
