"""Bits for each joule, with a floor under every user's rate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from pass_gym.tasks import Arrays, Block, Downlink, Draws, Entry, Outcome, Task, link

if TYPE_CHECKING:
    from pass_gym import Config


@dataclass(frozen=True)
class EnergyEfficiency(Task):
    """Bits for each joule, with a floor under every user's rate.

    The efficiency is Σ s·rₖ ÷ (s·Σ pₖ / `amplifier_efficiency` + `circuit_watts` + energy / B).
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
            value = getattr(self, name)
            if not (isinstance(value, Real) and low <= float(value) <= high):
                raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")

    @property
    def uses_precoder(self) -> bool:  # type: ignore[override]
        """It uses the config's precoder, unless the agent chooses the beams."""
        return self.control != "beams"

    def control_entries(self, config: Config) -> dict[str, Entry]:
        return Downlink(self.control).control_entries(config)

    def watts(self, config: Config, block: Block, powers: np.ndarray) -> np.ndarray:
        """The denominator of the efficiency."""
        joules = block.seconds * powers.sum(axis=1) / link.slot_count(config) / self.amplifier_efficiency
        return (joules + block.energy) / config.block_duration + self.circuit_watts

    def dinkelbach(self, config: Config, block: Block, costs: np.ndarray) -> np.ndarray:
        """The best powers if user k's SINR is pₖ / `costs`. Floors that are out of reach sink together."""
        total = link.watts(config.power_dbm)
        mates = Downlink.slot_mates(config)
        slots = link.slot_count(config)
        share = np.maximum(block.seconds / config.block_duration, 1e-9)

        # The least power that each user gets.
        needed = np.expm1(np.minimum(math.log(2) * slots * self.min_rate / share, 600))
        reachable = total / (costs @ mates).max(axis=1)
        floors = costs * np.minimum(needed, reachable)[:, None]
        floors = np.maximum(floors, 1e-4 * total if self.control else 0)

        # The rest is filled in like water, at most up to the level at which a slot has all of P.
        shores = costs + floors
        spare = np.maximum(total - floors @ mates, 0)
        highest = np.inf
        for _ in range(int(mates[0].sum())):
            wet = shores <= highest
            highest = (spare + (shores * wet) @ mates) / np.maximum(wet @ mates, 1)
        powers = np.minimum(floors + np.maximum(highest - shores, 0), total)

        # Each round takes the level at which one more watt earns just the present efficiency.
        for _ in range(50):
            ratio = share * np.log1p(powers / costs).sum(axis=1) / slots / self.watts(config, block, powers)
            level = np.minimum(self.amplifier_efficiency / (ratio[:, None] + 1e-300), highest)
            before = powers
            powers = np.minimum(floors + np.maximum(level - shores, 0), total)
            if (np.abs(powers - before) <= 1e-4 * before).all():
                break
        return powers

    def best(self, config: Config, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The rule's beams and powers. With "beams", the powers also serve as the weights."""
        total = link.watts(config.power_dbm)
        slots = link.slot_count(config)
        steered = self.control == "beams"
        beams = link.beams(config, block.channel)
        powers = np.full(block.rates.shape, total * slots / config.num_users)
        has_interference = steered or config.precoder != "zf"
        rounds = 20 if has_interference else 1
        for _ in range(rounds):
            if steered:
                beams = link.beams(config, block.channel, powers)
            probe = powers + 1e-12 * total
            rates = link.downlink_rates(config, block.channel, beams, probe)
            sinrs = np.expm1(math.log(2) * slots * rates)
            powers = self.dinkelbach(config, block, probe / (sinrs + 1e-30))
        return beams, powers

    def rule(self, config: Config, block: Block, state: Arrays, draws: Draws) -> dict[str, np.ndarray]:
        _, powers = self.best(config, block)
        if self.control == "beams":
            return Downlink.as_controls(config, powers, powers)
        return Downlink.as_controls(config, powers)

    def step(self, config: Config, block: Block, controls: Arrays, state: Arrays, draws: Draws) -> Outcome:
        if controls:
            beams, powers = Downlink().chosen(config, block.channel, controls)
        else:
            beams, powers = self.best(config, block)
        share = block.seconds / config.block_duration
        while_sending = link.downlink_rates(config, block.channel, beams, powers)
        rates = share[:, None] * while_sending
        carried = rates.sum(axis=1)
        watts = self.watts(config, block, powers)

        # The share of the efficiency that is kept if a user misses the floor.
        short = np.maximum(self.min_rate - rates.min(axis=1), 0)
        penalty = 4 ** (-link.slot_count(config) * short / np.maximum(share, 1e-9))
        kept = (1 - short / (self.min_rate or 1)) * penalty

        outage = (rates < self.min_rate - 1e-3).mean(axis=1)
        metrics = {"efficiency": carried / watts, "sum_rate": carried, "watts": watts, "outage": outage}
        return Outcome(kept * carried / watts, {}, metrics, while_sending)
