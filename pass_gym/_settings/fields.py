"""What each setting may be, as far as that does not depend on the others."""

from collections.abc import Iterable
from typing import Any

from pass_gym._base.checks import InputError, choice, integer, real

DISTRIBUTIONS = ("hotspot", "random", "horizontal", "vertical")
MOBILITIES = ("relocating", "static", "random-waypoint", "gauss-markov")

_CHOICES = {"initial_layout": ("sparse", "dense"), "user_distribution": DISTRIBUTIONS, "mobility": MOBILITIES}
_COUNTS = {"num_waveguides": 1024, "antennas_per_waveguide": 256, "num_users": 256, "num_scatterers": 64}
_RANGES = {
    "size_x": (1e-3, 1e5),
    "size_y": (1e-3, 1e5),
    "height": (1e-3, 1e5),
    "wavelength": (1e-6, 1e3),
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
}
_OPTIONAL = ("min_antenna_gap", "antenna_speed", "rician_factor_db")


def checked_movable(value: Any, waveguides: int) -> int | tuple[int, ...] | None:
    if value is None:
        return None
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return integer("movable_waveguides", value, 0, waveguides)
    indices = [integer("An index in movable_waveguides", index, 0, waveguides - 1) for index in value]
    if len(set(indices)) < len(indices):
        raise InputError(f"movable_waveguides={indices} repeats an index; list each waveguide once.")
    return tuple(sorted(indices))


def check_setting(name: str, value: Any) -> Any:
    """One setting in its canonical type, checked as far as it can be without the others."""
    if name in _COUNTS:
        return integer(name, value, 1, _COUNTS[name])
    if name in _RANGES:
        return None if value is None and name in _OPTIONAL else real(name, value, *_RANGES[name])
    if name == "movable_waveguides":
        return checked_movable(value, _COUNTS["num_waveguides"])
    if name != "mobility" or isinstance(value, str):
        return choice(name, value, _CHOICES[name])
    if isinstance(value, type) or not all(hasattr(value, method) for method in ("reset", "step")):
        raise InputError(
            f"mobility must be one of {', '.join(MOBILITIES)}, a trace, or an object with the methods reset "
            f"and step (see pass_gym.MobilityModel), not {value!r}."
        )
    return value
