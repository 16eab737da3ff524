"""Tunes the antennas of whole actions, one at a time."""

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._envs.action import action_size, antenna_entries, apply_action
from pass_gym._physics.focusing import focus
from pass_gym._settings.config import Config
from pass_gym.baselines._policies.mpc.rollouts import Rollouts, Score

_MOST_TUNED = 32
_STEPS = np.array([0, -0.25, -0.1, 0.1, 0.25])  # in guided wavelengths, or in tens of pitches
_NEAR_TRIES = 6
_WINDOW = 0.3  # in heights, for those tries
_FAR_TRIES = 6
_ROW_TRIES, _MOST_ROWS = 24, 8


def _in_phase(config: Config, users: Array, x: Array, y: Array, places: Array) -> Array:
    """Shift the `places` a little, so that each has the phase of the antenna at x, y at its nearest user."""
    squares = (users[..., Y] - y) ** 2 + config.height**2
    nearest = (squares + (users[..., X] - x) ** 2).argmin(axis=2, keepdims=True)
    aim = np.take_along_axis(users[..., X], nearest, 2)
    square = np.take_along_axis(squares, nearest, 2)
    flight_now = np.sqrt(square + (x - aim) ** 2)
    flights = np.sqrt(square + (places - aim) ** 2)
    turns = (config.refractive_index * (places - x) + flights - flight_now) / config.wavelength
    slopes = np.maximum(config.refractive_index + (places - aim) / flights, 0.05)
    return places - (turns - turns.round()) * config.wavelength / slopes


def _far_places(config: Config, row: Array, rng: np.random.Generator) -> Array:
    """Half lie anywhere on the waveguide, and half beside the antennas of the `row`, at any phase."""
    count = _FAR_TRIES // 2
    anywhere = (np.arange(count) + rng.random(count)) * config.size_x / count
    neighbours = row[..., rng.integers(row.shape[-1], size=count)]
    beside = neighbours + max(config.antenna_pitch or 0, config.wavelength) * rng.uniform(-3, 3, count)
    return np.concatenate([np.broadcast_to(anywhere, beside.shape), beside], axis=2)


def _take_best(score: Score, actions: Array, columns: slice, entries: Array) -> None:
    """Each action, in place, gets the best of its `entries`, (W, C, tries, columns), in those columns."""
    worlds, count, tries, _ = entries.shape
    tried = actions[:, :, None].repeat(tries, axis=2)
    tried[..., columns] = entries
    scores = score(tried.reshape(worlds, count * tries, -1)).reshape(worlds, count, tries, 1)
    actions[..., columns] = np.take_along_axis(entries, scores.argmax(axis=2, keepdims=True), 2)[:, :, 0]


def _entries(config: Config, places: Array) -> Array:
    return np.clip(2 * places / config.size_x - 1, -1, 1)


def _move_rows(rollouts: Rollouts, score: Score, actions: Array, rng: np.random.Generator) -> None:
    """All the antennas of a waveguide try places along its length together, in phase at the floor below."""
    config = rollouts.config
    first = action_size(config, antennas=False)
    each = config.antennas_per_waveguide
    centres = (np.arange(_ROW_TRIES) + rng.random(_ROW_TRIES)) * config.size_x / _ROW_TRIES
    centres = centres[:, None].repeat(config.num_waveguides, axis=1)
    anywhere = np.zeros_like(centres)  # below an antenna, its phase does not depend on the waveguide's y
    rows = focus(config, anywhere, centres, np.stack([centres, anywhere], axis=2))
    for n in np.sort(rng.permutation(config.num_waveguides)[:_MOST_ROWS]):
        columns = slice(first + n * each, first + (n + 1) * each)
        others = np.broadcast_to(_entries(config, rows[:, n]), (*actions.shape[:2], _ROW_TRIES, each))
        _take_best(score, actions, columns, np.concatenate([actions[:, :, None, columns], others], axis=2))


def tuned(rollouts: Rollouts, score: Score, actions: Array, go_far: bool, rng: np.random.Generator) -> Array:
    """Each antenna tries small steps, near places that keep its phase, and with `go_far` the whole length.

    The actions may go on after their antennas, and that part stays as it is.
    """
    config = rollouts.config
    first = action_size(config, antennas=False)
    each = config.antennas_per_waveguide
    there, _ = apply_action(config, rollouts.scene.placement, actions[..., : action_size(config)])
    actions = actions.copy()
    actions[..., first : action_size(config)] = antenna_entries(config, there.antennas)
    if go_far:
        _move_rows(rollouts, score, actions, rng)

    steps = _STEPS * (10 * (config.antenna_pitch or 0) or config.wavelength / config.refractive_index)
    for antenna in np.sort(rng.permutation(config.num_waveguides * each)[:_MOST_TUNED]):
        n, a = divmod(antenna, each)
        row = (actions[..., first + n * each : first + (n + 1) * each] + 1) / 2 * config.size_x
        x = row[..., a, None]
        y = there.waveguides[:, :, n, None]
        near = x + _WINDOW * config.height * rng.uniform(-1, 1, _NEAR_TRIES)
        places = [x + steps, _in_phase(config, rollouts.scene.users, x, y, near)]
        if go_far:
            places.append(_far_places(config, row, rng))
        entries = _entries(config, np.concatenate(places, axis=2))
        _take_best(score, actions, slice(first + antenna, first + antenna + 1), entries[..., None])
    return actions
