"""Files that wait in queues."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from pass_gym._physics.scheduling import scheduled
from pass_gym.tasks import Arrays, Block, Draws, Entry, Outcome, Task

if TYPE_CHECKING:
    from pass_gym import Config


@dataclass(frozen=True)
class Traffic(Task):
    """Files of `file_size` bit/Hz reach each user's queue as a Poisson stream of `arrival_rate` a second.

    The state is each user's `backlog`, which starts empty. What exceeds `buffer` is dropped. A block serves
    the backlog that was observed, is scored, and then gets its new files. The reward is minus the seconds
    that data wait, by Little's law: the backlog after the block ÷ (K · `file_size` · `arrival_rate`). A
    dropped bit counts as having waited `buffer` ÷ (`file_size` · `arrival_rate`) seconds. The metrics
    `delivered` and `dropped` are in bit/s/Hz over all users. A user's rate is what they are sent, over the
    seconds that the motors leave.

    One group of at most `users_per_slot` users is served for the whole block, by zero forcing at equal power.
    It maximises Σ backlogₖ · min(backlogₖ, seconds · rₖ), greedily if there are over 1,000 groups. With
    `control="priority"`, the agent's `priority` from 0 to 1 for each user replaces the first factor.

    A file that is sent in the first block after it came counts as not having waited. The config's objective,
    precoder, power allocation and `energy_weight` play no part.
    """

    control: str | None = None
    file_size: float = 150
    arrival_rate: float = 0.002
    buffer: float = 450
    unit = "s"
    uses_precoder = False

    def __post_init__(self) -> None:
        if self.control not in (None, "priority"):
            raise ValueError(f"control must be None or 'priority', not {self.control!r}.")
        for name in "file_size", "arrival_rate", "buffer":
            value = getattr(self, name)
            if not (isinstance(value, Real) and 1e-12 <= float(value) <= 1e12):
                raise ValueError(f"{name} must be a positive number up to 1e12, not {value!r}.")

    def state_entries(self, config: Config) -> dict[str, Entry]:
        if config.rate_model is not None:
            raise ValueError("it has a link of its own, so leave out the rate_model")
        return {"backlog": Entry(0, self.buffer, per_user=True)}

    def control_entries(self, config: Config) -> dict[str, Entry]:
        return {"priority": Entry(0, 1, per_user=True)} if self.control else {}

    def rule(self, config: Config, block: Block, state: Arrays, draws: Draws) -> dict[str, np.ndarray]:
        return {"priority": state["backlog"] / self.buffer}

    def step(self, config: Config, block: Block, controls: Arrays, state: Arrays, draws: Draws) -> Outcome:
        backlog = state["backlog"]
        duration = config.block_duration
        each = self.file_size * self.arrival_rate
        weights = controls.get("priority", backlog)
        sent = scheduled(config, block.channel, backlog, weights, block.seconds)
        left = backlog - sent
        queued = left + self.file_size * draws.poisson(self.arrival_rate * duration, config.num_users)
        dropped = np.maximum(queued - self.buffer, 0).sum(axis=1) / duration
        wait = (left.sum(axis=1) + dropped * self.buffer / each) / (config.num_users * each)
        metrics = {"delivered": sent.sum(axis=1) / duration, "dropped": dropped}
        rates = sent / np.maximum(block.seconds[:, None], 1e-300)
        return Outcome(-wait, {"backlog": np.minimum(queued, self.buffer)}, metrics, rates)
