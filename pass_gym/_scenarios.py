"""The named scenarios. A released one never changes."""

import dataclasses
from collections.abc import Mapping
from types import MappingProxyType

from pass_gym._base.checks import InputError, choice
from pass_gym._settings.config import Config, Settings, checked_config
from pass_gym._settings.fields import in_wavelengths
from pass_gym.tasks import EnergyEfficiency, Traffic

_HALL = Config(
    num_waveguides=4,
    num_users=2,
    size_x=40,
    size_y=40,
    height=3,
    power_dbm=10,
    noise_dbm=-70,
    user_distribution="random",
    mobility="random-waypoint",
    user_speed=0.3,
)
_WAREHOUSE = Config(
    num_waveguides=4,
    num_users=3,
    size_x=48,
    size_y=30,
    height=6,
    power_dbm=10,
    waveguide_speed=1,
    user_distribution="random",
    dwell_time=120,
    obstacles=[(x, y - 1, x + 16, y + 1, 4.5) for y in (6, 12, 18, 24) for x in (6, 26)],
)
SCENARIOS: Mapping[str, Config] = MappingProxyType(
    {
        "paper": Config(),
        "hall": _HALL,
        "starter": dataclasses.replace(_HALL, num_waveguides=1, antennas_per_waveguide=1, num_users=1),
        "warehouse": _WAREHOUSE,
        "crowd": Config(
            num_waveguides=6,
            num_users=12,
            users_per_slot=3,
            size_x=40,
            size_y=40,
            height=3,
            power_dbm=20,
            noise_dbm=-80,
            dwell_time=300,
        ),
        "downloads": dataclasses.replace(
            _HALL,
            num_waveguides=2,
            num_users=8,
            users_per_slot=2,
            power_dbm=16,
            mobility="relocating",
            user_speed=1,
            task=Traffic(),
        ),
        "low-energy": dataclasses.replace(
            _HALL, power_dbm=36, motor_energy_per_m=0.5, task=EnergyEfficiency(control="power", min_rate=5)
        ),
        "real-time": dataclasses.replace(_WAREHOUSE, block_duration=1, continuous_walking=True),
        "clutter": dataclasses.replace(
            _WAREHOUSE,
            obstacles=(),
            clutter=30,
            height=3,
            noise_dbm=-75,
            waveguide_speed=0.3,
            block_duration=2,
        ),
    }
)
"""Each name's `Config`: what `scenario=` starts from."""


def resolve(config: Config | None, settings: Settings) -> Config:
    """`config`, or the `scenario` among the settings, or the default, with the others changed."""
    settings = in_wavelengths(settings)
    if isinstance(config, Mapping):  # from Hydra or RLlib, or from a spec that was saved as JSON
        if settings.get("scenario") is None:  # the settings may make sense only together
            settings.pop("scenario", None)
            return resolve(None, {**in_wavelengths(config), **settings})
        config = resolve(None, config)
    if (name := settings.pop("scenario", None)) is not None:
        if config is not None:
            raise InputError("A scenario and a config each give all settings. Pass one of them.")
        config = SCENARIOS[choice("scenario", name, SCENARIOS)]
    if config is None:
        return Config(**settings)
    return dataclasses.replace(checked_config(config), **settings) if settings else checked_config(config)
