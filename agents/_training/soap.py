"""SOAP (Vyas et al., 2024): Adam, run along the principal axes of each weight matrix's gradients."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_FIRST, _SECOND = 0.9, 0.99  # Adam's β₁ and β₂
_EPSILON = 1e-8
_SIDES = ("rows", "columns")


def _turned(matrix: Tensor, state: dict[str, Tensor]) -> Tensor:
    return state["rows_axes"].T @ matrix @ state["columns_axes"]


class Soap(torch.optim.Optimizer):
    """Inputs that go up and down together slow Adam down. Along their principal axes they no longer do.

    The axes are found anew after every `period` steps. A parameter that is no matrix counts as one row.
    """

    def __init__(self, parameters: Iterable[Tensor], period: int, lr: float = 1e-3) -> None:
        super().__init__(parameters, {"lr": lr, "period": period})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None:
                    gradient = weights.grad.reshape(len(weights) if weights.ndim > 1 else 1, -1)
                    change = self._change(self.state[weights], gradient, group["period"])
                    weights.sub_(change.view_as(weights), alpha=group["lr"])

    @staticmethod
    def _change(state: dict[str, Tensor], gradient: Tensor, period: int) -> Tensor:
        if not state:
            state.update(step=torch.zeros(()), mean=0 * gradient, squares=0 * gradient)
            for side, size in zip(_SIDES, gradient.shape, strict=True):
                state[side] = gradient.new_zeros(size, size)
                state[f"{side}_axes"] = torch.eye(size)
        step = int(state["step"].add_(1))
        state["rows"].addmm_(gradient, gradient.T, beta=_SECOND, alpha=1 - _SECOND)
        state["columns"].addmm_(gradient.T, gradient, beta=_SECOND, alpha=1 - _SECOND)
        if step % period == 0:
            overlaps = []
            for side in _SIDES:
                axes = torch.linalg.eigh(state[side].double())[1].to(gradient.dtype)
                overlaps.append((axes.T @ state[f"{side}_axes"]).square())
                state[f"{side}_axes"] = axes
            state["squares"] = overlaps[0] @ state["squares"] @ overlaps[1].T
        state["mean"].lerp_(gradient, 1 - _FIRST)
        state["squares"].lerp_(_turned(gradient, state).square_(), 1 - _SECOND)
        sizes = (state["squares"] / (1 - _SECOND**step)).sqrt_().add_(_EPSILON).mul_(1 - _FIRST**step)
        return state["rows_axes"] @ _turned(state["mean"], state).div_(sizes) @ state["columns_axes"].T


def optimizer_for(parameters: Iterable[Tensor], period: int) -> torch.optim.Optimizer:
    """SOAP, or with a period of 0 plain Adam."""
    return Soap(parameters, period) if period else torch.optim.Adam(parameters, eps=1e-5, fused=True)
