"""Checks on the users' positions."""

from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.batches import Argument
from pass_gym._base.checks import InputError, finite_array
from pass_gym._settings.config import Config


def users_argument(config: Config, users: Any, name: str = "users") -> Argument:
    return name, users, (config.num_users, 2), "x and y for each of num_users"


def checked_users(config: Config, users: Any, name: str = "users") -> Array:
    return finite_array(*users_argument(config, users, name))


def checked_inside(config: Config, users: Any, name: str = "users") -> Array:
    users = checked_users(config, users, name)
    if (outside := (users < 0) | (users > (config.size_x, config.size_y))).any():
        k = int(np.argwhere(outside)[0, 0])
        raise InputError(
            f"{name}: user {k} at ({users[k, 0]:g}, {users[k, 1]:g}) is outside the region. Keep x from 0 to "
            f"size_x={config.size_x:g} and y from 0 to size_y={config.size_y:g}."
        )
    return users
