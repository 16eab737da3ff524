"""Trains an agent for any room, or goes on with its run.

`python -m benchmarks.general SEED` writes runs/general-SEED, and with `aimed` after it runs/aimed-SEED.
"""

import dataclasses
import random
import sys
from pathlib import Path
from typing import Any

from pass_gym import Config, agents, draw_room


def wider_room(seed: int) -> Config:
    """A room of `draw_room`. In about half of them, one or more things lie beyond its ranges."""
    dice = random.Random(seed)
    settings = dict[str, Any]()

    def sometimes(share: float) -> bool:
        return dice.random() < share

    def between(low: float, high: float) -> float:
        return low * (high / low) ** dice.random()

    if sometimes(0.03):
        settings.update(
            num_waveguides=int(between(17, 37)), num_users=dice.randint(2, 8), users_per_slot=None
        )
        settings.update(antennas_per_waveguide=dice.choice([1, 2]), obstacles=())
    elif sometimes(0.03):
        settings["num_waveguides"] = 1
    elif sometimes(0.05):
        together = dice.randint(2, 4)
        settings.update(users_per_slot=together, num_users=together * dice.randint(2, 4))
    if sometimes(0.07):
        height = draw_room(seed).height
        settings.update(size_y=height * between(1.5, 8), size_x=height * between(15, 45))
    if sometimes(0.05):
        settings["user_distribution"] = dice.choice(["horizontal", "vertical"])
    if sometimes(0.03):
        settings["mobility"] = "static"
    room = draw_room(seed, **settings)
    more = dict[str, Any]()
    if sometimes(0.1):
        more["objective"] = "sum-rate"
    if sometimes(0.08):
        more["location_error"] = between(0.05, 1)
    if sometimes(0.06) and room.num_waveguides <= 8:
        more.update(rician_factor_db=dice.uniform(3, 15), num_scatterers=2)
    if sometimes(0.08):
        more["attenuation_db_per_m"] = between(0.02, 0.15)
    if sometimes(0.08):
        more["antenna_speed"] = between(0.5, 10)
    if sometimes(0.08) and room.num_waveguides > 1:
        more["movable_waveguides"] = dice.sample(
            range(room.num_waveguides), dice.randrange(1, room.num_waveguides)
        )
    if sometimes(0.04):
        more.update(motor_energy_per_m=1, energy_weight=between(0.002, 0.1))
    return dataclasses.replace(room, **more)


if __name__ == "__main__":
    seed = int(sys.argv[1])
    aimed = sys.argv[2:] == ["aimed"]
    out = Path(f"runs/{'aimed' if aimed else 'general'}-{seed}")
    agents.train(wider_room, out=out, recipe="aimed" if aimed else "scratch", seed=seed, resume=out.exists())
