"""Training from `ppo-general` beside training from random weights: `python -m benchmarks.adapting`.

It trains anew into runs/adapting/, and draws results/adapting.png.
"""

import dataclasses
from pathlib import Path

import numpy as np

import pass_gym
from benchmarks.curves import draw_levels, read_curve
from benchmarks.tuning import TEST_SEED
from pass_gym import SCENARIOS, agents, baselines
from pass_gym._base.files import writable_folder
from pass_gym._drawing import plots

STARTS = {"from random weights": None, "from ppo-general": "ppo-general"}


def served_well(rates: np.ndarray) -> float:
    """The number of users who get more than 4.6 bit/s/Hz."""
    return float((rates > 4.6).sum())


TASKS = {
    "warehouse": (SCENARIOS["warehouse"], "Mean reward (bit/s/Hz)"),
    "hall, with an objective of one's own": (
        dataclasses.replace(SCENARIOS["hall"], objective=served_well, power_allocation="equal"),
        "Users above 4.6 bit/s/Hz",
    ),
}


if __name__ == "__main__":
    with plots.figure(writable_folder("results") / "adapting", 7.2, 3) as figure:
        for axes, (title, (config, unit)) in zip(figure.subplots(1, 2), TASKS.items(), strict=True):
            policies = {}
            for label, init in STARTS.items():
                out = Path("runs/adapting", f"{title.partition(',')[0]}-{init or 'scratch'}")
                agents.train(config, out=out, init=init, overwrite=True, verbose=False)
                (seconds, rewards), levels = read_curve(out, "seconds")
                axes.plot(seconds, rewards, label=label, **plots.style(init or "random"))
                print(f"{out}: {seconds[-1]:.0f} s")
                policies[label] = agents.load(out, config)
            draw_levels(axes, levels)
            policies["ppo-general"] = agents.load("ppo-general", config)
            policies["lookahead"] = baselines.make_policy("lookahead", config)
            pass_gym.compare(policies, config, episodes=40, seed=TEST_SEED, references=False)
            axes.set(title=title, xlabel="Seconds of training", ylabel=unit)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
