"""The link as functions, on batches of W worlds, in watts and bit/s/Hz.

A channel is (W, K, N), and user k receives `channel[w, k] @ x`. Beams are (W, N, K), with columns of unit
norm. Powers, weights and rates are (W, K), and what is given for them broadcasts. P is the config's power and
σ² its noise. With `users_per_slot`, users are grouped as in the env. The slots are equally long, each has the
whole of P, and a rate is that over the whole block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array, real
from pass_gym._physics import link_parts as parts
from pass_gym._physics.functions import objectives_of
from pass_gym._settings.config import Config, checked_config, precoder_of, root_beta, slot_count, watts
from pass_gym._settings.task import Draws

__all__ = [
    "beams",
    "best_max_min",
    "downlink_rates",
    "estimate",
    "least_powers",
    "objective",
    "powers",
    "slot_count",
    "uplink_powers",
    "uplink_rates",
    "watts",
    "wmmse",
]


class Solution(NamedTuple):
    """Beams with their powers, and the `weights` for which `link.beams` gives those beams."""

    beams: Array
    powers: Array
    weights: Array


def _matrices(name: str, value: ArrayLike, shape: tuple[int | None, int, int], scale: float = 1.0) -> Array:
    array = np.asarray(value)
    fits = array.ndim == 3 and array.shape[1:] == shape[1:] and shape[0] in (None, len(array))
    if not fits or array.dtype.kind not in "iufc":
        wanted = str(shape).replace("None", "W")
        raise InputError(f"{name} must be numbers of the shape {wanted} for this config, not {array.shape}.")
    if not np.isfinite(array.sum()):
        raise InputError(f"{name} contains NaN or infinity; every entry must be finite.")
    return np.multiply(array, scale, dtype=complex, order="C")


def _channel(config: Config, channel: ArrayLike) -> Array:
    shape = None, checked_config(config).num_users, config.num_waveguides
    return _matrices("channel", channel, shape, 1 / root_beta(config))


def _beams(rows: Array, beams: ArrayLike) -> Array:
    return _matrices("beams", beams, (len(rows), rows.shape[2], rows.shape[1]))


def _each(name: str, value: ArrayLike, rows: Array, unit: float = 1.0) -> Array:
    array = float_array(name, value)
    out = np.empty(rows.shape[:2])
    try:
        np.divide(array, unit, out=out)
    except ValueError:
        raise InputError(
            f"{name} must broadcast to (W, K) = {out.shape}, which {array.shape} does not."
        ) from None
    if not (array.min(initial=0) >= 0 and array.max(initial=0) < np.inf):
        raise InputError(f"{name} must be finite, and 0 or more.")
    return out


def _rates(config: Config, sinrs: Array) -> Array:
    return np.log1p(sinrs) * (1 / (np.log(2) * slot_count(config)))


def _solution(job: int, config: Config, rows: Array, given: Array) -> Solution:
    found, sent, weights = parts.choose(job, config, rows, given)
    unit = parts.unit_watts(config)
    return Solution(found, sent * unit, weights * unit)


def beams(config: Config, channel: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """The config's precoder. With weights q in watts, the columns of (σ²·I + Hᴴ·diag(q)·H)⁻¹Hᴴ instead.

    Users whom zero forcing cannot tell apart get beams that reach no one.
    """
    rows = _channel(config, channel)
    job = parts.WEIGHTED
    if weights is None:
        if config.rate_model is not None:
            raise InputError("This config has a rate_model in place of a precoder. Give link.beams weights.")
        precoder = precoder_of(config)
        job = {"zf": parts.ZERO_FORCING, "optimal": parts.BEST_MAX_MIN}.get(precoder, job)
        weights = 0.0
        if precoder == "rzf":
            slots = np.arange(config.num_users) % slot_count(config)
            weights = watts(config.power_dbm) / np.bincount(slots)[slots]
    return parts.choose(job, config, rows, _each("weights", weights, rows, parts.unit_watts(config)))[0]


def powers(config: Config, channel: ArrayLike, beams: ArrayLike) -> Array:
    """The config's power allocation for these beams. Water-filling takes no account of interference."""
    rows = _channel(config, channel)
    if config.rate_model is not None:
        raise InputError("This config has a rate_model in place of a power allocation. Leave it out.")
    found = parts.follow(parts.POWERS, config, rows, _beams(rows, beams), np.empty(rows.shape[:2]))
    return found * parts.unit_watts(config)


