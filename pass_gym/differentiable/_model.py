"""The equations of `docs/model.md` in torch, from the positions to the users' rates."""

import functools
import math

import torch
from torch import Tensor

from pass_gym._base.checks import InputError, float_array
from pass_gym._physics.focusing import NEARLY_IN_PHASE
from pass_gym._settings.config import (
    Config,
    antenna_gap,
    checked_config,
    power_allocation,
    precoder_of,
    slot_count,
)

# Checks what the differentiable functions get. It never looks at values, which would make a device wait.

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


def in_float64(**arguments: tuple[object, tuple[int, ...]]) -> tuple[list[Tensor], torch.dtype]:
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


# The equations of `docs/model.md`, from the positions to the users' rates.

_RIDGE = 1e-12  # in units of the noise: gives users at one spot a rate near 0, and finite gradients
_TINY = 1e-100  # keeps a user whom nothing reaches from dividing by zero


def _positions(config: Config, *given: Tensor) -> tuple[list[Tensor], torch.dtype]:
    count = config.num_waveguides
    waveguides, antennas, users = given
    return in_float64(
        waveguides=(waveguides, (count,)),
        antennas=(antennas, (count, config.antennas_per_waveguide)),
        users=(users, (config.num_users, 2)),
    )


def _boxes_crossed(config: Config, x: Tensor, y: Tensor, dx: Tensor, dy: Tensor) -> Tensor:
    """Count the boxes that are crossed by the legs from (x, y) on the floor to (x + dx, y + dy) at the height
    of the waveguides.

    A leg passes through a box if its stretches between the box's three pairs of faces overlap.
    """
    crossed = torch.zeros_like(dx + dy)
    for x0, y0, x1, y1, top in config.obstacles:
        enter = torch.zeros_like(crossed)
        leave = torch.full_like(crossed, (top - 1e-9) / config.height)
        for low, high, start, step in (x0, x1, x, dx), (y0, y1, y, dy):
            a, b = ((face - start) / step.where(step != 0, 1e-15) for face in (low + 1e-9, high - 1e-9))
            enter = enter.maximum(a.minimum(b))
            leave = leave.minimum(a.maximum(b))
        crossed += enter < leave
    return crossed


def _channel(config: Config, waveguides: Tensor, antennas: Tensor, users: Tensor) -> Tensor:
    """Below, the last three axes are the user, the waveguide and the antenna."""
    x = antennas[..., None, :, :]
    user_x, user_y = users[..., None, None, :].unbind(-1)
    dx = x - user_x
    dy = waveguides[..., None, :, None] - user_y
    distance = (dx**2 + dy**2 + config.height**2).sqrt()
    with torch.no_grad():  # shadows have sharp edges, and so no gradient
        shadow_db = config.obstacle_loss_db * _boxes_crossed(config, user_x, user_y, dx, dy)
    left = 10 ** (-(config.attenuation_db_per_m * x + shadow_db) / 20)
    amplitude = left / math.sqrt(config.antennas_per_waveguide) * config.wavelength / (4 * math.pi * distance)
    turns = (distance + config.refractive_index * x) / config.wavelength
    return (amplitude * torch.exp(-2j * math.pi * (turns - turns.round()))).sum(-1)


def _power(values: Tensor) -> Tensor:
    return values.real**2 + values.imag**2


def _gains(precoder: str, h: Tensor) -> Tensor:
    """Return the power [i, j] that user i receives of user j's unit beam. Noise and power are 1."""
    users = h.shape[-2]
    beams = h.mH
    if precoder != "mrt":  # Hᴴ(HHᴴ + r·I)⁻¹ = QR⁻ᴴ, without forming HHᴴ, which would lose half the digits
        identity = torch.eye(users, dtype=h.dtype, device=h.device).expand(*h.shape[:-1], users)
        q, r = torch.linalg.qr(
            torch.cat([h.mH, math.sqrt(_RIDGE if precoder == "zf" else users) * identity], -2)
        )
        inverse = torch.linalg.solve_triangular(r, identity, upper=True)
        if precoder == "zf":
            return torch.diag_embed(1 / _power(inverse).sum(-1))
        beams = q[..., :-users, :] @ inverse.mH
    return _power(h @ beams) / (_power(beams).sum(-2, True) + _TINY)


def _sinrs(allocation: str, gains: Tensor) -> Tensor:
    users = gains.shape[-1]
    own = gains.diagonal(0, -2, -1) + _TINY
    others = gains.tril(-1) + gains.triu(1)
    if allocation == "equal":
        return own / (users + others.sum(-1))
    if allocation == "water-filling":
        floors = (1 / own).sort().values
        level = ((1 + floors.cumsum(-1)) / torch.ones_like(floors).cumsum(-1)).amin(-1, True)
        return (level * own - 1).clamp(min=0)
    # The SINR that all can have is 1 over the largest eigenvalue of this matrix. Squaring it again and again
    # leaves the product of that eigenvalue's two vectors, which gives the eigenvalue and its gradient.
    coupling = (others + 1) / own[..., None]
    vectors = coupling.detach()
    for _ in range(50):
        vectors = vectors / vectors.amax((-2, -1), True)
        vectors = vectors @ vectors
    common = vectors.diagonal(0, -2, -1).sum(-1) / (coupling * vectors.mT).sum((-2, -1))
    return common[..., None].expand_as(own)


def channel(config: Config, waveguides: Tensor, antennas: Tensor, users: Tensor) -> Tensor:
    """The complex channel, (..., K, N), as `pass_gym.channel` gives it.

    Args:
        config: The room.
        waveguides: Their y in metres, (..., N).
        antennas: Their x, (..., N, L). They need not be feasible.
        users: Their x and y, (..., K, 2).
    """
    refuse(config, "channel", "rician_factor_db", "path_model")
    positions, dtype = _positions(config, waveguides, antennas, users)
    return _channel(config, *positions).to(dtype.to_complex())


def user_rates(config: Config, waveguides: Tensor, antennas: Tensor, users: Tensor) -> Tensor:
    """Each user's rate in bit/s/Hz, (..., K), as `pass_gym.user_rates` gives it. See `channel`."""
    refuse(config, "user_rates", "rician_factor_db", "path_model", "rate_model", "precoder")
    positions, dtype = _positions(config, waveguides, antennas, users)
    h = _channel(config, *positions) * 10 ** ((config.power_dbm - config.noise_dbm) / 20)
    slots, allocation = slot_count(config), power_allocation(config)
    within = [
        _sinrs(allocation, _gains(precoder_of(config), h[..., slot::slots, :])).log1p() / math.log(2)
        for slot in range(slots)
    ]
    lengths = [1 / rates[..., :1] if allocation == "max-min" else 1 for rates in within]
    shared = [rates * length / sum(lengths) for rates, length in zip(within, lengths, strict=True)]
    return torch.stack([shared[k % slots][..., k // slots] for k in range(config.num_users)], -1).to(dtype)


# Antennas in phase at a point on the floor, in closed form.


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
