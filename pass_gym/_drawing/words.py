"""What axes and captions call the settings and the reward."""

from collections.abc import Mapping
from typing import Any

from pass_gym._settings.task import labels_of

RATE_UNIT = "bit/s/Hz"
SETTINGS = {
    "num_waveguides": "Number of waveguides",
    "antennas_per_waveguide": "Antennas on each waveguide",
    "num_users": "Number of users",
    "size_x": "Length of the region (m)",
    "size_y": "Width of the region (m)",
    "height": "Height of the waveguides (m)",
    "wavelength": "Wavelength (m)",
    "frequency_ghz": "Carrier frequency (GHz)",
    "refractive_index": "Refractive index of the waveguides",
    "power_dbm": "Transmit power (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "min_waveguide_gap": "Least gap between waveguides (m)",
    "min_antenna_gap": "Least gap between antennas (m)",
    "block_duration": "Duration of a block (s)",
    "waveguide_speed": "Speed of the waveguides (m/s)",
    "antenna_speed": "Speed of the antennas (m/s)",
    "initial_layout": "Layout at the start",
    "movable_waveguides": "Movable waveguides",
    "user_distribution": "Distribution of the users",
    "mobility": "Mobility model",
    "user_speed": "Walking speed (m/s)",
    "dwell_time": "Mean stay of a group (s)",
    "location_error": "Location error (m)",
    "rician_factor_db": "Rician factor (dB)",
    "num_scatterers": "Scatterers for each user",
    "attenuation_db_per_m": "Loss in the waveguide (dB/m)",
    "motor_energy_per_m": "Energy of a motor (J/m)",
    "energy_weight": "Cost of energy (reward/J)",
    "objective": "Objective",
    "precoder": "Precoder",
    "power_allocation": "Power allocation",
    "rate_model": "Rate model",
    "users_per_slot": "Users in a time slot",
    "obstacles": "Boxes",
    "obstacle_loss_db": "Loss through a box (dB)",
    "antenna_pitch": "Pitch of the antenna positions (m)",
    "path_model": "Path model",
    "task": "Task",
}


def _unit(settings: Mapping[str, Any]) -> str:
    if task := settings.get("task"):
        return str(labels_of(task)["unit"])
    objective = settings.get("objective", "max-min")
    if isinstance(objective, str):
        return RATE_UNIT
    return str(objective["object"]).rpartition(".")[2].replace("<lambda>", "own objective")


def unit_of(*settings: Mapping[str, Any]) -> str:
    """Of the reward, for configs as `describe` gives them. The user's own objective goes by its name."""
    units, owner = (
        set(map(_unit, settings)),
        "task" if any("task" in one for one in settings) else "objective",
    )
    return units.pop() if len(units) == 1 else f"each {owner}'s own unit"


def bracketed(unit: str, before: str = " ") -> str:
    return f"{before}({unit})" if unit else ""
