"""The table of stock learners on the ready ids: `python -m benchmarks.ready [SCENARIO ...] [curves]`.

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
from matplotlib.ticker import EngFormatter
from stable_baselines3 import PPO

import pass_gym
from benchmarks.stock import CURVE_EPISODES, LEARNERS, SEEDS, as_in_the_zoo, folder_of, zoo_values
from benchmarks.tuning import TEST_SEED, TUNING_SEED
from pass_gym._results.comparison import mean_and_interval
from pass_gym._results.notes import by_policy, by_run
from pass_gym.wrappers._ready import READY_IDS

OUT = Path("results/ready")
PAPERS_BEST = {"crowd": "two-timescale:period=10"}
"""Where it is not `delay-aware`, as those two scripts find."""
LABELS = {"defaults": "PPO, defaults", "ppo": "PPO, tuned", "sac": "SAC", "td3": "TD3", "ddpg": "DDPG"}
DRAWN = "hall", "real-time", "paper"
_LOWEST_DRAWN = {"paper": 13.3}
"""One untrained network lies so far below the others that it would flatten their curves."""
BARS = "best-fixed", "chase"
_CANDIDATES = 32
_ELITE = 6
_ROUNDS = 14


def best_constant(env_id: str, episodes: int = 16) -> np.ndarray:
    """By the cross-entropy method on tuning episodes, from equal shares and a whole budget."""
    quicker = zoo_values(env_id, "ppo").get("env_kwargs", {})
    envs = gym.make_vec(env_id, _CANDIDATES * episodes, num_threads=1, **quicker)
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
    return with_best_budget(env_id, best, episodes) if quicker else best


def with_best_budget(env_id: str, found: np.ndarray, episodes: int) -> np.ndarray:
    """Try small budgets on the id as it is, with those shares or equal ones. A better search moves less."""
    envs = gym.make_vec(env_id, episodes, num_threads=1)

    def earned(action: np.ndarray) -> float:
        envs.reset(seed=TUNING_SEED)
        return sum(envs.step(np.tile(action, (episodes, 1)))[1].mean() for _ in range(200))

    budgets = found[0], *np.geomspace(0.002, 0.1, 7)
    return max((np.r_[budget, found[1:] * scale] for budget in budgets for scale in (0, 1)), key=earned)


def finished_runs(env_id: str, learner: str) -> list[Path]:
    """All three, or none."""
    folders = [folder_of(env_id, learner, seed) for seed in SEEDS]
    return folders if all((folder / "curve.json").exists() for folder in folders) else []


def untrained(env_id: str, seed: int) -> Any:
    """Return the network from which that seed of the tuned PPO starts."""
    return as_in_the_zoo(env_id, PPO, seed, zoo_values(env_id, "ppo"))[0]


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
        "untrained": [untrained(env_id, seed) for seed in SEEDS],
    }
    for learner in LEARNERS:
        if folders := finished_runs(env_id, learner):
            policies[learner] = [folder / "model.zip" for folder in folders]
    episodes = 40 if pass_gym.SCENARIOS[scenario].task is None else 20
    result = pass_gym.compare(
        policies, env, episodes=episodes, seed=TEST_SEED, references=False, out=OUT / scenario
    )
    for name in "untrained", *LEARNERS:
        if name in policies:
            print_seeds(result, name)


def print_seeds(result: Any, name: str) -> None:
    """Print each seed's reward, and its paired differences to the rows that it should beat."""
    groups = by_policy(result.rows)
    for seed, rewards in enumerate(by_run(groups[name], "reward")):
        leads = []
        for other in "untrained", "best-fixed", "paper", "best constant", "chase", "planner":
            theirs = by_run(groups[other], "reward")
            lead, error = mean_and_interval(rewards - theirs[seed % len(theirs)])
            leads.append(f"{other} {lead:+.3f} ± {error:.3f}")
        print(f"{name}, seed {seed}: {rewards.mean():.3f}; {', '.join(leads)}")


def bar_to_beat(scenario: str) -> tuple[str, float]:
    """Return the better plain opponent, and its reward on the episodes of the curves."""
    options: dict[str, Any] = {"episodes": CURVE_EPISODES, "seed": TUNING_SEED, "references": False}
    result = pass_gym.compare(
        {name: name for name in BARS}, pass_gym.SCENARIOS[scenario], verbose=False, **options
    )
    return max(((name, entry["reward"]) for name, entry in result.summary().items()), key=lambda bar: bar[1])


def draw_id(axes: Any, env_id: str) -> None:
    """Draw a line for each seed, so that the picture shows only what some run has earned."""
    for place, learner in enumerate(LEARNERS):
        for run in finished_runs(env_id, learner):
            steps, rewards = np.transpose(json.loads((run / "curve.json").read_text())["points"])
            axes.plot(steps, rewards, color=f"C{place}", linewidth=1.1, label=LABELS[learner])
    name, bar = bar_to_beat(READY_IDS[env_id])
    axes.axhline(bar, color="black", linestyle="--", linewidth=1, label="The better of best-fixed and chase")
    axes.set_title(f"{env_id.split('-')[1]}, where {name} is the bar")
    axes.set(xlabel="Env steps", ylabel="Mean reward (bit/s/Hz)")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_ylim(bottom=_LOWEST_DRAWN.get(READY_IDS[env_id]))


def draw_curves() -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    ids = {scenario: env_id for env_id, scenario in READY_IDS.items()}
    legend = {}
    for scenario, axes in zip(DRAWN, figure.subplots(1, len(DRAWN)), strict=True):
        draw_id(axes, ids[scenario])
        legend |= {line.get_label(): line for line in axes.lines}
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=len(legend))
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "stock-learners.png", dpi=110)


if __name__ == "__main__":
    for one, name in READY_IDS.items():
        if name in (sys.argv[1:] or [name]):
            report(one)
    if "curves" in (sys.argv[1:] or ["curves"]):
        draw_curves()
