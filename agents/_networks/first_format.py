"""Fits `scratch` weights of format version 1, which had fewer inputs and other names, to `PairNetwork`."""

import torch

from pass_gym.agents._networks.pair import PairNetwork

_RENAMED = {"guide": "waveguide", "guides": "waveguides", "mix_guide": "mix_waveguide", "radius": "budget"}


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
