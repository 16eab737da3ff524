"""Where the waveguides, the antennas and the users are, and the checks on those positions."""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import Argument, InputError, finite_array, float_array
from pass_gym._physics import motors
from pass_gym._settings.config import Config, antenna_gap
from pass_gym._settings.fields import ROUNDING
from pass_gym._settings.params import params

# Where the waveguides and antennas are.


@dataclass(frozen=True, eq=False)
class Placement:
    """Positions in metres: `waveguides` (y, shape (N,)) and the `antennas` on each (x, shape (N, L)).

    For a batch, both have leading axes.
    """

    waveguides: Array
    antennas: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "waveguides", float_array("waveguides", self.waveguides))
        object.__setattr__(self, "antennas", float_array("antennas", self.antennas))

    def __setstate__(self, state: dict[str, Array]) -> None:
        vars(self).update(copy.deepcopy(state))  # unpickled arrays may be read-only or shared

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Placement)
            and np.array_equal(self.waveguides, other.waveguides)
            and np.array_equal(self.antennas, other.antennas)
        )


def packed_waveguides(config: Config, centre: float) -> Array:
    """Waveguides at their least gap round `centre`, shifted as a block to stay inside the region."""
    steps = np.arange(config.num_waveguides) * config.min_waveguide_gap
    first = max(min(centre - steps[-1] / 2, config.size_y - steps[-1]), 0.0)
    return np.minimum(first + steps, config.size_y)


def initial_waveguides(config: Config) -> Array:
    """Return the waveguides' y at the start: as given, or in the paper's sparse or dense layout.

    A single waveguide is in the middle in both.
    """
    if not isinstance(config.initial_layout, str):
        return np.array(config.initial_layout)
    if config.initial_layout == "dense" or config.num_waveguides == 1:
        return packed_waveguides(config, config.size_y / 2)
    return np.linspace(0, config.size_y, config.num_waveguides)


def initial_placement(config: Config) -> Placement:
    spread = (np.arange(config.antennas_per_waveguide) + 0.5) / config.antennas_per_waveguide * config.size_x
    antennas = np.tile(spread, (config.num_waveguides, 1))
    return nearest_feasible(config, initial_waveguides(config), antennas)


def empty_pools(config: Config) -> Array:
    """Scratch for `motors.project`."""
    return np.empty(max(config.num_waveguides, config.antennas_per_waveguide), motors.POOL)


def nearest_feasible(
    config: Config, waveguides: Array, antennas: Array, free: Array | None = None
) -> Placement:
    """Return the nearest feasible positions.

    Only the `free` waveguides give way, by default all. They must fit between the others.
    """
    result = Placement(waveguides, antennas)
    free = np.ones(config.num_waveguides, bool) if free is None else free
    motors.make_feasible(params(config), free, result.waveguides, result.antennas, empty_pools(config))
    return result


def placement_arguments(config: Config, placement: Placement, name: str = "placement") -> list[Argument]:
    if not isinstance(placement, Placement):
        raise InputError(f"{name} must be a pass_gym.Placement(waveguides, antennas), not {placement!r:.80}.")
    shape = (config.num_waveguides, config.antennas_per_waveguide)
    return [
        (f"{name}.waveguides", placement.waveguides, shape[:1], "one y per waveguide"),
        (f"{name}.antennas", placement.antennas, shape, "a row of x per waveguide"),
    ]


def checked_shape(config: Config, placement: Placement) -> Placement:
    return Placement(*(finite_array(*argument) for argument in placement_arguments(config, placement)))


def check_spacing(name: str, values: Array, size: float, gap_name: str, gap: float) -> None:
    """Refuse positions that leave [0, size] or do not ascend by `gap` along the last axis."""
    slack = ROUNDING * size
    if (outside := (values < -slack) | (values > size + slack)).any():
        index = np.argwhere(outside)[0]
        raise InputError(
            f"Infeasible placement: {name}{index.tolist()} = {values[tuple(index)]:g} m is outside the "
            f"region. Keep it from 0 to {size:g} m."
        )
    gaps = np.diff(values)
    if (close := gaps < gap - slack).any():
        index = np.argwhere(close)[0]
        raise InputError(
            f"Infeasible placement: the gap after {name}{index.tolist()} is {gaps[tuple(index)]:g} m. "
            f"Positions must be in ascending order and at least {gap_name} = {gap:g} m apart."
        )


def checked_waveguides(config: Config, name: str, values: ArrayLike) -> Array:
    waveguides = finite_array(name, values, (config.num_waveguides,), "one y per waveguide")
    check_spacing(name, waveguides, config.size_y, "min_waveguide_gap", config.min_waveguide_gap)
    return waveguides


def check_spacings(config: Config, placement: Placement) -> None:
    check_spacing(
        "waveguides", placement.waveguides, config.size_y, "min_waveguide_gap", config.min_waveguide_gap
    )
    check_spacing("antennas", placement.antennas, config.size_x, "min_antenna_gap", antenna_gap(config))


def checked_feasible(config: Config, placement: Placement) -> Placement:
    placement = checked_shape(config, placement)
    check_spacings(config, placement)
    if pitch := config.antenna_pitch:
        off = (
            np.abs(placement.antennas - np.round(placement.antennas / pitch) * pitch)
            > ROUNDING * config.size_x
        )
        if off.any():
            raise InputError(
                f"Infeasible placement: antennas{np.argwhere(off)[0].tolist()} = "
                f"{placement.antennas[off][0]:g} m. Put antennas at whole multiples of antenna_pitch = "
                f"{pitch:g} m."
            )
    return nearest_feasible(config, placement.waveguides, placement.antennas)


# Checks on the users' positions.


def users_argument(config: Config, users: object, name: str = "users") -> Argument:
    return name, users, (config.num_users, 2), "x and y for each of num_users"


def checked_users(config: Config, users: object, name: str = "users") -> Array:
    return finite_array(*users_argument(config, users, name))


def checked_inside(config: Config, users: object, name: str = "users") -> Array:
    users = checked_users(config, users, name)
    if (outside := (users < 0) | (users > (config.size_x, config.size_y))).any():
        k = int(np.argwhere(outside)[0, 0])
        raise InputError(
            f"{name}: user {k} at ({users[k, 0]:g}, {users[k, 1]:g}) is outside the region. Keep x from 0 to "
            f"size_x={config.size_x:g} and y from 0 to size_y={config.size_y:g}."
        )
    return users
