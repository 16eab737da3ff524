"""The action's layout. `_physics.motors` carries actions out."""

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array
from pass_gym._base.numbers import has_nan
from pass_gym._physics import motors
from pass_gym._physics.placement import Placement, checked_shape, empty_pools
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.record import params

_TUNING_SHARE = 0.02


def action_size(config: Config, antennas: bool = True) -> int:
    return 1 + config.num_waveguides * (1 + (config.antennas_per_waveguide if antennas else 0))


def action_space(config: Config, antennas: bool = True) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (action_size(config, antennas),), np.float32)


def checked_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A float64 copy of shape (worlds, size)."""
    values = float_array("The action", actions)
    if values.shape != shape:
        raise InputError(f"The action must have shape {shape}, as action_space says, not {values.shape}.")
    batch = values.reshape(-1, shape[-1])
    if has_nan(batch):
        where = np.argwhere(np.isnan(values))[0].tolist()
        raise InputError(f"The action contains NaN, first at index {where}. Has the policy diverged?")
    return batch


def antenna_entries(config: Config, antennas: Array) -> Array:
    """The action's entries for antenna targets of shape (..., N, L)."""
    entries = 2 * antennas.reshape(*antennas.shape[:-2], -1) / config.size_x - 1
    return np.minimum(np.maximum(entries, -1.0), 1.0)  # faster than np.clip


def move_entries(config: Config, moves: Array, least_seconds: float = 0.0) -> Array:
    """The action's first 1 + N entries for waveguide moves in metres, of shape (..., N)."""
    moves = moves * movable_mask(config)
    speed = config.waveguide_speed or 1.0  # at speed 0 all moves are 0
    seconds = np.clip(np.abs(moves).max(-1, keepdims=True) / speed, least_seconds, None)
    seconds = np.minimum(seconds, config.block_duration)
    shares = np.divide(moves, seconds * speed, out=np.zeros_like(moves), where=seconds > 0)
    return np.concatenate([seconds / config.block_duration, np.clip(shares, -1, 1)], axis=-1)


def action_for(config: Config, placement: Placement, target: Placement) -> Array:
    """The action that goes from `placement` as far toward `target` as one block allows.

    It is float64, so that a target within reach is met to rounding; float32 misses by micrometres.
    """
    placement, target = checked_shape(config, placement), checked_shape(config, target, "target")
    antennas, seconds = np.sort(target.antennas), 0.0
    if config.antenna_speed:
        seconds = float(np.abs(antennas - placement.antennas).max()) / config.antenna_speed
    moves = move_entries(config, target.waveguides - placement.waveguides, seconds)
    return np.concatenate([moves, antenna_entries(config, antennas)])


def outcome(config: Config, placement: Placement, action: Array) -> tuple[Placement, float]:
    """Where the motors end for an action, and the delay: what a policy can work out for itself."""
    result, pools = Placement(placement.waveguides, placement.antennas), empty_pools(config)
    delay, _ = motors.drive(
        params(config),
        movable_mask(config),
        action,
        result.waveguides,
        result.antennas,
        np.empty(len(pools)),
        pools,
    )
    return result, delay


def tuning_seconds(config: Config) -> float:
    """The time that motorised antennas get in a block in which the waveguides rest: enough for one pitch."""
    if not config.antenna_speed:
        return 0.0
    return max(_TUNING_SHARE * config.block_duration, (config.antenna_pitch or 0) / config.antenna_speed)
