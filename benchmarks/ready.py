"""The table of stock learners on the ready ids: `python -m benchmarks.ready [SCENARIO ...]`.

It scores the runs of `benchmarks.stock`, and draws their curves into results/ready/. The episodes are
those of `benchmarks.scenarios` and, with a task, of `benchmarks.learning`.
"""

import json
import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import pass_gym
from benchmarks.stock import LEARNERS, SEEDS, folder_of, with_defaults
from benchmarks.tuning import TEST_SEED, TUNING_SEED
from pass_gym.wrappers._ready import READY_IDS

OUT = Path("results/ready")
PAPERS_BEST = {"crowd": "two-timescale:period=10"}
"""Where it is not `delay-aware`, as those two scripts find."""
LABELS = {"defaults": "PPO, defaults", "ppo": "PPO, tuned", "sac": "SAC, tuned"}
_CANDIDATES = 32
_ELITE = 6
_ROUNDS = 14


def best_constant(env_id: str, episodes: int = 16) -> np.ndarray:
    """By the cross-entropy method on tuning episodes, from equal shares and a whole budget."""
    envs = gym.make_vec(env_id, _CANDIDATES * episodes, num_threads=1)
    seeds = [TUNING_SEED + episode for _ in range(_CANDIDATES) for episode in range(episodes)]
    rng = np.random.default_rng(0)
    mean = np.zeros(envs.single_action_space.shape)
    mean[0] = 1
    spread = np.full_like(mean, 0.6)
    best = mean
    for _ in range(_ROUNDS):
        candidates = rng.normal(mean, spread, (_CANDIDATES, len(mean))).clip(-1, 1)
        candidates[0] = best
        actions = candidates.repeat(episodes, axis=0)
        envs.reset(seed=seeds)
        returns = sum(envs.step(actions)[1] for _ in range(200))
        ranking = np.argsort(-returns.reshape(_CANDIDATES, episodes).mean(axis=1))
        elite = candidates[ranking[:_ELITE]]
        best = elite[0]
        mean = elite.mean(axis=0)
        spread = 0.5 * spread + 0.5 * elite.std(axis=0)
    return best


def finished_runs(env_id: str, learner: str) -> list[Path]:
    """All three, or none."""
    folders = [folder_of(env_id, learner, seed) for seed in SEEDS]
    return folders if all((folder / "curve.json").exists() for folder in folders) else []


def report(env_id: str) -> None:
    scenario = READY_IDS[env_id]
    env = gym.make(env_id)
    size = env.action_space.shape
    constant = best_constant(env_id)
    print(f"\n{env_id}: the best constant action is {constant.round(2)}")
    policies: dict[str, Any] = {
        "paper": PAPERS_BEST.get(scenario, "delay-aware"),
        "best-fixed": "best-fixed",
        "chase": "chase",
        "planner": "lookahead" if pass_gym.SCENARIOS[scenario].task is None else "mpc",
        "random actions": "random",
        "zero action": lambda observation: np.zeros(size),
        "best constant": lambda observation: constant,
        "untrained": [with_defaults(env_id, seed)[0] for seed in SEEDS],
    }
    for learner in LEARNERS:
        if folders := finished_runs(env_id, learner):
            policies[learner] = [folder / "model.zip" for folder in folders]
    episodes = 40 if pass_gym.SCENARIOS[scenario].task is None else 20
    result = pass_gym.compare(
        policies, env, episodes=episodes, seed=TEST_SEED, references=False, out=OUT / scenario
    )
    for name in "untrained", *LEARNERS:
        rows = [row for row in result.rows if row["policy"] == name]
        if rows:
            means = [np.mean([row["reward"] for row in rows if row["run"] == seed]) for seed in SEEDS]
            print(f"{name}, by seed: {np.round(means, 3)}")


def draw_curves() -> None:
    figure = Figure(figsize=(14, 5.6), layout="constrained")
    for env_id, axes in zip(READY_IDS, figure.subplots(2, 4).flat, strict=False):
        curves = {}
        for learner in LEARNERS:
            records = [json.loads((run / "curve.json").read_text()) for run in finished_runs(env_id, learner)]
            if records:
                curves[LABELS[learner]] = [tuple(np.transpose(record["points"])) for record in records]
        pass_gym.plot_curves(curves, ax=axes)
        axes.set_title(env_id.split("-")[1])
        axes.get_legend().set_visible(axes is figure.axes[0])
    figure.savefig(OUT / "stock-learners.png", dpi=100)


if __name__ == "__main__":
    for one, name in READY_IDS.items():
        if name in (sys.argv[1:] or [name]):
            report(one)
    draw_curves()
