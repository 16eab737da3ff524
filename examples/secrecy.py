"""Secrecy against an eavesdropper who walks. `python secrecy.py [EPISODES STEPS]`"""

import sys
from dataclasses import replace

import numpy as np

from pass_gym import SCENARIOS, baselines, channel, compare
from pass_gym.tasks import Entry, Outcome, Task, link


class Secrecy(Task):
    unit = "bit/s/Hz"

    def state_entries(self, config):
        return {"eve": Entry(0, [config.size_x, config.size_y], shape=(2,))}

    def start(self, config, draws):
        return {"eve": draws.uniform(2) * [config.size_x, config.size_y]}

    def step(self, config, block, controls, state, draws):
        beams = link.beams(config, block.channel)
        heard = (channel(config, block.placement, state["eve"][:, None], rng=draws) @ beams)[:, 0]
        watts = link.powers(config, block.channel, beams) * np.abs(heard) ** 2  # she cancels the other users
        leaked = np.log2(1 + watts / link.watts(config.noise_dbm))
        secret = np.maximum(block.rates - leaked, 0).min(axis=1) * block.seconds / config.block_duration
        eve = np.clip(state["eve"] + 2 * draws.normal(2), 0, [config.size_x, config.size_y])
        return Outcome(secret, {"eve": eve}, {"leaked": leaked.max(axis=1)})


if __name__ == "__main__":
    episodes, steps = map(int, sys.argv[1:] or (20, 100))
    config = replace(SCENARIOS["hall"], power_dbm=25, task=Secrecy())
    names = "best-fixed", "chase", "lookahead", "mpc"
    policies = {name: baselines.make_policy(name, config) for name in names}
    compare(policies, config, episodes=episodes, steps=steps, out="results/secrecy")
