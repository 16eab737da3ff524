"""Users and channels drawn without an env."""

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.compiled import kernel
from pass_gym._base.randomness import in_disc
from pass_gym._physics.scatterers import draw_scatterers
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params, params
from pass_gym._users.floor import floor_for
from pass_gym._users.mobility import Crowd, advance_users, empty_crowd, start_users
from pass_gym._users.routes import Floor


@kernel
def _draw_users(p: Params, stream: Array, crowd: Crowd, floor: Floor | None) -> None:
    """Start the users of every world in `crowd`, with no waveguides or observation."""
    for w in range(len(crowd.users)):
        start_users(p, stream, crowd, w, False, floor)


@kernel
def _advance_users(p: Params, stream: Array, crowd: Crowd, floor: Floor | None) -> None:
    for w in range(len(crowd.users)):
        advance_users(p, stream, crowd, w, floor)


@kernel
def draw_channels(p: Params, stream: Array, users: Array, scatterers: Array) -> None:
    """For studies without an env: add a location error to every `users[t, k]`, and draw `scatterers[t]`."""
    for t in range(len(users)):
        draw_scatterers(stream, scatterers[t])
        for k in range(users.shape[1]):
            error = in_disc(stream) * p.location_error
            users[t, k, X] += error.real
            users[t, k, Y] += error.imag


def _start(config: Config, key: int) -> tuple[Params, Array, Crowd, Floor | None]:
    """The arguments of the kernels above, for one world that has just started."""
    floor = floor_for(config) if config.obstacles else None
    arguments = params(config), np.array([key], np.uint64), empty_crowd(1, config.num_users), floor
    _draw_users(*arguments)
    return arguments


def drawn_users(config: Config, key: int) -> Array:
    """Where an episode might start, (K, 2). `key` is the state of the random stream."""
    _, _, crowd, _ = _start(config, key)
    return crowd.users[0]


def drawn_step(config: Config, key: int) -> tuple[Array, Array]:
    """`drawn_users`, and where a built-in mobility model takes them in one block. Nobody mills about."""
    p, stream, crowd, floor = _start(config, key)
    first = crowd.users[0].copy()
    _advance_users(p, stream, crowd, floor)
    has_stayed = crowd.rest_times[0] >= config.block_duration
    return first, np.where(has_stayed[:, None], first, crowd.users[0])
