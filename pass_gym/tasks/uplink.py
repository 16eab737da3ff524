"""The uplink, with powers that the agent may choose."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from pass_gym.tasks import Arrays, Block, Downlink, Draws, Entry, Outcome, Task, link

if TYPE_CHECKING:
    from pass_gym import Config


@dataclass(frozen=True)
class Uplink(Task):
    """The users send, each with up to `user_power_dbm`, and the base station combines its feeds by MMSE.

    The reward and the metrics are those of `Downlink`, for the rates of the uplink.

    With `control="power"` the agent chooses `power_db` for each user, from −40 to 0 dB of that user's limit.
    The rule is `link.uplink_powers`: max-min power control, or full power for any other objective.

    The channel is that of the downlink, and each feed has the config's noise. The model leaves out that a
    signal which one antenna has picked up leaks out again at the other antennas of its waveguide. The
    config's `power_dbm`, precoder and power allocation play no part. Time slots are equally long.
    """

    control: str | None = None
    user_power_dbm: float = 10
    unit = "bit/s/Hz"
    uses_precoder = False

    def __post_init__(self) -> None:
        if self.control not in (None, "power"):
            raise ValueError(f"control must be None or 'power', not {self.control!r}.")
        power = self.user_power_dbm
        if not (isinstance(power, Real) and abs(float(power)) <= 300):
            raise ValueError(f"user_power_dbm must be a number from -300 to 300, not {power!r}.")

    @property
    def limit(self) -> float:
        """This is the most that a user may send, in watts."""
        return link.watts(self.user_power_dbm)

    def control_entries(self, config: Config) -> dict[str, Entry]:
        if config.rate_model is not None:
            raise ValueError("it has a link of its own, so leave out the rate_model")
        return {"power_db": Entry(-40, 0, per_user=True)} if self.control else {}

    def rule(self, config: Config, block: Block, state: Arrays, draws: Draws) -> dict[str, np.ndarray]:
        shares = link.uplink_powers(config, block.channel, self.limit) / self.limit
        return {"power_db": 10 * np.log10(shares + 1e-300)}

    def step(self, config: Config, block: Block, controls: Arrays, state: Arrays, draws: Draws) -> Outcome:
        if self.control:
            powers = self.limit * 10 ** (controls["power_db"] / 10)
        else:
            powers = link.uplink_powers(config, block.channel, self.limit)
        return Downlink.outcome(config, block, link.uplink_rates(config, block.channel, powers))
