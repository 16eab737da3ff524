"""The Saleh-Valenzuela scatterers round each user."""

import math
from dataclasses import dataclass

import numpy as np

from pass_gym._base.arrays import Array, Z
from pass_gym._base.checks import Argument, InputError, finite_array
from pass_gym._base.compiled import inner
from pass_gym._base.randomness import complex_normal, uniform
from pass_gym._settings.config import Config

SCATTERER_RADIUS = 5.0
GAIN_REAL, GAIN_IMAG, SCATTERER_FIELDS = range(3, 6)
"""Packed for compiled code, a scatterer is its offset X, Y and Z from the user, and then its gain α."""


@dataclass(frozen=True, eq=False)
class Scatterers:
    """One block's multipath: `offsets` from each user in metres, (K, S, 3), and complex `gains` α, (K, S)."""

    offsets: Array
    gains: Array


def unpack_scatterers(packed: Array) -> Scatterers | None:
    """The packed array is empty without multipath."""
    if packed.shape[-2] == 0:
        return None
    return Scatterers(packed[..., :GAIN_REAL].copy(), packed[..., GAIN_REAL] + 1j * packed[..., GAIN_IMAG])


def scatterer_arguments(config: Config, scatterers: Scatterers | None, points: int = 0) -> list[Argument]:
    """Describe the offsets and both parts of the gains for `checked_batches`.

    Without scatterers, there are none.
    """
    if scatterers is None:
        return []
    if not isinstance(scatterers, Scatterers):
        raise InputError(f"scatterers must be a pass_gym.Scatterers(offsets, gains), not {scatterers!r:.80}.")
    if config.rician_factor_db is None:
        raise InputError("This config has no multipath: set rician_factor_db, or leave scatterers out.")
    shape = points or config.num_users, config.num_scatterers
    meaning = "num_users, num_scatterers"
    return [
        ("scatterers.offsets", scatterers.offsets, (*shape, 3), meaning + ", xyz"),
        *(("scatterers.gains", part(scatterers.gains), shape, meaning) for part in (np.real, np.imag)),
    ]


def packed_scatterers(users: tuple[int, ...], parts: list[Array]) -> Array:
    """Pack the scatterers from the checked arrays of `scatterer_arguments`.

    `users` is the shape up to the users' axis.
    """
    if not parts:
        return np.empty((*users, 0, SCATTERER_FIELDS))
    return np.ascontiguousarray(np.concatenate([parts[0], np.stack(parts[1:], axis=-1)], axis=-1))


def pack_scatterers(config: Config, scatterers: Scatterers | None) -> Array:
    """Pack the scatterers of one world into the array that kernels read."""
    parts = [finite_array(*argument) for argument in scatterer_arguments(config, scatterers)]
    return packed_scatterers((config.num_users,), parts)


@inner
def draw_scatterers(stream: Array, scatterers: Array) -> None:
    """Offsets uniform in a ball round each user, and path gains α ~ CN(0, 1)."""
    for k in range(scatterers.shape[0]):
        for i in range(scatterers.shape[1]):
            square = math.inf
            while square > SCATTERER_RADIUS**2:
                square = 0.0
                for axis in range(Z + 1):
                    scatterers[k, i, axis] = uniform(stream, -SCATTERER_RADIUS, SCATTERER_RADIUS)
                    square += scatterers[k, i, axis] ** 2
            gain = complex_normal(stream)
            scatterers[k, i, GAIN_REAL] = gain.real
            scatterers[k, i, GAIN_IMAG] = gain.imag
