"""A small paper: how does a floor under the rates change what can be saved?

`python small_paper.py [STEPS EPISODES BLOCKS]` takes under 20 minutes on two cores.
After a stop, run it again.
"""

import sys
from dataclasses import replace
from pathlib import Path

import pass_gym
from pass_gym import agents, baselines

steps, episodes, blocks = map(int, sys.argv[1:] or (450_000, 10, 200))
room = pass_gym.SCENARIOS["low-energy"]
floors = 4, 5, 6
out = Path("results/small-paper")
studies = {floor: out / f"floor-{floor}" for floor in floors}

for floor, study in studies.items():
    config = replace(room, task=replace(room.task, min_rate=floor))
    begun = (study / "study.json").exists()
    agents.train(config, out=study, seeds=[0, 1, 2], steps=steps, workers=3, resume=begun)

curves = {f"floor {floor}": study for floor, study in studies.items()}
for suffix in "pdf", "png":
    pass_gym.plot_curves(curves).savefig(out / f"curves.{suffix}", dpi=200)


def make_policies(config):
    """`delay-aware` is the paper's best scheme here. The baselines take their powers from the task's rule."""
    names = "mpc", "particle-swarm", "delay-aware"
    policies = {name: baselines.make_policy(name, config) for name in names}
    return {"PPO": agents.load(studies[config.task.min_rate], config), **policies}


options = {"episodes": episodes, "steps": blocks, "against": "delay-aware", "workers": 2}
result = pass_gym.sweep(make_policies, "task.min_rate", floors, room, out=out, **options)  # draws sweep.pdf
(out / "table.tex").write_text(result.latex(metrics=["outage"]), encoding="utf-8")
