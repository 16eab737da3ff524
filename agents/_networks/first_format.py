"""Fits `scratch` weights of format version 1, which had fewer inputs and other names, to `PairNetwork`."""

import torch

from pass_gym.agents._networks.pair import PairNetwork

_RENAMED = {"guide": "waveguide", "guides": "waveguides", "mix_guide": "mix_waveguide", "radius": "budget"}
HYPERPARAMETERS = {
    "envs": 64,
    "rollout": 50,
    "epochs": 2,
    "minibatch": 400,
    "learning_rate": 2.5e-3,
    "discount": 0.995,
    "gae_lambda": 0.92,
    "value_weight": 5.0,
    "contrast_weight": 0.0,
    "least_offset_std": 1e-6,
}
"""Runs of that version stored none. These are those in which they differ from today's defaults."""


def widened(tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Zeros for the newer inputs leave the network's decisions as they were. Adam's moments get them too."""
    with torch.device("meta"):
        shapes = {name: weights.shape for name, weights in PairNetwork(32, 1).named_parameters()}
    shapes |= {
        f"optimizer/{index}/{moment}": shape
        for index, shape in enumerate(shapes.values())
        for moment in ("exp_avg", "exp_avg_sq")
    }
    result = {}
    for name, tensor in tensors.items():
        layer, dot, rest = name.removeprefix("network.").partition(".")
        result[_RENAMED.get(layer, layer) + dot + rest] = tensor
    for name, tensor in result.items():
        if tensor.ndim == 2 == len(shapes.get(name, ())):
            result[name] = torch.nn.functional.pad(tensor, (0, max(shapes[name][1] - tensor.shape[1], 0)))
    return result
