"""The least transmit power that gives every user a rate."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from pass_gym.tasks import Arrays, Block, Draws, Entry, Outcome, Task, link

if TYPE_CHECKING:
    from pass_gym import Config


@dataclass(frozen=True)
class LeastPower(Task):
    """Every user must get `min_rate` over the block, with the best linear beams and the least power.

    With the share s of the block that the motors leave, each user needs the rate `min_rate` / s. The reward
    is 10·log₁₀(P / p) − `energy_weight` × energy, where p is the least power for that, averaged over the
    slots. It is negative if P is too little, and stops at −40 dB.

    The metric `watts` is p, up to 10⁴·P. The reward averages decibels, so for the mean power that papers
    report, take the mean of `watts`. The metric `outage` is 1 if P is too little, and the users' rates are
    then 0.

    There are no controls. The config's objective, precoder and power allocation play no part.
    """

    min_rate: float = 2
    unit = "dB"
    uses_precoder = False

    def __post_init__(self) -> None:
        rate = self.min_rate
        if not (isinstance(rate, Real) and 1e-9 <= float(rate) <= 1000):
            raise ValueError(f"min_rate must be a positive number up to 1000, not {rate!r}.")

    def control_entries(self, config: Config) -> dict[str, Entry]:
        if config.rate_model is not None:
            raise ValueError("it has a link of its own, so leave out the rate_model")
        return {}

    def step(self, config: Config, block: Block, controls: Arrays, state: Arrays, draws: Draws) -> Outcome:
        total = link.watts(config.power_dbm)
        rates = self.min_rate / np.maximum(block.seconds[:, None] / config.block_duration, 1e-30)
        powers = link.least_powers(config, block.channel, rates).powers
        watts = np.minimum(powers.sum(axis=1) / link.slot_count(config), 1e4 * total)
        reward = 10 * np.log10(total / watts) - config.energy_weight * block.energy
        outage = watts > total
        reached = np.where(outage[:, None], 0.0, rates).repeat(config.num_users, axis=1)
        return Outcome(reward, {}, {"watts": watts, "outage": outage}, reached)