def uplink_powers(config: Config, channel: ArrayLike, limit: ArrayLike) -> Array:
    """Max-min power control for `uplink_rates`, within each user's limit. For other objectives, the limit."""
    rows = _channel(config, channel)
    limits = _each("limit", limit, rows)
    if config.objective != "max-min":
        return limits
    rows *= np.sqrt(limits / parts.unit_watts(config))[..., None]
    return parts.choose(parts.UPLINK_POWERS, config, rows, limits)[1] * limits


def objective(config: Config, rates: ArrayLike) -> Array:
    """The config's objective, (W,)."""
    values = float_array("rates", rates)
    if values.shape[1:] != (checked_config(config).num_users,):
        raise InputError(f"rates must have the shape (W, {config.num_users}), not {values.shape}.")
    return objectives_of(config, values)


def downlink_rates(config: Config, channel: ArrayLike, beams: ArrayLike, powers: ArrayLike) -> Array:
    """Each user's rate. The beams may come from another channel, such as an estimate."""
    rows = _channel(config, channel)
    sent = _each("powers", powers, rows, parts.unit_watts(config))
    return _rates(config, parts.follow(parts.RATES, config, rows, _beams(rows, beams), sent))


def uplink_rates(config: Config, channel: ArrayLike, powers: ArrayLike) -> Array:
    """Each user's rate with MMSE combining, and the noise σ² at each feed."""
    rows = _channel(config, channel)
    sent = _each("powers", powers, rows, parts.unit_watts(config))
    return _rates(config, parts.choose(parts.UPLINK_RATES, config, rows, sent)[2])


def least_powers(config: Config, channel: ArrayLike, rates: ArrayLike) -> Solution:
    """The solution that reaches these rates with the least total power, by uplink–downlink duality.

    P is no limit here. In a slot in which no power is enough, the powers are infinite and the weights 0.
    """
    rows = _channel(config, channel)
    with np.errstate(over="ignore"):
        sinrs = np.expm1(_each("rates", rates, rows) * (np.log(2) * slot_count(config)))
    return _solution(parts.LEAST_POWER, config, rows, sinrs)


def best_max_min(config: Config, channel: ArrayLike) -> Solution:
    """The solution with the best smallest rate within P."""
    rows = _channel(config, channel)
    return _solution(parts.BEST_MAX_MIN, config, rows, np.zeros(rows.shape[:2]))


def wmmse(config: Config, channel: ArrayLike, priorities: ArrayLike | None = None) -> Solution:
    """A local optimum of the sum rate within P, each rate weighted by its priority (Shi et al., 2011)."""
    rows = _channel(config, channel)
    given = _each("priorities", 1.0 if priorities is None else priorities, rows)
    return _solution(parts.WMMSE, config, rows, given / (given.max(axis=1, keepdims=True) + 1e-300))


def estimate(config: Config, channel: ArrayLike, pilot_dbm: float, draws: Draws) -> Array:
    """The least-squares estimate from K orthogonal pilots, with a task's `draws`.

    Each entry has an error of the variance σ² / (K · pilot power).
    """
    shape = _channel(config, channel).shape
    pilot = watts(real("pilot_dbm", pilot_dbm, -300, 300))
    if getattr(draws, "worlds", None) != shape[0]:
        raise InputError(f"draws must be those that the task's method got for these {shape[0]} worlds.")
    errors = draws.normal(*shape[1:], 2).view(complex)[..., 0]
    return np.asarray(channel) + np.sqrt(watts(config.noise_dbm) / (2 * config.num_users * pilot)) * errors
