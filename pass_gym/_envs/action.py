"""The action's layout. `_physics.motors` carries actions out."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array, owned
from pass_gym._base.checks import Argument, InputError, flat_batches, float_array
from pass_gym._base.compiled import direct, kernel
from pass_gym._base.numbers import has_nan
from pass_gym._physics.motors import drive
from pass_gym._physics.placement import Placement, check_spacings, empty_pools, placement_arguments
from pass_gym._settings.config import Config, checked_config, movable_mask
from pass_gym._settings.entries import entries_of
from pass_gym._settings.params import Params, params

_TUNING_SHARE = 0.02


def action_size(config: Config, antennas: bool = True) -> int:
    """Return the length of an action without a task's controls, which follow."""
    return 1 + config.num_waveguides * (1 + (config.antennas_per_waveguide if antennas else 0))


def control_count(config: Config) -> int:
    return 0 if config.task is None else entries_of(config).controls.size


def action_space(config: Config, antennas: bool = True) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (action_size(config, antennas) + control_count(config),), np.float32)


def without_antennas(config: Config, actions: Array) -> Array:
    """Return W actions of the plain id as those of the AutoAntenna id."""
    return np.delete(actions, slice(action_size(config, antennas=False), action_size(config)), axis=1)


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
    *batch, waveguides, each = antennas.shape
    entries = 2 * antennas.reshape(*batch, waveguides * each) / config.size_x - 1
    return np.minimum(np.maximum(entries, -1.0), 1.0)  # faster than np.clip


def move_entries(config: Config, moves: Array, least_seconds: float | Array = 0.0) -> Array:
    """The action's first 1 + N entries for waveguide moves in metres, of shape (..., N)."""
    moves = moves * movable_mask(config)
    speed = config.waveguide_speed or 1.0  # at speed 0 all moves are 0
    seconds = np.maximum(np.abs(moves).max(-1, keepdims=True) / speed, least_seconds)
    seconds = np.minimum(seconds, config.block_duration)
    shares = np.divide(moves, seconds * speed, out=np.zeros_like(moves), where=seconds > 0)
    return np.concatenate([seconds / config.block_duration, np.clip(shares, -1, 1)], axis=-1)


def action_for(config: Config, placement: Placement, target: Placement) -> Array:
    """The action that goes from `placement` as far toward `target` as one block allows.

    It is float64, so that a target within reach is met to rounding; float32 misses by micrometres. Both
    placements may have leading batch axes, which broadcast.
    """
    batch, (waveguides, antennas, goals, spots) = flat_batches(
        *placement_arguments(checked_config(config), placement),
        *placement_arguments(config, target, "target"),
    )
    spots.sort()
    actions = action_toward(config, Placement(waveguides, antennas), Placement(goals, spots))
    return actions.reshape(*batch, action_size(config))


def action_toward(config: Config, placement: Placement, target: Placement) -> Array:
    """`action_for` without its checks, for placements of one shape whose antennas are in order."""
    seconds = 0.0
    if config.antenna_speed:
        ways = np.abs(target.antennas - placement.antennas)
        seconds = ways.max(axis=(-2, -1))[..., None] / config.antenna_speed
    moves = move_entries(config, target.waveguides - placement.waveguides, seconds)
    return np.concatenate([moves, antenna_entries(config, target.antennas)], axis=-1)


def action_argument(config: Config, action: ArrayLike) -> Argument:
    """Describe for `checked_batches` an action of the plain env, with all of a task's controls or none."""
    entries = float_array("action", action).clip(-1, 1)  # as the env does, even to infinity
    size, more = action_size(config), control_count(config)
    meaning = "1 + N + N·L entries"
    if more:
        meaning += f", and then the task's {more} controls or none"
    if entries.shape[-1:] == (size + more,):
        size += more
    return "action", entries, (size,), meaning


def apply_action(config: Config, placement: Placement, action: ArrayLike) -> tuple[Placement, Any]:
    """The motors alone: where an action of the plain env leaves a placement, and the seconds that it takes.

    It is the inverse of `action_for`. The placement must be feasible. It and the action may have leading
    batch axes, which broadcast; the delay is then an array. A task's controls may be there or not.
    """
    batch, (waveguides, antennas, actions) = flat_batches(
        *placement_arguments(checked_config(config), placement), action_argument(config, action)
    )
    check_spacings(config, placement)
    delays = drive_all(config, waveguides, antennas, actions)
    result = Placement(
        waveguides.reshape(*batch, waveguides.shape[1]), antennas.reshape(*batch, *antennas.shape[1:])
    )
    return result, delays.reshape(batch) if batch else float(delays[0])


def outcome(config: Config, placement: Placement, action: Array) -> tuple[Placement, float]:
    """`apply_action` for one world, without its checks."""
    result = Placement(placement.waveguides, placement.antennas)
    (delay,) = drive_all(config, result.waveguides[None], result.antennas[None], *owned(action[None]))
    return result, float(delay)


def drive_all(config: Config, waveguides: Array, antennas: Array, actions: Array) -> Array:
    """Carry out W actions in place, on arrays that are fit for a kernel. Returns the delays."""
    pools = empty_pools(config)
    delays = np.empty(len(actions))
    _drive_all(
        params(config),
        movable_mask(config),
        actions,
        waveguides,
        antennas,
        (np.empty(len(pools)), pools),
        delays,
    )
    return delays


@direct
@kernel
def _drive_all(
    p: Params,
    movable: Array,
    actions: Array,
    waveguides: Array,
    antennas: Array,
    scratch: tuple[Array, Array],
    delays: Array,
) -> None:
    for w in range(len(actions)):
        delays[w] = drive(p, movable, actions[w], waveguides[w], antennas[w], scratch[0], scratch[1])[0]


def tuning_seconds(config: Config) -> float:
    """The time that motorised antennas get in a block in which the waveguides rest: enough for one pitch."""
    if not config.antenna_speed:
        return 0.0
    return max(_TUNING_SHARE * config.block_duration, (config.antenna_pitch or 0) / config.antenna_speed)
