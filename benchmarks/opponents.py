"""The baselines for any task: `python -m benchmarks.opponents [table|drawn|benchmark|memory|gaps]`."""

import sys
import tracemalloc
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
BLIND = ("at-rest", "best-fixed", "chase", "lookahead", "delay-aware+search", "two-timescale+search")
TASKS = Downlink("power"), Uplink(), EnergyEfficiency("power", 1), LeastPower(), Traffic()


def against_the_best_blind(
    config: Config, blind: tuple[str, ...], others: tuple[str, ...], **size: int
) -> Any:
    """That one is chosen on the same episodes, which favours it."""
    policies = {name: name for name in (*blind, *others)}
    result = pass_gym.compare(policies, config, seed=TEST_SEED, verbose=False, **size)
    return replace(result, against=max(blind, key=lambda name: result.summary()[name]["reward"]))


def table() -> None:
    for config in ROOMS.values():
        against_the_best_blind(config, BLIND, ("particle-swarm", "mpc"), episodes=20).print()


def _clearly_below(result: Any, rival: str) -> str | None:
    entry = replace(result, against=rival).summary()["mpc"]
    lead, width = entry["difference"], entry["difference_ci95"]
    return f"{rival} by {-lead:.3f} ± {width:.3f}" if lead < -width else None


def drawn() -> None:
    for task in TASKS:
        below = {}
        for seed in range(12, 18):
            room = pass_gym.draw_room(seed, task=task)
            result = against_the_best_blind(room, BLIND[:4], ("particle-swarm", "mpc"), episodes=5, steps=20)
            for rival in result.against, "particle-swarm":
                if loss := _clearly_below(result, rival):
                    below[seed, rival] = loss
        print(f"{task}: in 6 rooms, mpc is clearly below {below or 'nobody'}", flush=True)


def benchmark() -> None:
    def make(config: Config) -> dict[str, Any]:
        return {name: baselines.make_policy(name, config) for name in ("lookahead", "mpc")}

    def without_blind(config: Config) -> dict[str, Any]:
        policy: Any = baselines.make_policy("mpc", config)
        policy.tuning = policy.tuning._replace(blind=False)
        return {"lookahead": baselines.make_policy("lookahead", config), "without": policy}

    pass_gym.benchmark(make, 3, out="results/mpc")
    pass_gym.benchmark(without_blind, 1, out="results/mpc-without")


def memory() -> None:
    for users in 80, 256:
        config = replace(SCENARIOS["downloads"], num_users=users)
        observations, _ = gym.make_vec(ENV_ID, 20, config=config).reset(seed=TEST_SEED)
        policy = baselines.make_policy("mpc", config)
        tracemalloc.start()
        policy.predict(observations)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(
            f"One decision for 20 episodes of downloads with {users} users: {peak / 1e6:.0f} MB", flush=True
        )


def _share_of_best(config: Config, seed: int) -> float:
    """The rule's reward in one block, over the best that differential evolution finds with the controls."""
    observation = gym.make(ENV_ID, config=config).reset(seed=seed)[0]
    scene = pass_gym.read_observation(config, observation)
    size = 1 + 5 * config.num_waveguides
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
    parts = {part.__name__: part for part in (table, drawn, benchmark, memory, gaps)}
    for name in sys.argv[1:] or parts:
        parts[name]()
