"""The agent chooses each user's power, and pays for every watt. `python power_control.py [EPISODES]`"""

import sys
from dataclasses import dataclass, replace

import numpy as np

import pass_gym
from pass_gym import baselines
from pass_gym.tasks import Entry, Outcome, Task, link


@dataclass(frozen=True)
class PricedPower(Task):
    price: float = 300  # of a watt, in bit/s/Hz
    unit = "bit/s/Hz"

    def control_entries(self, config):
        return {"watts": Entry(0, 0.02, per_user=True)}

    def rule(self, config, block, state, draws):  # water-filling: the best powers under zero forcing
        beams = link.beams(config, block.channel)
        gains = np.abs(np.einsum("wkn,wnk->wk", block.channel, beams)) ** 2
        level = 1 / (self.price * np.log(2))
        return {"watts": level - link.watts(config.noise_dbm) / (gains + 1e-30)}

    def step(self, config, block, controls, state, draws):
        beams = link.beams(config, block.channel)
        watts = controls["watts"].sum(axis=1)
        rates = link.downlink_rates(config, block.channel, beams, controls["watts"])
        rate = rates.sum(axis=1)
        share = block.seconds / config.block_duration
        metrics = {"sum_rate": rate, "watts": watts}
        return Outcome(share * (rate - self.price * watts), metrics=metrics, rates=rates)


config = replace(pass_gym.SCENARIOS["hall"], task=PricedPower())
policies = {name: baselines.make_policy(name, config) for name in ("at-rest", "lookahead")}
policies["10 mW each"] = lambda observation: np.zeros(1 + 4 + 2)  # the budget, four moves and two powers
episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 20
pass_gym.compare(policies, config, episodes=episodes, out="results/power")
