"""The users' side of the world: their positions and their scatterers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pass_gym._checks import InputError, finite_array
from pass_gym._config import Config
from pass_gym._core.channel import SCATTERER_FIELDS
from pass_gym._core.compile import Array
from pass_gym._placement import Placement


@dataclass(frozen=True, eq=False)
class Scatterers:
    """One block's multipath: `offsets` from each user in metres, (K, S, 3), and complex `gains` α, (K, S)."""

    offsets: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class Scene:
    """An observation in SI units."""

    users: Array
    """Observed positions, (K, 2)."""
    velocities: Array
    """(K, 2); zero for users who only mill about."""
    rest_times: Array
    """Seconds since each user last walked, (K,), up to 1.5 × `dwell_time`."""
    placement: Placement
    scatterers: Scatterers | None
    """None without multipath."""


def checked_users(config: Config, users: Any, name: str = "users") -> Array:
    return finite_array(name, users, (config.num_users, 2), "x and y for each of num_users")


def checked_inside(config: Config, users: Any, name: str = "users") -> Array:
    users = checked_users(config, users, name)
    if (outside := (users < 0) | (users > (config.size_x, config.size_y))).any():
        k = int(np.argwhere(outside)[0, 0])
        raise InputError(
            f"{name}: user {k} at ({users[k, 0]:g}, {users[k, 1]:g}) is outside the region. Keep x from 0 to "
            f"size_x={config.size_x:g} and y from 0 to size_y={config.size_y:g}."
        )
    return users


def unpack_scatterers(packed: Array) -> Scatterers | None:
    """From the core's layout, which is empty without multipath."""
    if packed.shape[-2] == 0:
        return None
    return Scatterers(packed[..., :3].copy(), packed[..., 3] + 1j * packed[..., 4])


def pack_scatterers(config: Config, scatterers: Scatterers | None) -> Array:
    if scatterers is None:
        return np.empty((config.num_users, 0, SCATTERER_FIELDS))
    if not isinstance(scatterers, Scatterers):
        raise InputError(f"scatterers must be a pass_gym.Scatterers(offsets, gains), not {scatterers!r:.80}.")
    if config.rician_factor_db is None:
        raise InputError("This config has no multipath: set rician_factor_db, or leave scatterers out.")
    shape, meaning = (config.num_users, config.num_scatterers), "num_users, num_scatterers"
    offsets = finite_array("scatterers.offsets", scatterers.offsets, (*shape, 3), meaning + ", xyz")
    parts = [
        finite_array("scatterers.gains", part(scatterers.gains), shape, meaning)
        for part in (np.real, np.imag)
    ]
    return np.dstack([offsets, *parts])
