"""The numbers that tell a network which room it is in. Stored weights depend on every detail here."""

import functools
import math

import numpy as np

from pass_gym._benchmark.draw import slot_bound
from pass_gym._settings.config import Config, movable_mask, slot_count

TRAITS = 22
FAR = 0.5
"""A trait that differs by this much makes another kind of room. For a ratio, that is a factor of 2."""


def _ratio(value: float, usual: float) -> float:
    return math.log(min(max(value / usual, 1 / 64), 64), 4)


@functools.lru_cache(maxsize=64)
def traits(config: Config) -> dict[str, float]:
    """By names that a warning can show."""
    height = config.height
    block = config.block_duration
    count = config.num_waveguides
    slots = slot_count(config)
    reach = block * config.waveguide_speed
    relocating = config.mobility == "relocating"
    walk = 0 if config.mobility == "static" else block * config.user_speed
    tuning = 0.0 if config.antenna_speed is None else config.size_x / (block * config.antenna_speed + 1e-9)
    bound = slot_bound(config)
    kappa = config.rician_factor_db
    energy = config.energy_weight * config.motor_energy_per_m * reach / (bound + 1e-9)
    return {
        "num_waveguides": _ratio(count, 6),
        "antennas_per_waveguide": _ratio(config.antennas_per_waveguide, 2) / 2,
        "waveguides for each user of a slot": _ratio(count / math.ceil(config.num_users / slots), 2),
        "the number of time slots": _ratio(slots, 1),
        "size_y over height": _ratio(config.size_y / height, 7),
        "size_x over size_y": _ratio(config.size_x / config.size_y, 1),
        "the motors' reach in a block": _ratio(reach / height, 2),
        "the users' walk in a block": _ratio(walk / height, 1),
        "dwell_time in blocks": _ratio(config.dwell_time / block, 40) * relocating,
        "the signal-to-noise ratio": _ratio(bound, 8),
        "relocating users": float(relocating),
        "random-waypoint users": float(config.mobility == "random-waypoint"),
        "gauss-markov users": float(config.mobility == "gauss-markov"),
        "hotspots": float(config.user_distribution == "hotspot"),
        "obstacles": bool(config.obstacles) * min(config.obstacle_loss_db / 20, 1.5),
        "the sum rate": float(config.objective == "sum-rate"),
        "location_error": math.tanh(8 * config.location_error / height),
        "multipath": 0.0 if kappa is None else 2 / math.sqrt(1 + 10 ** (kappa / 10)),
        "attenuation": min(config.attenuation_db_per_m * config.size_x / 5, 3),
        "motorised antennas": 0.0 if config.antenna_speed is None else min(0.6 + math.log1p(tuning) / 2, 3),
        "fixed waveguides": 2 * float(np.mean(~movable_mask(config))),
        "the cost of energy": math.tanh(energy),
    }
