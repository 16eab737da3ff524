"""Training from `ppo-general` beside training from random weights: `python -m benchmarks.adapting`.

It trains anew into runs/adapting/, and draws the learning curves into results/.
"""

import dataclasses
import time
from pathlib import Path

import numpy as np

import pass_gym
from benchmarks.tuning import TEST_SEED
from pass_gym import SCENARIOS, agents, baselines
from pass_gym._base.files import writable_folder

STARTS = {"from random weights": None, "from ppo-general": "ppo-general"}


def served_well(rates: np.ndarray) -> float:
    """The number of users who get more than 4.6 bit/s/Hz."""
    return float((rates > 4.6).sum())


TASKS = {
    "warehouse": SCENARIOS["warehouse"],
    "served-well": dataclasses.replace(SCENARIOS["hall"], objective=served_well, power_allocation="equal"),
}


if __name__ == "__main__":
    for title, config in TASKS.items():
        runs = {name: Path("runs/adapting", f"{title}-{init or 'scratch'}") for name, init in STARTS.items()}
        for name, out in runs.items():
            began = time.monotonic()
            agents.train(config, out=out, init=STARTS[name], overwrite=True, verbose=False)
            print(f"{out}: {time.monotonic() - began:.0f} s")
        pass_gym.plot_curves(runs).savefig(writable_folder("results") / f"adapting-{title}.png", dpi=170)
        policies = {name: agents.load(out, config) for name, out in runs.items()}
        policies["ppo-general"] = agents.load("ppo-general", config)
        policies["lookahead"] = baselines.make_policy("lookahead", config)
        pass_gym.compare(policies, config, episodes=40, seed=TEST_SEED, references=False)
