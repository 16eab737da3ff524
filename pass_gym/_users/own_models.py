"""Calls a mobility model written in Python, and checks what it returns."""

import copy
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, finite_array
from pass_gym._physics.positions import checked_inside
from pass_gym._settings.config import Config, FixedModel, MobilityModel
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
    rng = np.random.default_rng(key)
    users = drawn_users(config, key) if given is None else given.copy()
    positions, velocities = _checked_motion(config, model.reset(config, users, rng))
    if given is not None and not np.array_equal(positions, given):
        raise InputError("This mobility model chooses where users start; leave out the reset option 'users'.")
    return (model, rng), (positions, velocities)


def advance_model(config: Config, running: Running, users: Array) -> Motion:
    model, rng = running
    return _checked_motion(config, model.step(config, users.copy(), rng))


def walk_ends(config: Config, running: Running, now: Motion, following: Motion) -> Array:
    """Where the users' walk within this block ends. One who jumps stands still until the block is over.

    A trace knows whom it has replaced. In a user's model, it is a jump to go over twice as far as the
    velocity before, the velocity after, or `user_speed` explain.
    """
    model, _ = running
    if isinstance(model, FixedModel):
        jumps = model.jumped()
    else:
        speeds = np.linalg.norm([now[1], following[1]], axis=2).max(axis=0, initial=config.user_speed)
        jumps = np.linalg.norm(following[0] - now[0], axis=1) > 2 * speeds * config.block_duration
    return np.where(jumps[:, None], now[0], following[0])
