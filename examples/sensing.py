"""Sensing and communication: one signal serves the users and lights a radar target.

`python sensing.py [EPISODES STEPS]`
"""

import sys
from dataclasses import dataclass, replace

import numpy as np

from pass_gym import SCENARIOS, channel, compare
from pass_gym.tasks import Entry, Outcome, Task, link


@dataclass(frozen=True)
class Sensing(Task):
    """The agent chooses the share of the power that goes into a beam at the target.

    The users know that beam's waveform and cancel it. The reward is their least rate, plus `weight` times
    log₂(1 + SNR) at the target, both over the time that the motors leave. The echo's way back is left out.
    """

    weight: float = 1.0
    unit = "bit/s/Hz"

    def state_entries(self, config):
        return {"target": Entry(0, [config.size_x, config.size_y], shape=(2,))}

    def control_entries(self, config):
        return {"share": Entry(0, 1)}

    def start(self, config, draws):
        return {"target": draws.uniform(2) * [config.size_x, config.size_y]}

    def rule(self, config, block, state, draws):
        return {"share": np.full(draws.worlds, self.weight / (1 + self.weight))}  # the best at a high SNR

    def step(self, config, block, controls, state, draws):
        share = controls["share"]
        beams = link.beams(config, block.channel)
        watts = link.powers(config, block.channel, beams) * (1 - share[:, None])
        rates = link.downlink_rates(config, block.channel, beams, watts)
        rate = rates.min(axis=1)

        to_target = channel(config, block.placement, state["target"][:, None], rng=draws)[:, 0]
        power_over_noise = 10 ** ((config.power_dbm - config.noise_dbm) / 10)
        sensing = np.log2(1 + share * power_over_noise * (np.abs(to_target) ** 2).sum(axis=1))

        reward = (rate + self.weight * sensing) * block.seconds / config.block_duration
        target = np.clip(state["target"] + draws.normal(2), 0, [config.size_x, config.size_y])
        return Outcome(reward, {"target": target}, {"least_rate": rate, "sensing": sensing}, rates)


if __name__ == "__main__":
    episodes, steps = map(int, sys.argv[1:] or (20, 100))
    config = replace(SCENARIOS["hall"], task=Sensing())
    policies = {name: name for name in ("mpc", "particle-swarm", "lookahead", "chase", "best-fixed")}
    compare(policies, config, episodes=episodes, steps=steps, out="results/sensing")
