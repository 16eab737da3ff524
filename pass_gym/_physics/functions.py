"""Calls a user's `rate_model` and `objective`, and checks what they return."""

from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, finite_array, float_array
from pass_gym._settings.config import Config, slot_count


def _watts(dbm: float) -> float:
    return 10 ** ((dbm - 30) / 10)


def modelled_rates(config: Config, channel: Array) -> Array:
    """Every user's rate by the config's `rate_model`. The slots are equally long."""
    model: Any = config.rate_model
    slots, rates = slot_count(config), np.empty(len(channel))
    for slot in range(slots):
        rows = channel[slot::slots].copy()
        returned = model(rows, _watts(config.power_dbm), _watts(config.noise_dbm))
        own = finite_array(
            "What rate_model returns", returned, (len(rows),), "a rate for each row of the channel"
        )
        if own.min() < -1e-9:
            raise InputError(
                f"rate_model returned the rate {own.min():g}. Rates must be 0 or more, in bit/s/Hz."
            )
        rates[slot::slots] = own / slots
    return rates


def objective_of(config: Config, rates: Array) -> float:
    if isinstance(config.objective, str):
        return float(rates.min() if config.objective == "max-min" else rates.sum())
    value = float_array("What objective returns", config.objective(rates.copy()))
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
