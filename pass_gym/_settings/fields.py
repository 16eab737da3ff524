"""What each setting may be, as far as that does not depend on the others."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pass_gym._base.checks import InputError, choice, integer, real, unknown_name
from pass_gym._settings.task import checked_task

LAYOUTS = ("sparse", "dense")
DISTRIBUTIONS = ("hotspot", "random", "horizontal", "vertical")
MOBILITIES = ("relocating", "static", "random-waypoint", "gauss-markov")
OBJECTIVES = ("max-min", "sum-rate")
PRECODERS = ("zf", "rzf", "mrt", "optimal")
POWER_ALLOCATIONS = ("max-min", "equal", "water-filling")
MAX_OBSTACLES = 256
ROUNDING = 2e-7
"""Of the region's size: what a trip through a float32 observation can add to a position."""
FREQUENCY = "frequency_ghz"
_LIGHT_METRES_PER_NS = 0.299792458
Box = tuple[float, float, float, float, float]

_CHOICES = {
    "user_distribution": DISTRIBUTIONS,
    "mobility": MOBILITIES,
    "objective": OBJECTIVES,
    "precoder": PRECODERS,
    "power_allocation": POWER_ALLOCATIONS,
}
_COUNTS = {
    "num_waveguides": 1024,
    "antennas_per_waveguide": 256,
    "num_users": 256,
    "num_scatterers": 64,
    "users_per_slot": 256,
}
_RANGES = {
    "size_x": (1e-3, 1e5),
    "size_y": (1e-3, 1e5),
    "height": (1e-3, 1e5),
    "wavelength": (1e-6, 1e3),
    FREQUENCY: (3e-4, 2.9e5),
    "refractive_index": (1e-3, 1e3),
    "power_dbm": (-300, 300),
    "noise_dbm": (-300, 300),
    "min_waveguide_gap": (0, 1e5),
    "min_antenna_gap": (0, 1e5),
    "block_duration": (1e-6, 1e9),
    "waveguide_speed": (0, 1e9),
    "antenna_speed": (0, 1e9),
    "user_speed": (0, 1e3),
    "dwell_time": (1e-6, 1e12),
    "location_error": (0, 1e5),
    "rician_factor_db": (-300, 300),
    "attenuation_db_per_m": (0, 100),
    "motor_energy_per_m": (0, 1e9),
    "energy_weight": (0, 1e9),
    "obstacle_loss_db": (0, 1e4),
    "antenna_pitch": (1e-6, 1e5),
}
_FUNCTIONS = {
    "objective": "max-min, sum-rate, or a function from the K rates to a number",
    "rate_model": "None, or a function (channel, power, noise) that returns the rates of one slot's users",
    "path_model": "None, or a function (placement, users, rng) that returns factors of shape (K, N, L)",
}
_OPTIONAL = (
    "min_antenna_gap",
    "antenna_speed",
    "rician_factor_db",
    "power_allocation",
    "rate_model",
    "users_per_slot",
    "antenna_pitch",
    "path_model",
    "task",
    FREQUENCY,
)


def frequency_of(wavelength: float) -> float:
    """In GHz, without the rounding of the way there and back."""
    return float(f"{_LIGHT_METRES_PER_NS / wavelength:.12g}")


def in_wavelengths(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with `wavelength` in place of `frequency_ghz`."""
    others = dict(settings)
    if (frequency := check_setting(FREQUENCY, others.pop(FREQUENCY, None))) is None:
        return others
    if "wavelength" in others:
        raise InputError("frequency_ghz and wavelength say the same thing. Give only one of them.")
    return {**others, "wavelength": _LIGHT_METRES_PER_NS / frequency}


def checked_movable(value: Any, waveguides: int) -> int | tuple[int, ...] | None:
    if value is None:
        return None
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return integer("movable_waveguides", value, 0, waveguides)
    indices = [integer("An index in movable_waveguides", index, 0, waveguides - 1) for index in value]
    if len(set(indices)) < len(indices):
        raise InputError(f"movable_waveguides={indices} repeats an index; list each waveguide once.")
    return tuple(sorted(indices))


def _checked_layout(value: Any) -> str | tuple[float, ...]:
    form = "initial_layout takes sparse, dense, or a list with each waveguide's y, as in [8, 16, 24, 32]"
    if isinstance(value, str):
        if value not in LAYOUTS:
            raise InputError(f"{unknown_name('initial_layout', value, LAYOUTS)} {form}.")
        return value
    if not _is_list(value):
        raise InputError(f"{form}, not {value!r:.80}.")
    return tuple(real(f"initial_layout[{index}]", y, -1e9, 1e9) for index, y in enumerate(value))


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _checked_obstacles(value: Any) -> tuple[Box, ...]:
    form = "obstacles must be a list of boxes, each (x0, y0, x1, y1, height), as in [(2, 4, 8, 5, 1.5)]"
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise InputError(f"{form}, not {value!r:.80}.")
    given, boxes = list(itertools.islice(value, MAX_OBSTACLES + 1)), []
    if len(given) > MAX_OBSTACLES:
        raise InputError(f"There can be at most {MAX_OBSTACLES} obstacles. Merge boxes that touch.")
    for index, box in enumerate(given):
        if not _is_list(box) or len(box) != 5:
            raise InputError(f"{form}; but obstacles[{index}] is {box!r:.80}.")
        x0, y0, x1, y1, top = (real(f"Each entry of obstacles[{index}]", entry, -1e9, 1e9) for entry in box)
        if not (x0 < x1 and y0 < y1 and top > 0):
            raise InputError(
                f"obstacles[{index}] = {x0, y0, x1, y1, top} is upside down or flat. A box is "
                "(x0, y0, x1, y1, height) with x0 < x1, y0 < y1 and a height above 0."
            )
        boxes.append((x0, y0, x1, y1, top))
    return tuple(boxes)


def check_setting(name: str, value: Any) -> Any:
    """One setting in its canonical type, checked as far as it can be without the others."""
    if value is None and name in _OPTIONAL:
        return None
    if name in _COUNTS:
        return integer(name, value, 1, _COUNTS[name])
    if name in _RANGES:
        return real(name, value, *_RANGES[name])
    if name == "movable_waveguides":
        return checked_movable(value, _COUNTS["num_waveguides"])
    if name == "initial_layout":
        return _checked_layout(value)
    if name == "task":
        return checked_task(value)
    if name == "obstacles":
        return _checked_obstacles(value)
    if name in ("rate_model", "path_model") or (name == "objective" and not isinstance(value, str)):
        if isinstance(value, type) or not callable(value):
            raise InputError(
                f"{name} must be {_FUNCTIONS[name]}, not {value!r:.80}. Pass a function from Python."
            )
        return value
    if name != "mobility" or isinstance(value, str):
        return choice(name, value, _CHOICES[name])
    if isinstance(value, type) or not all(hasattr(value, method) for method in ("reset", "step")):
        raise InputError(
            f"mobility must be one of {', '.join(MOBILITIES)}, a trace, or an object with the methods reset "
            f"and step (see pass_gym.MobilityModel), not {value!r}."
        )
    return value
