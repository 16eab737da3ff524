"""Users who walk on within a block: where they are at its scored instant, and where to aim for them."""

import dataclasses

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.compiled import direct, inline, inner, kernel
from pass_gym._base.numbers import clip
from pass_gym._base.randomness import INSTANT, TRACKS, uniform
from pass_gym._envs.observation import CENTRE, HALF_SPAN, Scene
from pass_gym._settings.config import Config, walks_on
from pass_gym._settings.params import EXTERNAL, Params, lead_seconds
from pass_gym._users.mobility import Crowd, advance_users
from pass_gym._users.routes import Floor


@inner
def walk_on(
    p: Params, streams: Array, crowd: Crowd, w: int, delay: float, served: Array, floor: Floor | None
) -> None:
    """Move world w's users on by a block, and write where they are at the scored instant to `served`.

    With a mobility model written in Python, the caller moves them, and `served` comes with their next places.
    """
    share = uniform(streams[INSTANT], delay / p.block_duration, 1.0)
    users = crowd.users[w]
    if p.mobility == EXTERNAL:
        _interpolate(users, served, share, served)
    else:
        for i in range(users.size):
            served.flat[i] = users.flat[i]
        advance_users(p, streams[TRACKS], crowd, w, floor)
        _interpolate(served, users, share, served)


@inline
def _interpolate(starts: Array, ends: Array, share: float, out: Array) -> None:
    for i in range(out.size):
        out.flat[i] = starts.flat[i] + share * (ends.flat[i] - starts.flat[i])


@direct
@kernel
def walk_all(
    p: Params, streams: Array, crowd: Crowd, delays: Array, served: Array, floor: Floor | None
) -> None:
    for w in range(len(delays)):
        walk_on(p, streams[w], crowd, w, delays[w], served[w], floor)


@inline
def aim_ahead(p: Params, scaling: Array, observation: Array, users: Array) -> None:
    """Move the observed `users` on to where antennas should aim. It is `ahead` for compiled code."""
    if not p.walks_on:
        return
    for k in range(len(users)):
        for axis, size in (X, p.size_x), (Y, p.size_y):
            i = users.size + 2 * k + axis
            velocity = observation[i] * scaling[HALF_SPAN, i] + scaling[CENTRE, i]
            users[k, axis] = clip(users[k, axis] + p.lead_seconds * velocity, 0.0, size)


def walked(config: Config, users: Array, velocities: Array, seconds: float | Array) -> Array:
    """Where users are after so many seconds at these velocities, within the region."""
    return np.clip(users + velocities * seconds, 0, (config.size_x, config.size_y))


def ahead(config: Config, seen: Scene) -> Scene:
    """The scene with the users where antennas should aim for them."""
    if not walks_on(config):
        return seen
    return dataclasses.replace(seen, users=walked(config, seen.users, seen.velocities, lead_seconds(config)))
