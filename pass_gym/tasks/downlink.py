"""The downlink, with powers or beams that the agent may choose."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from pass_gym.tasks import Arrays, Block, Draws, Entry, Outcome, Task, link

if TYPE_CHECKING:
    from pass_gym import Config


@dataclass(frozen=True)
class Downlink(Task):
    """The config's objective on the downlink. With its defaults and no slots, it is the paper's problem.

    The reward is s × the objective − `energy_weight` × energy, where s is the share of the block that the
    motors leave. A negative objective is multiplied by 2 − s, so that delay is always a cost. The metrics
    `min_rate` and `sum_rate` are of the rates times s.

    | `control` | the agent also chooses, for each user |
    |---|---|
    | None | Nothing. The config's precoder and power allocation act |
    | "power" | `power_db`, from −40 to 0 dB of P. A slot's powers are scaled down together if they exceed P |
    | "beams" | `power_db`, and then `weight_db` on the same scale: the weights of `link.beams` |

    Within their range, those 2K numbers reach the best linear beams (Björnson, Bengtsson and Ottersten,
    2014). The rule is the config's power allocation. For "beams" it is the best max-min beams, or WMMSE for
    any other objective.

    With `pilot_dbm`, the beams and the rule use `link.estimate`, and the rates the true channel. The pilots
    cost no time, and a baseline's rule has an estimate of its own. Time slots are equally long.
    """

    control: str | None = None
    pilot_dbm: float | None = None
    unit = "bit/s/Hz"

    def __post_init__(self) -> None:
        if self.control not in (None, "power", "beams"):
            raise ValueError(f"control must be None, 'power' or 'beams', not {self.control!r}.")
        pilot = self.pilot_dbm
        if pilot is not None and not (isinstance(pilot, Real) and abs(float(pilot)) <= 300):
            raise ValueError(f"pilot_dbm must be None or a number from -300 to 300, not {pilot!r}.")

    @property
    def uses_precoder(self) -> bool:  # type: ignore[override]
        """It uses the config's precoder, unless the agent chooses the beams."""
        return self.control != "beams"

    def control_entries(self, config: Config) -> dict[str, Entry]:
        if config.rate_model is not None:
            raise ValueError("it has a link of its own, so leave out the rate_model")
        names = {None: [], "power": ["power_db"], "beams": ["power_db", "weight_db"]}[self.control]
        return dict.fromkeys(names, Entry(-40, 0, per_user=True))

    def known(self, config: Config, block: Block, draws: Draws) -> np.ndarray:
        """The channel as the base station has it."""
        pilot = self.pilot_dbm
        return block.channel if pilot is None else link.estimate(config, block.channel, pilot, draws)

    def rule(self, config: Config, block: Block, state: Arrays, draws: Draws) -> dict[str, np.ndarray]:
        channel = self.known(config, block, draws)
        if self.control == "power":
            beams = link.beams(config, channel)
            return self.as_controls(config, link.powers(config, channel, beams))
        if config.objective == "max-min":
            best = link.best_max_min(config, channel)
        else:
            best = link.wmmse(config, channel)
        return self.as_controls(config, best.powers, best.weights)

    @staticmethod
    def as_controls(config: Config, *watts: np.ndarray) -> dict[str, np.ndarray]:
        """Return the controls for powers, and perhaps weights."""
        decibels = (10 * np.log10(one + 1e-300) + 30 - config.power_dbm for one in watts)
        return dict(zip(("power_db", "weight_db"), decibels, strict=False))

    @staticmethod
    def slot_mates(config: Config) -> np.ndarray:
        """Return a (K, K) matrix with 1 for users who share a slot.

        So `powers @ slot_mates` is the total in each user's slot.
        """
        slots = np.arange(config.num_users) % link.slot_count(config)
        return (slots[:, None] == slots).astype(float)

    def chosen(self, config: Config, channel: np.ndarray, controls: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """The beams and the powers that the controls stand for."""
        total = link.watts(config.power_dbm)
        weights = None
        if "weight_db" in controls:
            weights = total * 10 ** (controls["weight_db"] / 10)
        beams = link.beams(config, channel, weights)
        if not controls:
            return beams, link.powers(config, channel, beams)
        shares = 10 ** (controls["power_db"] / 10)
        excess = np.maximum(shares @ self.slot_mates(config), 1)
        return beams, total * shares / excess

    def step(self, config: Config, block: Block, controls: Arrays, state: Arrays, draws: Draws) -> Outcome:
        beams, powers = self.chosen(config, self.known(config, block, draws), controls)
        return self.outcome(config, block, link.downlink_rates(config, block.channel, beams, powers))

    @staticmethod
    def outcome(config: Config, block: Block, rates: np.ndarray) -> Outcome:
        """What a block earns in which the users have these rates."""
        share = block.seconds / config.block_duration
        value = link.objective(config, rates)
        reward = np.where(value < 0, 2 - share, share) * value - config.energy_weight * block.energy
        metrics = {"min_rate": share * rates.min(axis=1), "sum_rate": share * rates.sum(axis=1)}
        return Outcome(reward, {}, metrics, rates)
