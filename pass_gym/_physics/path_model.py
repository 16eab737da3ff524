"""Calls a user's `path_model`, and checks what it returns."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pass_gym._base.arrays import IMAG, REAL, Array
from pass_gym._base.checks import InputError
from pass_gym._base.lanes import padded
from pass_gym._physics.functions import Functions
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config, name_of, slot_count

MAX_FACTOR = 1e6
_STREAM = 3  # keeps a block's draws apart from all others that start from the episode's key


def block_generator(key: int, block: int) -> np.random.Generator:
    return np.random.default_rng([key, block, _STREAM])


def path_factors(
    config: Config,
    waveguides: Array,
    antennas: Array,
    users: Array,
    generators: Iterable[Any],
    functions: list[Functions],
) -> Array | None:
    """(W, K, N, L), with a generator and functions for each of W worlds; or None without a model."""
    if config.path_model is None:
        return None
    model = f"The path_model {name_of(config.path_model)}"
    shape = users.shape[1], *antennas.shape[1:]
    factors = np.empty((len(users), *shape), complex)
    for w, rng in zip(range(len(users)), generators, strict=False):
        try:
            returned = functions[w].path_model(Placement(waveguides[w], antennas[w]), users[w].copy(), rng)
        except Exception as error:
            raise InputError(
                f"{model} raised {type(error).__name__}: {error}. It is called with (placement, users, rng)."
            ) from error
        try:
            array = np.asarray(returned)
        except (ValueError, TypeError, RuntimeError):  # ragged, or a tensor with a gradient
            array = np.array(None)
        if array.dtype.kind not in "biufc":
            raise InputError(
                f"{model} must return an array of real or complex numbers, not {returned!r:.80}."
            )
        if array.shape != shape:
            raise InputError(
                f"{model} must return shape {shape}, a factor for each user, waveguide and antenna, not "
                f"{array.shape}. numpy.broadcast_to can repeat it."
            )
        factors[w] = array
    if not (np.abs(factors) <= MAX_FACTOR).all():
        raise InputError(
            f"{model} returned NaN, infinity or a factor beyond {MAX_FACTOR:g}. Return factors of the "
            "amplitude, with 1 for a path that stays as it is."
        )
    return factors


def in_lanes(config: Config, factors: Array) -> Array:
    """As `fill_channel` reads them: [w, REAL or IMAG, seat, antenna, waveguide]."""
    worlds, users, count, each = factors.shape
    seated = factors[:, np.argsort(np.arange(users) % slot_count(config), kind="stable")].swapaxes(2, 3)
    result = np.zeros((worlds, 2, users, each, padded(count)))
    result[:, REAL, ..., :count] = seated.real
    result[:, IMAG, ..., :count] = seated.imag
    return result
