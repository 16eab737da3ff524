"""Estimates where the users are now, from positions that are late or noisy. It is a Kalman filter.

A user's state has four entries: the x and y of a centre that walks, and of an offset that mills about it. The
observed velocities tell how the centre went. The observed position lies on the way from the last state to the
new one, so even a late position says something of the present.
"""

from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.observation import decode, with_users
from pass_gym._settings.config import Config, has_position_errors
from pass_gym._users.floor import SPOT_RADIUS

_CENTRE = slice(0, 2)
_OFFSET = slice(2, 4)
_TO_POSITION = np.tile(np.eye(2), 2)
_STANDING = 1e-3  # m/s
_LEAST_DRIFT = 1e-3  # metres in a block
_DETOUR = 0.1  # of what a change of the velocity would add up to in a block
_WANDERING = 0.35  # of a block's walk, for users who bounce off boxes or whose mobility model is not ours
_SURPRISE = 5.0  # standard deviations. Beyond them, a guess at the user's motion was wrong
_FLOAT32 = 1e-7  # the observation's precision, as a share of the room's size


class Track(NamedTuple):
    """What is known of the users of W worlds. The first two axes are the world and the user."""

    means: Array
    covariances: Array
    velocities: Array
    """These are the velocities of the last observation."""
    is_known: Array


def blank_track(config: Config, worlds: int) -> tuple[Array, ...]:
    """Return the arrays of a `Track` before the first observation, or none if positions are exact."""
    if not has_position_errors(config):
        return ()
    users = worlds, config.num_users
    return Track(
        np.zeros((*users, 4)), np.zeros((*users, 4, 4)), np.zeros((*users, 2)), np.zeros(users, bool)
    )


def _times(matrices: Array, vectors: Array) -> Array:
    return np.vecdot(matrices, vectors[..., None, :])


def _outer(vectors: Array) -> Array:
    return vectors[..., None] * vectors[..., None, :]


def _round(deviations: Array | float) -> Array:
    """Return the covariances of errors with these deviations along both axes."""
    return np.square(deviations)[..., None, None] * np.eye(2)


def _milling_deviation(config: Config) -> float:
    """Return the deviation of an offset along one axis. In a disc, that is half of the radius."""
    return SPOT_RADIUS / 2 if config.mobility == "relocating" and config.user_speed else 0.0


def _noise(config: Config) -> Array:
    """Return the covariance of an observed position."""
    return _round(config.location_error / 2 + _FLOAT32 * max(config.size_x, config.size_y))


class _Motion(NamedTuple):
    """In a block, a state x becomes `carried` @ x + `shift`, with an error of that `covariance`."""

    carried: Array
    shift: Array
    covariance: Array


def _motion(config: Config, before: Array, after: Array, wandering: float) -> _Motion:
    """Return the motion of users who had these velocities before and after a block.

    They may end up off their course by the share `wandering` of a block's walk.
    """
    seconds = config.block_duration
    users = before.shape[:2]
    motion = _Motion(np.tile(np.eye(4), (*users, 1, 1)), np.zeros((*users, 4)), np.zeros((*users, 4, 4)))

    # A velocity changes at a uniform instant of the block. A Gauss-Markov one does so at its end.
    change = (after - before) * seconds
    drift = _LEAST_DRIFT + _DETOUR * np.linalg.norm(change, axis=2)
    drift += wandering * np.linalg.norm([before, after], axis=3).max(axis=0) * seconds
    motion.shift[..., _CENTRE] = before * seconds
    motion.covariance[..., _CENTRE, _CENTRE] = _round(drift)
    if config.mobility != "gauss-markov":
        motion.shift[..., _CENTRE] += change / 2
        motion.covariance[..., _CENTRE, _CENTRE] += _outer(change) / 12

    # Whoever stands mills about, and forgets their last offset as fast as they can stroll.
    stands = np.minimum(np.abs(before).max(axis=2), np.abs(after).max(axis=2)) < _STANDING
    kept = np.where(stands, max(1 - (config.user_speed * seconds / SPOT_RADIUS) ** 2, 0.0), 1.0)
    motion.carried[..., _OFFSET, _OFFSET] *= kept[..., None, None]
    motion.covariance[..., _OFFSET, _OFFSET] = _round(_milling_deviation(config) * np.sqrt(1 - kept**2))
    return motion


def _first_guess(config: Config, shown: Array, velocities: Array) -> tuple[Array, Array]:
    """Return the means and covariances for users who have been seen only once."""
    way = velocities * config.position_delay
    milling = _round(_milling_deviation(config))
    means = np.concatenate([shown + way, np.zeros_like(shown)], axis=2)
    covariances = np.zeros((*shown.shape[:2], 4, 4))
    covariances[..., _CENTRE, _CENTRE] = _noise(config) + _round(np.linalg.norm(way, axis=2)) + milling
    covariances[..., _OFFSET, _OFFSET] = milling
    if not config.position_delay:  # centre and offset are then unsure in opposite ways
        covariances[..., _CENTRE, _OFFSET] = -milling
        covariances[..., _OFFSET, _CENTRE] = -milling
    return means, covariances


def _filtered(config: Config, track: Track, shown: Array, motion: _Motion) -> tuple[Array, Array, Array]:
    """Return the new means and covariances, and for each user whether that motion explains what is shown."""
    carried, shift, added = motion
    lateness = config.position_delay / config.block_duration
    from_motion = (1 - lateness) * _TO_POSITION
    from_state = from_motion @ carried + lateness * _TO_POSITION

    # What the observation was expected to show, and how its surprise goes with the new state.
    surprise = shown - _times(from_state, track.means) - _times(from_motion, shift)
    spread = from_state @ track.covariances @ from_state.mT + from_motion @ added @ from_motion.T
    shared = carried @ track.covariances @ from_state.mT + added @ from_motion.T
    weights = np.linalg.inv(spread + _noise(config))
    gain = shared @ weights
    means = _times(carried, track.means) + shift + _times(gain, surprise)
    covariances = carried @ track.covariances @ carried.mT + added - gain @ shared.mT

    is_explained = np.vecdot(surprise, _times(weights, surprise)) < _SURPRISE**2
    return means, (covariances + covariances.mT) / 2, is_explained & track.is_known


def _update(config: Config, track: Track, shown: Array, velocities: Array) -> None:
    """Take for each user the narrowest guess that explains the position: on course, off it, or a newcomer."""
    means, covariances = _first_guess(config, shown, velocities)
    bounces = config.mobility == "gauss-markov" and (config.obstacles or config.clutter)
    on_course = _WANDERING if bounces or not isinstance(config.mobility, str) else 0.0
    for wandering in 1.0, on_course:
        motion = _motion(config, track.velocities, velocities, wandering)
        own_means, own_covariances, fits = _filtered(config, track, shown, motion)
        means[fits] = own_means[fits]
        covariances[fits] = own_covariances[fits]
    track.means[...] = means
    track.covariances[...] = covariances
    track.velocities[...] = velocities
    track.is_known[...] = True


def tracked(config: Config, observations: Array, memory: tuple[Array, ...]) -> Array:
    """Return W observations with the users where they most likely are now.

    `memory` comes from `blank_track`, and is updated in place.
    """
    if not memory:
        return observations
    track = Track(*memory)
    seen = decode(config, observations)
    _update(config, track, seen.users, seen.velocities)
    return with_users(config, observations, track.means @ _TO_POSITION.T)
