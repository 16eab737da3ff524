"""Users and channels drawn without an env."""

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.compiled import kernel
from pass_gym._base.randomness import in_disc
from pass_gym._physics.scatterers import draw_scatterers
from pass_gym._settings.config import Config
from pass_gym._settings.record import Params, params
from pass_gym._users.floor import floor_for
from pass_gym._users.mobility import Crowd, empty_crowd, start_users
from pass_gym._users.routes import Floor


@kernel
def _draw_users(p: Params, stream: Array, crowd: Crowd, floor: Floor | None) -> None:
    """Start the users of every world in `crowd`, with no waveguides or observation."""
    for w in range(len(crowd.users)):
        start_users(p, stream, crowd, w, False, floor)


@kernel
def draw_channels(p: Params, stream: Array, users: Array, scatterers: Array) -> None:
    """For studies without an env: add a location error to every `users[t, k]`, and draw `scatterers[t]`."""
    for t in range(len(users)):
        draw_scatterers(stream, scatterers[t])
        for k in range(users.shape[1]):
            error = in_disc(stream) * p.location_error
            users[t, k, X] += error.real
            users[t, k, Y] += error.imag


def drawn_users(config: Config, key: int) -> Array:
    """Where an episode might start, (K, 2). `key` is the state of the random stream."""
    crowd = empty_crowd(1, config.num_users)
    _draw_users(
        params(config), np.array([key], np.uint64), crowd, floor_for(config) if config.obstacles else None
    )
    return crowd.users[0]
