"""The results of docs/agent.md: `python -m benchmarks.learning [SCENARIO ...]`.

It takes some hours, and keeps finished runs and episodes in runs/ and results/learning/.
"""

import csv
import sys
from pathlib import Path
from typing import Any

import numpy as np

import pass_gym
from pass_gym import SCENARIOS, agents, baselines
from pass_gym._drawing import plots
from pass_gym._evaluation.result import Comparison

NAMES, SEEDS, EPISODES, EFFORT = ("hall", "warehouse", "crowd", "paper"), range(3), 100, 8
PAPERS = ("sparse-fpw", "dense-fpw", "two-scale", "delay-aware", "two-timescale")
PERIODS = {"hall": 1, "warehouse": 5, "crowd": 15, "paper": 40, "starter": 1}
"""Of `two-timescale`: the best on tuning seeds."""
STEPS = {"paper": 3_000_000, "starter": 500_000}
"""Of `scratch`, where they are not its default."""
OUT = Path("results/learning")


def run(scenario: str, recipe: str, seed: int) -> Path:
    folder = Path("runs", f"{scenario}-{seed}" if recipe == "scratch" else f"{scenario}-{recipe}-{seed}")
    steps = STEPS.get(scenario) if recipe == "scratch" else None
    options = {"recipe": recipe, "steps": steps, "seed": seed, "resume": folder.exists(), "verbose": False}
    return agents.train(SCENARIOS[scenario], out=folder, **options)


def rows(scenario: str, name: str, episodes: int = EPISODES, seed: int = 0) -> list[dict[str, Any]]:
    """Of a baseline, of `ppo-cloned`, or of a run named as in `scratch 0`."""
    config, folder = SCENARIOS[scenario], OUT / scenario / f"{name} from {seed}"
    if not (folder / "comparison.json").exists():
        if name in baselines.POLICIES:
            options = {"period": PERIODS[scenario]} if name == "two-timescale" else {}
            policy = baselines.make_policy(name, config, **options)
        else:
            recipe, _, number = name.partition(" ")
            policy = agents.load(run(scenario, recipe, int(number)) if number else name, config)
        options = {"episodes": episodes, "seed": seed, "search_effort": EFFORT, "workers": None}
        pass_gym.compare({name: policy}, config, references=False, out=folder, verbose=False, **options)
    return pass_gym.load_comparison(folder).rows


def report(scenario: str) -> None:
    own = [] if scenario == "starter" else [f"scratch {seed}" for seed in SEEDS]
    others = {"hall": ["sac 0"], "warehouse": ["sac 0"], "starter": ["single-user", "plain 0", "scratch 0"]}
    names = [*PAPERS, "at-rest", "lookahead", "ppo-cloned", *others.get(scenario, []), *own]
    played = [row for name in names for row in rows(scenario, name)]
    played += [
        {**row, "policy": "scratch", "run": run} for run, one in enumerate(own) for row in rows(scenario, one)
    ]

    def against(name: str) -> Comparison:
        return Comparison(SCENARIOS[scenario], 200, name, played)

    summary = against("at-rest").summary()
    best = max(
        (name for name in (*PAPERS, "single-user") if name in summary), key=lambda n: summary[n]["reward"]
    )
    print(f"\n{scenario}")
    for name in best, "at-rest", "lookahead":
        against(name).print()
    for name in own:
        share = summary[name]["difference"] / summary["lookahead"]["difference"]
        print(f"{name}: {share:.1%} of lookahead's gain over at-rest")


def draw_curves() -> None:
    """On the validation episodes of training."""
    with plots.figure(OUT / "learning-curves", 9.6, 2.9) as figure:
        for axes, scenario in zip(figure.subplots(1, len(NAMES)), NAMES, strict=True):
            curves = []
            for seed in SEEDS:
                with (run(scenario, "scratch", seed) / "learning_curve.csv").open() as file:
                    points = [row for row in csv.DictReader(file) if row["steps"]]
                curves.append([(int(row["steps"]) / 1e6, float(row["reward"])) for row in points])
            steps, rewards = np.array(curves)[0, :, 0], np.array(curves)[..., 1]
            colour, levels = plots.style("ppo")["color"], []
            axes.fill_between(steps, rewards.min(axis=0), rewards.max(axis=0), color=colour, alpha=0.3, lw=0)
            axes.plot(
                steps,
                rewards.mean(axis=0),
                color=colour,
                label="PPO from random weights: mean and range of 3 seeds",
            )
            for name in "lookahead", "delay-aware", "at-rest":
                levels.append(np.mean([row["reward"] for row in rows(scenario, name, 8, 1_000_000)]))
                axes.axhline(levels[-1], label=name, **{**plots.style(name), "marker": ""})
            span = max(levels) - min(levels)
            axes.set(
                title=scenario,
                xlabel="Env steps (millions)",
                ylim=(min(levels) - span / 2, max(levels) + span / 5),
            )
        figure.axes[0].set_ylabel("Mean reward (bit/s/Hz)")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)


if __name__ == "__main__":
    for one in sys.argv[1:] or [*NAMES, "starter"]:
        report(one)
    if not sys.argv[1:]:
        draw_curves()
