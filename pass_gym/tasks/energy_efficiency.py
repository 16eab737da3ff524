"""Bits for each joule, with a floor under every user's rate."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pass_gym.tasks import Downlink, Entry, Outcome, Task, link


@dataclass(frozen=True)
class EnergyEfficiency(Task):
    """The efficiency is Σ s·rₖ ÷ (s·Σ pₖ / `amplifier_efficiency` + `circuit_watts` + energy / B).

    Here s is the share of the block that the motors leave, and the powers are averaged over the S slots. If
    some s·rₖ is below `min_rate`, at most by d, the reward is the efficiency times
    (1 − d / `min_rate`) · 4^(−S·d / s), so that missing a floor never pays. The controls are `Downlink`'s.
    The rule is Dinkelbach's method with the floors, which takes any interference as noise.

    The metrics are `efficiency`, its numerator `sum_rate`, its denominator `watts`, and `outage`: the share
    of users who are over 10⁻³ below the floor. Papers report total bits over total joules, which is the mean
    of `sum_rate` over the mean of `watts`. The config's objective and `energy_weight` play no part.
    """

    control: str | None = None
    min_rate: float = 0
    circuit_watts: float = 0.5
    amplifier_efficiency: float = 0.4
    unit = "bit/Hz/J"

    def __post_init__(self) -> None:
        Downlink(self.control)  # for its check
        ranges = {"min_rate": (0, 1000), "circuit_watts": (1e-12, 1e9), "amplifier_efficiency": (1e-6, 1)}
        for name, (low, high) in ranges.items():
            if not (isinstance(value := getattr(self, name), Real) and low <= float(value) <= high):
                raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")

    @property
    def uses_precoder(self) -> bool:  # type: ignore[override]
        """Not if the agent chooses the beams."""
        return self.control != "beams"

    def control_entries(self, config: Any) -> dict[str, Entry]:
        return Downlink(self.control).control_entries(config)

    def watts(self, config: Any, block: Any, powers: Any) -> Any:
        sent = block.seconds * powers.sum(axis=1) / _slots(config) / self.amplifier_efficiency
        return (sent + block.energy) / config.block_duration + self.circuit_watts

    def dinkelbach(self, config: Any, block: Any, costs: Any) -> Any:
        """The best powers if user k's SINR is pₖ / `costs`. Floors that are out of reach sink together."""
        total = 10 ** (config.power_dbm / 10 - 3)
        mates = Downlink.slot_mates(config)
        slots = _slots(config)
        share = np.maximum(block.seconds / config.block_duration, 1e-9)
        needed = np.expm1(np.minimum(math.log(2) * slots * self.min_rate / share, 600))
        floors = costs * np.minimum(needed, total / (costs @ mates).max(axis=1))[:, None]
        floors = np.maximum(floors, 1e-4 * total if self.control else 0)
        shores = costs + floors
        spare = np.maximum(total - floors @ mates, 0)
        highest = np.inf  # the water level at which a slot has all of P
        for _ in range(int(mates[0].sum())):
            wet = shores <= highest
            highest = (spare + (shores * wet) @ mates) / np.maximum(wet @ mates, 1)
        powers = np.minimum(floors + np.maximum(highest - shores, 0), total)
        for _ in range(50):
            ratio = share * np.log1p(powers / costs).sum(axis=1) / slots / self.watts(config, block, powers)
            level = np.minimum(self.amplifier_efficiency / (ratio[:, None] + 1e-300), highest)
            before = powers
            powers = np.minimum(floors + np.maximum(level - shores, 0), total)
            if (np.abs(powers - before) <= 1e-4 * before).all():
                break
        return powers

    def best(self, config: Any, block: Any) -> tuple[Any, Any]:
        """The rule's beams and powers. With "beams", the powers also serve as the weights."""
        total = 10 ** (config.power_dbm / 10 - 3)
        slots = _slots(config)
        steered = self.control == "beams"
        beams = link.beams(config, block.channel)
        powers = np.full(block.rates.shape, total * slots / config.num_users)
        for _ in range(1 if config.precoder == "zf" and not steered else 20):
            beams = link.beams(config, block.channel, powers) if steered else beams
            rates = link.downlink_rates(config, block.channel, beams, probe := powers + 1e-12 * total)
            powers = self.dinkelbach(config, block, probe / (np.expm1(math.log(2) * slots * rates) + 1e-30))
        return beams, powers

    def rule(self, config: Any, block: Any, state: Any, draws: Any) -> dict[str, Any]:
        return Downlink.as_controls(config, *[self.best(config, block)[1]] * (1 + (self.control == "beams")))

    def step(self, config: Any, block: Any, controls: Any, state: Any, draws: Any) -> Outcome:
        beams, powers = (
            Downlink().chosen(config, block.channel, controls) if controls else self.best(config, block)
        )
        share = block.seconds / config.block_duration
        rates = share[:, None] * link.downlink_rates(config, block.channel, beams, powers)
        carried = rates.sum(axis=1)
        watts = self.watts(config, block, powers)
        short = np.maximum(self.min_rate - rates.min(axis=1), 0)
        kept = (1 - short / (self.min_rate or 1)) * 4 ** (-_slots(config) * short / np.maximum(share, 1e-9))
        metrics = {"efficiency": carried / watts, "sum_rate": carried, "watts": watts}
        return Outcome(
            kept * carried / watts, {}, {**metrics, "outage": (rates < self.min_rate - 1e-3).mean(axis=1)}
        )


def _slots(config: Any) -> int:
    return math.ceil(config.num_users / (config.users_per_slot or config.num_users))
