"""The figures for rooms with clutter: `python -m benchmarks.clutter [train] [table] [rooms] [film]`.

`train` runs `agents.train` for three seeds. `table` scores them, and the runs of `benchmarks.stock` and
`benchmarks.clutter_learners`. It keeps each row in results/clutter/, and plays only those that are not there.
"""

import dataclasses
import itertools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import pass_gym
from benchmarks.clutter_learners import ENV_ID, loaded
from benchmarks.ready import best_constant, finished_runs
from benchmarks.tuning import TEST_SEED, TUNING_SEED
from pass_gym import agents
from pass_gym._results.comparison import mean_and_interval
from pass_gym.baselines._policies.mapping import Believing
from pass_gym.baselines._policies.plain import Chase

ROOM = pass_gym.SCENARIOS["clutter"]
OUT = Path("results/clutter")
RUNS = [Path(f"runs/clutter/seed-{seed}") for seed in range(3)]
BLIND = (
    "best-fixed",
    "chase",
    "lookahead",
    "sparse-fpw",
    "dense-fpw",
    "two-scale",
    "delay-aware",
    "two-timescale",
)
OTHERS = "mapping", "hindsight", "ppo-general", "ppo-aimed"
OTHER_ROOMS = {
    "10 large boxes": {"clutter": 10, "clutter_size": (4, 7)},
    "80 small boxes": {"clutter": 80, "clutter_size": (0.5, 1.5)},
    "24 m by 20 m, 12 boxes": {"clutter": 12, "size_x": 24, "size_y": 20},
    "60 m by 50 m, 60 boxes, N = 6, K = 4": {
        "clutter": 60,
        "size_x": 60,
        "size_y": 50,
        "num_waveguides": 6,
        "num_users": 4,
    },
}
# These entries end the id's observation.
_GAINS = slice(-5, -2)
_LOWEST_GAIN = -2
_HIGHEST_LOSS = -1


class BelievingChase(Believing, Chase):
    """It has the belief and the antennas of our agent, and `chase` in the network's place."""

    def moves_among(self, boxes: np.ndarray, scene: pass_gym.Scene, deterministic: bool) -> np.ndarray:
        return self.moves(scene, deterministic)


@dataclasses.dataclass(frozen=True)
class Rule:
    """The motors run while a user is in shadow or weakly served, and weak users get larger shares."""

    loss: float
    gain: float
    budget: float
    favour: float

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        moves = (observation[..., _HIGHEST_LOSS] > self.loss) | (observation[..., _LOWEST_GAIN] < self.gain)
        return np.concatenate(
            [self.budget * moves[..., None], -self.favour * observation[..., _GAINS]], axis=-1
        )


def best_rule() -> Rule:
    envs = gym.make_vec(ENV_ID, 64, num_threads=1)

    def earned(rule: Rule) -> float:
        observations, _ = envs.reset(seed=TUNING_SEED)
        total = 0.0
        for _ in range(200):
            observations, rewards, *_ = envs.step(rule(observations))
            total += rewards.mean()
        return total

    choices = itertools.product((0.3, 0.6, 0.9, 2), (-2, 0.1, 0.4, 0.6), (0.6, 1), (0.15, 0.4, 0.7))
    rule = max((Rule(*choice) for choice in choices), key=earned)
    print(rule)
    return rule


def _constant() -> Callable[[np.ndarray], np.ndarray]:
    action = best_constant(ENV_ID, episodes=48)  # the rooms differ much
    print(f"The best constant action is {action.round(2)}")
    return lambda observation: action


def rows() -> dict[str, Callable[[], Any]]:
    """Return what makes each row's policy. That is an empty list until its training is finished."""
    makers: dict[str, Callable[[], Any]] = {name: lambda name=name: name for name in (*BLIND, *OTHERS)}
    makers |= {"constant": _constant, "rule": best_rule, "believing-chase": lambda: BelievingChase(ROOM)}
    for name in "defaults", "ppo", "sac", "blanked", "td3", "recurrent":
        makers[name] = lambda name=name: [loaded(name, run) for run in finished_runs(ENV_ID, name)]
    for seed, run in enumerate(RUNS):
        makers[f"agent-{seed}"] = lambda run=run: run
    return makers


def _is_played(name: str) -> bool:
    return (OUT / name / "comparison.json").exists()


def _rewards(name: str) -> np.ndarray:
    """Return a row's rewards, as (runs, episodes)."""
    return np.reshape([row["reward"] for row in pass_gym.load_comparison(OUT / name).rows], (-1, 48))


def table(names: list[str]) -> None:
    for name, make in rows().items():
        if name in (names or [name]) and not _is_played(name) and (policy := make()):
            options = {"episodes": 48, "seed": TEST_SEED, "references": False, "verbose": False, "workers": 1}
            pass_gym.compare({name: policy}, ENV_ID, out=OUT / name, **options)
    earned = {name: _rewards(name) for name in rows() if _is_played(name)}
    if runs := [earned[name] for name in earned if name.startswith("agent-")]:
        earned["agent"] = np.concatenate(runs)
    bar = max((earned[name] for name in BLIND), key=np.mean)
    for name, own in earned.items():
        mean, error = mean_and_interval(own.mean(axis=0))
        lead, lead_error = mean_and_interval(own.mean(axis=0) - earned["mapping"][0])
        print(
            f"{name:16} {mean:.3f} ± {error:.3f}, {mean / bar.mean():.3f} × the bar, {lead:+.3f} ± "
            f"{lead_error:.3f} over mapping; by seed {own.mean(axis=1).round(3)}"
        )


def other_rooms() -> None:
    policies = {name: name for name in ("best-fixed", "chase", "lookahead", "mapping", "ppo-clutter")}
    for name, settings in OTHER_ROOMS.items():
        print(name)
        room = dataclasses.replace(ROOM, **settings)
        pass_gym.compare(
            policies, room, episodes=12, against="mapping", references=False, verbose=False
        ).print()


def film() -> None:
    policies = {"lookahead": "lookahead", "mapping": "mapping", "Our agent": "ppo"}
    blind = pass_gym.record("lookahead", ROOM, episodes=15, steps=80, seed=0)["reward"].mean(axis=1)
    typical = int(blind.argsort()[7])  # the seed on which `lookahead` earns its median
    pass_gym.render(policies, ROOM, out="results/clutter.gif", seed=typical, steps=80)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["train", "table", "rooms", "film"]
    if "train" in parts:
        agents.train(ROOM, out=RUNS[0].parent, seeds=range(3), workers=None)
    if "table" in parts:
        table([part for part in parts if part in rows()])
    if "rooms" in parts:
        other_rooms()
    if "film" in parts:
        film()
