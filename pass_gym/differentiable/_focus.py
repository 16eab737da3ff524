"""Antennas in phase at a point on the floor, in closed form."""

import torch
from torch import Tensor

from pass_gym._physics.focusing import NEARLY_IN_PHASE
from pass_gym._settings.config import Config, antenna_gap
from pass_gym.differentiable._arguments import in_float64, refuse


def focus(config: Config, waveguides: Tensor, centres: Tensor, targets: Tensor) -> Tensor:
    """Antennas, (..., N, L), as `pass_gym.focus` gives them for a config without `antenna_pitch`.

    Args:
        config: The room.
        waveguides: Their y in metres, (..., N).
        centres: An x on each waveguide, (..., N).
        targets: A point on the floor for each waveguide, (..., N, 2).
    """
    refuse(config, "focus", "antenna_pitch")
    shape = (config.num_waveguides,)
    count = config.antennas_per_waveguide
    gap = antenna_gap(config)
    (waveguides, centres, targets), dtype = in_float64(
        waveguides=(waveguides, shape), centres=(centres, shape), targets=(targets, (*shape, 2))
    )
    y, centre, target_x, target_y = torch.broadcast_tensors(waveguides, centres, *targets.unbind(-1))
    n = config.refractive_index
    wavelength = config.wavelength
    end = config.size_x
    centre = centre.clamp(0, end)

    def flight(x: Tensor) -> Tensor:
        return ((x - target_x) ** 2 + (y - target_y) ** 2 + config.height**2).sqrt()

    def next_in_phase(first: Tensor, x: Tensor, way: int) -> Tensor:
        """The nearest point from x on whose path differs from that of `first` by whole wavelengths."""
        r = flight(x)
        u = x - target_x
        rising = torch.ones_like(r).copysign(n * r + u).detach()
        ahead = way * rising * (r - flight(first) + n * (x - first)) / wavelength
        longer = way * rising * wavelength * ((ahead - 1e-9).ceil() - ahead).clamp(min=0)
        b = n * (r + longer) + u
        c = longer * (2 * r + longer)
        square = b * b - (n * n - 1) * c
        further = c / (b + rising * square.clamp(min=1e-100).sqrt())
        return torch.where((square >= 0) & (further * way >= 0), x + further, way * 2 * end)

    def line_up(index: int, first: Tensor) -> Tensor:
        row = [first]
        for _ in range(count - 1 - index):
            row.append(next_in_phase(first, row[-1] + gap, 1))
        for _ in range(index):
            row.insert(0, next_in_phase(first, row[0] - gap, -1))
        return torch.stack(row, -1)

    def fits(row: Tensor) -> Tensor:
        return (row[..., :1] >= 0) & (row[..., -1:] <= end)

    slope = ((centre - target_x) / flight(centre) + n).abs().clamp(min=1e-100) / wavelength  # turns per metre
    row = line_up((count - 1) // 2, centre - (count % 2 == 0) * (gap * slope).ceil() / slope / 2)
    # If they run over an end, they start again from it. If that fails too, they stand at their least gap.
    from_end = line_up(count - 1, torch.full_like(centre, end))
    row = row.where(fits(row), from_end.where(row[..., :1] >= 0, line_up(0, torch.zeros_like(centre))))
    length = (count - 1) * gap
    steps = torch.arange(count, dtype=row.dtype, device=row.device)
    packed = (centre - length / 2).clamp(0, end - length)[..., None] + gap * steps
    return row.where(fits(row) & (slope[..., None] * length > NEARLY_IN_PHASE), packed).to(dtype)
