"""Copies and calls a user's `rate_model`, `objective` and `path_model`, and checks what they return."""

import copy
from collections.abc import Iterable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import IMAG, REAL, Array
from pass_gym._base.checks import InputError, finite_array, float_array
from pass_gym._base.lanes import padded
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config, calls_python, name_of, slot_count, watts

# Copies a user's functions, calls the `rate_model` and the `objective`, and checks what they return.


class Functions(NamedTuple):
    """One world's own copies of these settings. The config's are never called, so they keep no state."""

    path_model: Any
    rate_model: Any
    objective: Any


def _is_fixed(value: object) -> bool:
    return isinstance(value, Config) or (isinstance(value, np.ndarray) and not value.flags.writeable)


def _copy(name: str, function: object) -> Any:
    if not callable(function):
        return function
    shared = {id(part): part for part in getattr(function, "__dict__", {}).values() if _is_fixed(part)}
    try:
        return copy.deepcopy(function, shared)
    except Exception as error:  # locks, open files and tensors each have their own kinds
        raise InputError(
            f"The {name} {name_of(function)} cannot be copied ({error!r:.200}), and each episode needs its "
            "own copy. If it keeps no state, call it from a plain function, and pass that."
        ) from error


def copied(functions: Functions) -> Functions:
    """The copies share any config and any read-only array that an object holds as an attribute."""
    return Functions(*map(_copy, Functions._fields, functions))


def new_functions(config: Config, worlds: int) -> list[Functions]:
    """Copy the config's functions for each world, as at the start of an episode.

    It is empty if the config has no functions.
    """
    if not calls_python(config):
        return []
    given = Functions(config.path_model, config.rate_model, config.objective)
    if all(isinstance(one, FunctionType | str | None) for one in given):  # these are their own copies
        return [given] * worlds
    return [copied(given) for _ in range(worlds)]


def modelled_rates(config: Config, channel: Array, functions: Functions) -> Array:
    """Every user's rate by the `rate_model`. The slots are equally long."""
    model = functions.rate_model
    slots = slot_count(config)
    rates = np.empty(len(channel))
    for slot in range(slots):
        rows = channel[slot::slots].copy()
        returned = model(rows, watts(config.power_dbm), watts(config.noise_dbm))
        own = finite_array(
            "What rate_model returns", returned, (len(rows),), "a rate for each row of the channel"
        )
        if own.min() < -1e-9:
            raise InputError(
                f"rate_model returned the rate {own.min():g}. Rates must be 0 or more, in bit/s/Hz."
            )
        rates[slot::slots] = own / slots
    return rates


def objectives_of(config: Config, rates: Array, functions: list[Functions] | None = None) -> Array:
    """Return the objective for the rates of W worlds, (W, K), with each world's `functions` or else with new
    copies.
    """
    if isinstance(config.objective, str):
        return rates.min(axis=1) if config.objective == "max-min" else rates.sum(axis=1)
    if functions is None:
        functions = new_functions(config, len(rates))
    return np.array([_called(own.objective, one) for own, one in zip(functions, rates, strict=True)], float)


def _called(objective: Any, rates: Array) -> float:
    value = float_array("What objective returns", objective(rates.copy()))
    if value.shape != ():
        raise InputError(
            f"objective must return one number, not an array of shape {value.shape}. Reduce it, as with "
            "sum()."
        )
    if not np.isfinite(value):
        raise InputError(
            f"objective returned {'NaN' if np.isnan(value) else value} for the rates "
            f"{rates.round(3).tolist()!s:.120}. It must be finite, even when a rate is 0: under a logarithm, "
            "add a small number to the rates."
        )
    return float(value)


# Calls a user's `path_model`, and checks what it returns.

MAX_FACTOR = 1e6
_STREAM = 3  # keeps a block's draws apart from all others that start from the episode's key


def block_generator(key: int, block: int) -> np.random.Generator:
    return np.random.default_rng([key, block, _STREAM])


def path_factors(
    config: Config,
    waveguides: Array,
    antennas: Array,
    users: Array,
    generators: Iterable[object],
    functions: list[Functions],
) -> Array | None:
    """Return the factors, (W, K, N, L), or None without a model.

    Each world has its generator and its functions.
    """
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
    """Lay the factors out as `fill_channel` reads them: [w, REAL or IMAG, seat, antenna, waveguide]."""
    worlds, users, count, each = factors.shape
    seated = factors[:, np.argsort(np.arange(users) % slot_count(config), kind="stable")].swapaxes(2, 3)
    result = np.zeros((worlds, 2, users, each, padded(count)))
    result[:, REAL, ..., :count] = seated.real
    result[:, IMAG, ..., :count] = seated.imag
    return result
