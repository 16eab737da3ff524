"""Calls a user's `rate_model` and `objective`, and checks what they return."""

from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, finite_array, float_array
from pass_gym._settings.config import Config, slot_count, watts


def modelled_rates(config: Config, channel: Array) -> Array:
    """Every user's rate by the config's `rate_model`. The slots are equally long."""
    model: Any = config.rate_model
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


def objectives_of(config: Config, rates: Array) -> Array:
    """For the rates of W worlds, (W, K)."""
    if isinstance(config.objective, str):
        return rates.min(axis=1) if config.objective == "max-min" else rates.sum(axis=1)
    return np.array([_called(config.objective, one) for one in rates], float)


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
