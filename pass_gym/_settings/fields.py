"""The checks that `Config` names for its settings. None depends on another setting."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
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
MAX_WAVEGUIDES, MAX_OBSTACLES = 1024, 256
ROUNDING = 2e-7
"""A trip through a float32 observation can add this share of the region's size to a position."""
FREQUENCY = "frequency_ghz"
_LIGHT_METRES_PER_NS = 0.299792458
Box = tuple[float, float, float, float, float]

Check = Callable[[str, Any], Any]
"""A check goes from a setting's name and value to that value in its canonical type. It raises for a bad one.
"""


def count_up_to(most: int) -> Check:
    return lambda name, value: integer(name, value, 1, most)


def between(low: float, high: float) -> Check:
    return lambda name, value: real(name, value, low, high)


def one_of(words: Sequence[str]) -> Check:
    return lambda name, value: choice(name, value, words)


def or_none(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def function(form: str) -> Check:
    def check(name: str, value: object) -> Any:
        if isinstance(value, type) or not callable(value):
            raise InputError(f"{name} must be {form}, not {value!r:.80}. Pass a function from Python.")
        return value

    return check


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


def objective(name: str, value: object) -> Any:
    if isinstance(value, str):
        return choice(name, value, OBJECTIVES)
    return function("max-min, sum-rate, or a function from the K rates to a number")(name, value)


def mobility(name: str, value: object) -> Any:
    if isinstance(value, str):
        return choice(name, value, MOBILITIES)
    if isinstance(value, type) or not all(hasattr(value, method) for method in ("reset", "step")):
        raise InputError(
            f"mobility must be one of {', '.join(MOBILITIES)}, a trace, or an object with the methods reset "
            f"and step (see pass_gym.MobilityModel), not {value!r}."
        )
    return value


def task(name: str, value: object) -> Any:
    return checked_task(value)


def movable(name: str, value: object) -> Any:
    return checked_movable(value, MAX_WAVEGUIDES)


frequency = or_none(between(3e-4, 2.9e5))


def frequency_of(wavelength: float) -> float:
    """Return the frequency in GHz, without the rounding of the way there and back."""
    return float(f"{_LIGHT_METRES_PER_NS / wavelength:.12g}")


def in_wavelengths(settings: Mapping[str, object]) -> dict[str, Any]:
    """The settings with `wavelength` in place of `frequency_ghz`."""
    others = dict(settings)
    gigahertz = frequency(FREQUENCY, others.pop(FREQUENCY, None))
    if gigahertz is None:
        return others
    if "wavelength" in others:
        raise InputError("frequency_ghz and wavelength say the same thing. Give only one of them.")
    return {**others, "wavelength": _LIGHT_METRES_PER_NS / gigahertz}


def checked_movable(value: object, waveguides: int) -> int | tuple[int, ...] | None:
    if value is None:
        return None
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return integer("movable_waveguides", value, 0, waveguides)
    indices = [integer("An index in movable_waveguides", index, 0, waveguides - 1) for index in value]
    if len(set(indices)) < len(indices):
        raise InputError(f"movable_waveguides={indices} repeats an index; list each waveguide once.")
    return tuple(sorted(indices))


def layout(name: str, value: Any) -> str | tuple[float, ...]:
    form = "initial_layout takes sparse, dense, or a list with each waveguide's y, as in [8, 16, 24, 32]"
    if isinstance(value, str):
        if value not in LAYOUTS:
            raise InputError(f"{unknown_name('initial_layout', value, LAYOUTS)} {form}.")
        return value
    if not _is_list(value):
        raise InputError(f"{form}, not {value!r:.80}.")
    return tuple(real(f"initial_layout[{index}]", y, -1e9, 1e9) for index, y in enumerate(value))


def _is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def clutter(name: str, value: object) -> int:
    return integer(name, value, 0, MAX_OBSTACLES)


def sides(name: str, value: Any) -> tuple[float, float]:
    form = f"{name} takes the shortest and the longest side in metres, as in (1.2, 4)"
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"{form}, not {value!r:.80}.")
    shortest, longest = (real(f"Each entry of {name}", side, 0.01, 1e5) for side in value)
    if shortest > longest:
        raise InputError(f"{form}. Put {longest:g} before {shortest:g}.")
    return shortest, longest


def obstacles(name: str, value: object) -> tuple[Box, ...]:
    form = "obstacles must be a list of boxes, each (x0, y0, x1, y1, height), as in [(2, 4, 8, 5, 1.5)]"
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise InputError(f"{form}, not {value!r:.80}.")
    given = list(itertools.islice(value, MAX_OBSTACLES + 1))
    boxes = []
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
