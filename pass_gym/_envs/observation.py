"""The observation: its layout and scaling, and how it is written and read."""

import functools
import itertools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array
from pass_gym._base.compiled import inline
from pass_gym._base.numbers import clip
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import SCATTERER_FIELDS, SCATTERER_RADIUS, Scatterers, unpack_scatterers
from pass_gym._settings.config import Config, scatterer_count, shadow_shape
from pass_gym._settings.entries import entries_of

CENTRE, SCALE, HALF_SPAN = range(3)
"""Entry i of an observation is (value − scaling[CENTRE, i]) · scaling[SCALE, i]; SCALE is 1 / HALF_SPAN."""
MOST_SHADOW_DB = 40.0
_LARGEST_PATH_GAIN = 6.1  # see randomness.complex_normal


@dataclass(frozen=True, eq=False)
class Scene:
    """An observation in SI units."""

    users: Array
    """Observed positions, (K, 2)."""
    velocities: Array
    """They have the shape (K, 2), and are zero for users who only mill about."""
    rest_times: Array
    """Seconds since each user last walked, (K,), up to 1.5 × `dwell_time`."""
    placement: Placement
    scatterers: Scatterers | None
    """It is None without multipath."""
    state: dict[str, Array] = field(default_factory=dict)
    """A task's observed state by name, clipped to its range. Whole numbers are exact."""
    shadows: Array | None = None
    """The dB that clutter took from each gain in the last block, (K, N), from 0 to 40. None without clutter.
    """

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """A pickle lacks the fields that are newer than it."""
        vars(self).update({"state": {}, "shadows": None, **fields})


class Layout(NamedTuple):
    centres: Array
    half_spans: Array
    parts: list[tuple[slice, tuple[int, ...]]]


@functools.lru_cache(maxsize=32)
def layout(config: Config) -> Layout:
    users = config.num_users
    count = config.num_waveguides
    task = entries_of(config).state
    speed = 5 * max(config.user_speed, 1.0)
    scatter = np.array([SCATTERER_RADIUS] * 3 + [_LARGEST_PATH_GAIN] * 2)
    parts: list[tuple[tuple[int, ...], Any, Any]] = [  # shape, and the values shown as -1 and +1
        ((users, 2), 0, (config.size_x, config.size_y)),
        ((users, 2), -speed, speed),
        ((users,), 0, 1.5 * config.dwell_time),
        ((count,), 0, config.size_y),
        ((count, config.antennas_per_waveguide), 0, config.size_x),
        ((users, scatterer_count(config), SCATTERER_FIELDS), -scatter, scatter),
        (shadow_shape(config), -MOST_SHADOW_DB, MOST_SHADOW_DB),  # so that no shadow is shown as 0
        ((task.seen,), *task.seen_ends()),
    ]
    low = np.concatenate([np.broadcast_to(least, shape).ravel() for shape, least, _ in parts])
    high = np.concatenate([np.broadcast_to(most, shape).ravel() for shape, _, most in parts])
    shapes = [shape for shape, _, _ in parts]
    edges = itertools.pairwise(itertools.accumulate(map(math.prod, shapes), initial=0))
    places = [(slice(*pair), shape) for pair, shape in zip(edges, shapes, strict=True)]
    return Layout((low + high) / 2, (high - low) / 2, places)


def observation_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, layout(config).centres.shape, np.float32)


def checked_observations(config: Config, observations: ArrayLike) -> Array:
    """One observation or a batch, as float64."""
    values = float_array("The observation", observations)
    size = len(layout(config).centres)
    if values.ndim not in (1, 2) or values.shape[-1] != size:
        raise InputError(
            f"An observation of this config has shape ({size},), not {values.shape}. "
            "If it is of an id that is ready to learn, or of RelativeObservation, use "
            "pass_gym.wrappers.split_observation. Otherwise, use the config of the env that made it."
        )
    if not np.isfinite(values).all():
        raise InputError("The observation contains NaN or infinity; pass it as the env returned it.")
    return values


def decode(config: Config, observations: Array) -> Scene:
    """Undo the scaling of one observation or of a batch."""
    centres, half_spans, parts = layout(config)
    values = observations * half_spans + centres
    batch = observations.shape[:-1]
    users, velocities, rest_times, waveguides, antennas, scatterers, shadows = (
        np.ascontiguousarray(values[..., place]).reshape(batch + shape) for place, shape in parts[:-1]
    )
    entries = entries_of(config).state
    state = {}
    if entries.seen:
        state = entries.split(entries.in_units(observations[..., -entries.seen :]))
    placement = Placement(waveguides, antennas)
    paths = unpack_scatterers(scatterers)
    return Scene(users, velocities, rest_times, placement, paths, state, shadows if config.clutter else None)


def read_observation(config: Config, observation: ArrayLike) -> Scene:
    """An observation in SI units, to float32 precision. For a batch, every array gains a first axis."""
    return decode(config, checked_observations(config, observation))


def some_worlds(scene: Scene, rows: Any) -> Scene:
    """Return those rows of a batch."""
    placement = Placement(scene.placement.waveguides[rows], scene.placement.antennas[rows])
    paths = scene.scatterers and Scatterers(scene.scatterers.offsets[rows], scene.scatterers.gains[rows])
    state = {name: values[rows] for name, values in scene.state.items()}
    shadows = None if scene.shadows is None else scene.shadows[rows]
    people = scene.users[rows], scene.velocities[rows], scene.rest_times[rows]
    return Scene(*people, placement, paths, state, shadows)


def with_users(config: Config, observations: Array, users: Array) -> Array:
    """Return a float64 copy of W observations that shows these positions, (W, K, 2)."""
    centres, half_spans, ((columns, _), *_) = layout(config)
    changed = observations.astype(float)
    entries = (users.reshape(len(users), -1) - centres[columns]) / half_spans[columns]
    changed[:, columns] = entries.clip(-1, 1)
    return changed


def shadow_columns(config: Config) -> slice:
    return layout(config).parts[-2][0]


def write_shadows(config: Config, observations: Array, worlds: Array, shadows: Array | float) -> None:
    """Put the dB, which have a row for each of the listed worlds, into their observations."""
    observations[worlds, shadow_columns(config)] = np.minimum(shadows * (1 / MOST_SHADOW_DB), 1)


def scaling_for(config: Config) -> Array:
    centres, half_spans, _ = layout(config)
    return np.stack([centres, 1 / half_spans, half_spans])


@inline
def encode_part(values: Array, at: int, scaling: Array, observation: Array) -> int:
    """Write `values` from entry `at` on, and return where the next part begins."""
    end = at + values.size
    flat = values.flat
    centres = scaling[CENTRE, at:end]
    scales = scaling[SCALE, at:end]
    entries = observation[at:end]
    for i in range(values.size):
        entries[i] = clip((flat[i] - centres[i]) * scales[i], -1.0, 1.0)
    return end


@inline
def decode_part(values: Array, at: int, scaling: Array, observation: Array) -> int:
    """The reverse of `encode_part`."""
    for i in range(values.size):
        values.flat[i] = observation[at + i] * scaling[HALF_SPAN, at + i] + scaling[CENTRE, at + i]
    return at + values.size
