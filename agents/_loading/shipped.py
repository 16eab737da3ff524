"""The shipped agents, and the rooms in which each is known to do poorly, as docs/results.md measures."""

import math
from pathlib import Path

from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config, slot_count

GENERAL = "ppo-general"
_OWN_ROOMS = {name: config for name, config in SCENARIOS.items() if config.task is None}
SHIPPED = {
    name: Path(__file__).parents[1] / "weights" / f"{name}.npz"
    for name in (GENERAL, "ppo-aimed", *(f"ppo-{scenario}" for scenario in _OWN_ROOMS), "ppo-cloned")
}


def shipped_for(config: Config | None) -> str:
    """The name of the weights that `"ppo"` stands for."""
    return next((f"ppo-{name}" for name, scenario in _OWN_ROOMS.items() if scenario == config), GENERAL)


def _of_aimed(config: Config) -> dict[str, bool]:
    count = config.num_waveguides
    slots = slot_count(config)
    kappa = config.rician_factor_db
    together = math.ceil(config.num_users / slots)
    speed = config.antenna_speed
    full = together > count / 2 and together >= (2 if slots > 1 else 5)
    return {
        f"{together} users at once on {count} waveguides": full,
        f"more users than waveguides, served {together} at once": (
            not full and together >= 3 and config.num_users > count
        ),
        "precoder='mrt' for several users": config.precoder == "mrt" and together >= 4,
        "an antenna_pitch for several users": config.antenna_pitch is not None and together >= 3,
        "slow antenna motors": speed is not None and 5 * config.block_duration * speed < config.size_x,
        "strong multipath": kappa is not None and kappa <= 5 and config.num_users > 1,
    }


def weakness_of(agent: str, config: Config) -> str | None:
    """The agents of one scenario need no list: they warn in all rooms that are far from theirs."""
    lossy = {"strong attenuation": config.attenuation_db_per_m * config.size_x > 15}
    known = {"ppo-aimed": {**_of_aimed(config), **lossy}, "ppo-general": lossy}.get(agent, {})
    spots = [spot for spot, applies in known.items() if applies]
    if not spots:
        return None
    return (
        f"The agent {agent} was trained for any room, but can earn far less than at-rest in those with: "
        f"{'; '.join(spots)}. Compare it with at-rest before you rely on it."
    )
