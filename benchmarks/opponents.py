"""The baselines for any task: `python -m benchmarks.opponents [table|drawn|benchmark|gaps]`."""

import sys
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import differential_evolution

import pass_gym
from benchmarks.timing import ENV_ID
from benchmarks.tuning import TEST_SEED
from pass_gym import SCENARIOS, Config, baselines
from pass_gym.tasks import Downlink, EnergyEfficiency, LeastPower, Traffic, Uplink

HALL = SCENARIOS["hall"]
ROOMS = {
    "downloads": SCENARIOS["downloads"],
    "low-energy": SCENARIOS["low-energy"],
    "Downlink": replace(HALL, objective="sum-rate", task=Downlink("beams")),
    "Uplink": replace(HALL, task=Uplink("power")),
    "LeastPower": replace(HALL, task=LeastPower()),
}
BLIND = ("at-rest", "lookahead", "delay-aware+search", "two-timescale+search")
TASKS = Downlink("power"), Uplink(), EnergyEfficiency("power", 1), LeastPower(), Traffic()


def against_the_best_blind(
    config: Config, blind: tuple[str, ...], others: tuple[str, ...], **size: int
) -> Any:
    """That one is chosen on the same episodes, which favours it."""
    policies = {
        name: baselines.make_policy(name, config, **{"period": 5} if "timescale" in name else {})
        for name in (*blind, *others)
    }
    result = pass_gym.compare(policies, config, seed=TEST_SEED, verbose=False, **size)
    return replace(result, against=max(blind, key=lambda name: result.summary()[name]["reward"]))


def table() -> None:
    for config in ROOMS.values():
        against_the_best_blind(config, BLIND, ("particle-swarm", "mpc"), episodes=20).print()


def drawn() -> None:
    for task in TASKS:
        found = []
        for seed in range(12, 24):
            room = pass_gym.draw_room(seed, task=task)
            entry = against_the_best_blind(
                room, BLIND[:2] + BLIND[3:], ("mpc",), episodes=6, steps=30
            ).summary()["mpc"]
            found.append((entry["difference"], entry["difference_ci95"]))
        lead, width = np.transpose(found)
        below = {
            12 + seed: f"{lead[seed]:.3f} ± {width[seed]:.3f}"
            for seed in np.flatnonzero(lead < -width).tolist()
        }
        print(
            f"{task}: clearly above in {(lead > width).sum()} of 12 rooms, and clearly below in {below}",
            flush=True,
        )


def benchmark() -> None:
    def make(config: Config) -> dict[str, Any]:
        return {name: baselines.make_policy(name, config) for name in ("lookahead", "mpc")}

    def without_blind(config: Config) -> dict[str, Any]:
        policy: Any = baselines.make_policy("mpc", config, search_effort=1)
        policy.tuning = policy.tuning._replace(blind=False)
        return {"lookahead": baselines.make_policy("lookahead", config), "without": policy}

    pass_gym.benchmark(make, 3, out="results/mpc")
    pass_gym.benchmark(without_blind, 1, out="results/mpc-without")


def _share_of_best(config: Config, seed: int) -> float:
    """The rule's reward in one block, over the best that differential evolution finds with the controls."""
    observation = gym.make(ENV_ID, config=config).reset(seed=seed)[0]
    scene, size = pass_gym.read_observation(config, observation), 1 + 5 * config.num_waveguides
    own = baselines.make_policy("lookahead", config).predict(observation)[0]

    def loss(controls: np.ndarray) -> np.ndarray:
        actions = np.c_[np.tile(own[:size], (controls.shape[1], 1)), controls.T]
        return -pass_gym.simulate(config, scene, actions).reward

    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-6, "maxiter": 300}
    best = differential_evolution(loss, [(-1, 1)] * (len(own) - size), seed=0, **options)
    return float(pass_gym.simulate(config, scene, own).reward / -best.fun)


def gaps() -> None:
    room = replace(HALL, num_users=4, power_dbm=20)
    for task, settings in (
        (Downlink("beams"), {"objective": "sum-rate"}),
        (Downlink("power"), {"objective": "sum-rate", "precoder": "rzf"}),
        (Uplink("power"), {"objective": "sum-rate"}),
        (EnergyEfficiency("beams", 1), {}),
        (EnergyEfficiency("power", 1), {"precoder": "rzf"}),
    ):
        shares = [_share_of_best(replace(room, task=task, **settings), TEST_SEED + at) for at in range(12)]
        print(
            f"{task}, {settings}: a mean of {np.mean(shares):.2%}, and at least {min(shares):.2%}", flush=True
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, drawn, benchmark, gaps)}
    for name in sys.argv[1:] or parts:
        parts[name]()
