"""A `Config` as `Params`: the one NumPy structure that compiled code reads."""

import functools
import math

import numpy as np

from pass_gym._base.arrays import Struct
from pass_gym._settings.config import (
    DEFAULTS,
    Config,
    antenna_gap,
    has_functions,
    last_position,
    power_allocation,
    precoder_of,
    root_beta,
    slot_count,
    walks_on,
)
from pass_gym._settings.fields import DISTRIBUTIONS, MOBILITIES, POWER_ALLOCATIONS, PRECODERS
from pass_gym._settings.spans import usual_span

HOTSPOT, RANDOM, HORIZONTAL, VERTICAL = range(4)
RELOCATING, STATIC, RANDOM_WAYPOINT, GAUSS_MARKOV, EXTERNAL = range(5)
MAX_MIN, SUM_RATE = range(2)
ZF, RZF, MRT, OPTIMAL = range(4)
EQUAL_SINR, EQUAL_POWER, WATER_FILLING = range(3)

Params = Struct
"""This is a record of dtype `PARAMS`."""

_COPIED = tuple(name for name, default in DEFAULTS.items() if isinstance(default, float))
"""Kernels read every setting that is always a real number under its own name."""
_DERIVED = (
    *("waveguide_gap", "antenna_gap", "antenna_speed", "turns_per_m", "guided_turns_per_m"),
    *("antenna_share", "decay_per_m", "snr_at_one_metre", "direct_gain", "scattered_gain"),
    *("pitch", "last_x", "least_window", "through_box", "lead_seconds", "span"),
)
_CODES = ("distribution", "mobility", "objective", "precoder", "power", "slots", "walks_on")
PARAMS = np.dtype([(name, "f8") for name in _COPIED + _DERIVED] + [(name, "i8") for name in _CODES])


def lead_seconds(config: Config) -> float:
    """How far into a block searches and formulas aim: its middle, and a little more for the motors' time."""
    return 0.55 * config.block_duration if walks_on(config) else 0.0


@functools.lru_cache(maxsize=32)
def params(config: Config) -> Params:
    """They are shared: copy them before changing a field."""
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
    p["pitch"] = config.antenna_pitch or 0.0
    p["last_x"] = last_position(config)
    if config.antenna_pitch:  # for a search: room for all antennas on either side
        p["least_window"] = 2 * config.antennas_per_waveguide * antenna_gap(config)
    p["through_box"] = 10 ** (-config.obstacle_loss_db / 20)
    p["objective"] = SUM_RATE if config.objective == "sum-rate" else MAX_MIN
    p["precoder"] = PRECODERS.index(precoder_of(config))
    p["power"] = POWER_ALLOCATIONS.index(power_allocation(config))
    p["slots"] = slot_count(config)
    p["walks_on"] = walks_on(config)
    p["lead_seconds"] = lead_seconds(config)
    p["span"] = usual_span(config)
    return p


@functools.lru_cache(maxsize=32)
def search_params(config: Config) -> Params:
    """The link that searches rank by: zero forcing, in enough slots for it, and max-min for any function."""
    p = params(config).copy()
    p["precoder"] = ZF
    p["slots"] = max(p["slots"], -(-config.num_users // config.num_waveguides))
    if has_functions(config):
        p["power"] = EQUAL_SINR if p["objective"] == MAX_MIN else WATER_FILLING
    return p


def is_papers_link(p: Params) -> bool:
    """Zero forcing for the max-min rate of all users at once."""
    return bool((p["objective"], p["precoder"], p["power"], p["slots"]) == (MAX_MIN, ZF, EQUAL_SINR, 1))
