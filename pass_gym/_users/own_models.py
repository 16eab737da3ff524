"""Calls a mobility model written in Python, and checks what it returns."""

import copy
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, finite_array
from pass_gym._physics.positions import checked_inside
from pass_gym._settings.config import Config, MobilityModel
from pass_gym._users.draws import drawn_users

Motion = tuple[Array, Array]
"""Positions and velocities, each (K, 2)."""
Running = tuple[MobilityModel, np.random.Generator]
"""An episode's own copy of the model, and its random numbers."""


def _checked_motion(config: Config, motion: Any) -> Motion:
    if not isinstance(motion, tuple | list) or len(motion) != 2:
        raise InputError(
            "A mobility model must return a pair: (positions, velocities), each of shape (K, 2)."
        )
    users = checked_inside(config, motion[0], "The mobility model's positions")
    return users, finite_array("The mobility model's velocities", motion[1], users.shape, "as positions")


def start_model(config: Config, key: int, given: Array | None) -> tuple[Running, Motion]:
    model: Any = copy.deepcopy(config.mobility)
    rng, users = np.random.default_rng(key), drawn_users(config, key) if given is None else given.copy()
    positions, velocities = _checked_motion(config, model.reset(config, users, rng))
    if given is not None and not np.array_equal(positions, given):
        raise InputError("This mobility model chooses where users start; leave out the reset option 'users'.")
    return (model, rng), (positions, velocities)


def advance_model(config: Config, running: Running, users: Array) -> Motion:
    model, rng = running
    return _checked_motion(config, model.step(config, users.copy(), rng))
