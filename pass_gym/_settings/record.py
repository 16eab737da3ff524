"""A `Config` as the one record that compiled code reads."""

import functools
import math

import numpy as np

from pass_gym._base.arrays import Record
from pass_gym._settings.config import (
    Config,
    antenna_gap,
    has_functions,
    last_position,
    power_allocation,
    precoder_of,
    root_beta,
    slot_count,
)
from pass_gym._settings.fields import DISTRIBUTIONS, MOBILITIES, POWER_ALLOCATIONS, PRECODERS

HOTSPOT, RANDOM, HORIZONTAL, VERTICAL = range(4)
RELOCATING, STATIC, RANDOM_WAYPOINT, GAUSS_MARKOV, EXTERNAL = range(5)
MAX_MIN, SUM_RATE = range(2)
ZF, RZF, MRT, OPTIMAL = range(4)
EQUAL_SINR, EQUAL_POWER, WATER_FILLING = range(3)

Params = Record
"""Of dtype `PARAMS`."""

_COPIED = (
    *("size_x", "size_y", "height", "block_duration", "waveguide_speed", "user_speed", "dwell_time"),
    *("location_error", "motor_energy_per_m", "energy_weight"),
)
_DERIVED = (
    *("waveguide_gap", "antenna_gap", "antenna_speed", "turns_per_m", "guided_turns_per_m"),
    *("antenna_share", "decay_per_m", "snr_at_one_metre", "direct_gain", "scattered_gain"),
    *("pitch", "last_x", "least_window", "through_box"),
)
_CODES = ("distribution", "mobility", "objective", "precoder", "power", "slots")
PARAMS = np.dtype([(name, "f8") for name in _COPIED + _DERIVED] + [(name, "i8") for name in _CODES])


@functools.lru_cache(maxsize=32)
def params(config: Config) -> Params:
    """The record for `config`. It is shared: copy it before changing a field."""
    p = np.zeros(1, PARAMS)[0]
    for name in _COPIED:
        p[name] = getattr(config, name)
    p["waveguide_gap"] = config.min_waveguide_gap
    p["antenna_gap"] = antenna_gap(config)
    p["antenna_speed"] = math.inf if config.antenna_speed is None else config.antenna_speed
    p["turns_per_m"] = 1 / config.wavelength
    p["guided_turns_per_m"] = config.refractive_index / config.wavelength
    p["antenna_share"] = config.antennas_per_waveguide**-0.5
    p["decay_per_m"] = config.attenuation_db_per_m * math.log(10) / 20
    # P·β/σ². Channels are kept in units of √β, so that they fit float32 at any power.
    p["snr_at_one_metre"] = 10 ** ((config.power_dbm - config.noise_dbm) / 10) * root_beta(config) ** 2
    p["direct_gain"] = 1.0
    if config.rician_factor_db is not None:
        kappa = 10 ** (config.rician_factor_db / 10)
        p["direct_gain"] = math.sqrt(kappa / (kappa + 1))
        p["scattered_gain"] = math.sqrt(1 / (kappa + 1) / config.num_scatterers)
    p["distribution"] = DISTRIBUTIONS.index(config.user_distribution)
    p["mobility"] = MOBILITIES.index(config.mobility) if isinstance(config.mobility, str) else EXTERNAL
    p["pitch"], p["last_x"] = config.antenna_pitch or 0.0, last_position(config)
    if config.antenna_pitch:  # for a search: room for all antennas on either side
        p["least_window"] = 2 * config.antennas_per_waveguide * antenna_gap(config)
    p["through_box"] = 10 ** (-config.obstacle_loss_db / 20)
    p["objective"] = SUM_RATE if config.objective == "sum-rate" else MAX_MIN
    p["precoder"] = PRECODERS.index(precoder_of(config))
    p["power"] = POWER_ALLOCATIONS.index(power_allocation(config))
    p["slots"] = slot_count(config)
    return p


@functools.lru_cache(maxsize=32)
def search_params(config: Config) -> Params:
    """The link that searches rank by: zero forcing, in enough slots for it, and max-min for any function."""
    p = params(config).copy()
    p["precoder"], p["slots"] = ZF, max(p["slots"], -(-config.num_users // config.num_waveguides))
    if has_functions(config):
        p["power"] = EQUAL_SINR if p["objective"] == MAX_MIN else WATER_FILLING
    return p


def is_papers_link(p: Params) -> bool:
    """Zero forcing for the max-min rate of all users at once."""
    return bool((p["objective"], p["precoder"], p["power"], p["slots"]) == (MAX_MIN, ZF, EQUAL_SINR, 1))
