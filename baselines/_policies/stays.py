"""Who walks, and how long the others will stay. The `guided` weights depend on every detail here."""

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.observation import Scene
from pass_gym._settings.config import Config

_WALKING = 1e-3  # m/s
_LONGEST_CALM = 1500.0  # seconds; about an episode


def walking(seen: Scene) -> Array:
    """Which users walk, (W, K)."""
    return np.abs(seen.velocities).max(axis=-1) > _WALKING


def calm_seconds(config: Config, seen: Scene) -> Array:
    """The expected time until the next user who stands now sets off, (W,)."""
    if config.mobility == "static" or config.user_speed == 0:
        return np.full(len(seen.users), _LONGEST_CALM)
    if config.mobility != "relocating":  # with no model of the stays: as long again as they have lasted
        return seen.rest_times.min(axis=1)
    rested = np.sort(seen.rest_times, axis=1)[..., None] / config.dwell_time
    ahead = (np.arange(15) + 0.5) / 10
    staying = np.clip(1.5 - rested - ahead, 0, 1) / np.clip(1.5 - rested, 1e-6, 1)
    staying[:, 1:][np.diff(rested[..., 0]) < 1e-6] = 1  # a group leaves as one
    return np.minimum(staying.prod(axis=1).sum(axis=1) / 10 * config.dwell_time, _LONGEST_CALM)
