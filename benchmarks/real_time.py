"""Users who walk on within a block: `python -m benchmarks.real_time [scenario|rooms|agents]`."""

import itertools
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pass_gym
from benchmarks.tuning import TEST_SEED, TUNING_SEED
from pass_gym import SCENARIOS, Config, agents, baselines

ROOM = SCENARIOS["real-time"]
AGENTS = "ppo-general", "ppo-aimed", "ppo-warehouse", "ppo-hall", "ppo-crowd", "ppo-paper", "ppo-starter"
QUIET: dict[str, Any] = {"references": False, "verbose": False}
PAPERS = ["sparse-fpw", "delay-aware", *(f"two-timescale:period={period}" for period in (10, 20, 40))]
SEARCHING = [word.replace(":", "+search:") if ":" in word else f"{word}+search" for word in PAPERS]


def best_of(policies: dict[str, Any], config: Config, episodes: int) -> dict[str, Any]:
    """The one that earns the most on tuning episodes, with its name."""
    summary = pass_gym.compare(policies, config, episodes=episodes, seed=TUNING_SEED, **QUIET).summary()
    name = max(summary, key=lambda one: summary[one]["reward"])
    return {name: policies[name]}


def chasers() -> dict[str, Any]:
    policies = {}
    for near, share in itertools.product((0.15, 0.3, 0.6), (0.15, 0.3, 0.6, 1)):
        policy: Any = baselines.make_policy("chase", ROOM)
        policy._near = near
        policy._walking_share = share
        policies[f"chase, {near} heights and {share:.0%}"] = policy
    return policies


def scenario() -> None:
    policies = {name: name for name in ("lookahead", "best-fixed", "chase", "at-rest")}
    policies |= best_of(chasers(), ROOM, 24)
    policies |= best_of({word: word for word in PAPERS}, ROOM, 8)
    policies |= best_of({word: word for word in SEARCHING}, ROOM, 8)
    policies |= {name: name for name in AGENTS}
    pass_gym.compare(policies, ROOM, episodes=40, seed=TEST_SEED, references=False, out="results/real-time")


def rooms() -> None:
    """The paper's best is chosen on the same episodes, which favours it."""
    configs = {f"Room {seed}": pass_gym.draw_room(seed, block_duration=1) for seed in range(212, 224)}
    for name, room in {**configs, "paper": SCENARIOS["paper"]}.items():
        papers = "sparse-fpw", "delay-aware", "two-timescale"
        policies = {word: word for word in ("lookahead", "best-fixed", "chase", *papers)}
        config = replace(room, continuous_walking=True)
        result = pass_gym.compare(policies, config, episodes=5, seed=TEST_SEED, against="lookahead", **QUIET)
        summary = result.summary()
        papers_best = max(papers, key=lambda word: summary[word]["reward"])
        cells = []
        for rival in papers_best, "best-fixed", "chase":
            lead = -summary[rival]["difference"]
            width = summary[rival]["difference_ci95"]
            cells.append(f"{rival} by {lead:+.3f} ± {width:.3f}{' BELOW' * (lead < -width)}")
        earned = summary["lookahead"]["reward"]
        print(f"{name}: lookahead earns {earned:.3f}, and leads {', '.join(cells)}", flush=True)


def trained() -> None:
    out = Path("runs/real-time")
    runs = agents.train(ROOM, out=out, seeds=[0, 1, 2], workers=None, resume=out.exists())
    policies = {"lookahead": "lookahead", "learned": runs, **{run.name: run for run in runs}}
    pass_gym.compare(policies, ROOM, episodes=40, seed=TEST_SEED, references=False)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The agent")
    parts = {"scenario": scenario, "rooms": rooms, "agents": trained}
    for part in sys.argv[1:] or parts:
        parts[part]()
