"""Checks what the differentiable functions get. It never looks at values, which would make a device wait."""

import functools
from typing import Any

import torch
from torch import Tensor

from pass_gym._base.checks import InputError, float_array
from pass_gym._settings.config import Config, checked_config

_COVERED = {
    "rician_factor_db": (None,),
    "path_model": (None,),
    "rate_model": (None,),
    "antenna_pitch": (None,),
    "precoder": ("zf", "rzf", "mrt"),
}


def refuse(config: Config, function: str, *settings: str) -> None:
    for name in settings:
        if (value := getattr(checked_config(config), name)) not in _COVERED[name]:
            raise InputError(
                f"differentiable.{function} does not cover {name}={value!r:.60}. Set {name} to "
                f"{' or '.join(map(repr, _COVERED[name]))}, or do without gradients: pass_gym.{function}."
            )


def in_float64(**arguments: tuple[Any, tuple[int, ...]]) -> tuple[list[Tensor], torch.dtype]:
    """Each argument is a value and the shape of its last axes. Returns them, and the dtype for the result."""
    given = [value for value, _ in arguments.values() if isinstance(value, Tensor)]
    tensors = []
    batches = {}
    device = given[0].device if given else None
    for name, (value, shape) in arguments.items():
        tensor = (
            value if isinstance(value, Tensor) else torch.as_tensor(float_array(name, value), device=device)
        )
        if tensor.shape[-len(shape) :] != shape or tensor.is_complex():
            raise InputError(
                f"{name} must be real, of shape (..., {', '.join(map(str, shape))}); not {tensor.dtype} of "
                f"shape {tuple(tensor.shape)}."
            )
        tensors.append(tensor.double())
        batches[name] = tuple(tensor.shape[: -len(shape)])
    try:
        torch.broadcast_shapes(*batches.values())
    except RuntimeError:
        raise InputError(f"The batch axes {batches} do not broadcast. Give them one shape.") from None
    kinds = [tensor.dtype for tensor in given if tensor.is_floating_point()] or [torch.float64]
    return tensors, functools.reduce(torch.promote_types, kinds, torch.float32)
