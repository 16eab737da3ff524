"""Starts the networks for a task from those of an agent that has not met it."""

import torch

from pass_gym.agents._loading.archive import Tensors
from pass_gym.agents._tasks.controls import WithControls


def start_from(network: torch.nn.Module, weights: Tensors) -> None:
    """New inputs get zero weights, so placements stay as they were. New controls start at random."""
    if isinstance(network, WithControls) and not any(name.startswith("controls.") for name in weights):
        network = network.placing
    for name, tensor in network.state_dict().items():
        tensor.zero_()[tuple(map(slice, weights[name].shape))] = weights[name]
