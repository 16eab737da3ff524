"""`agents.train` on six tasks, three seeds each: `python -m benchmarks.learning [TASK ...]`.

It trains into runs/tasks/, and goes on after a stop. `python -m benchmarks.learning speed` times a study.
"""

import csv
import dataclasses
import functools
import itertools
import runpy
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import pass_gym
from benchmarks.aimed import AimingHeuristic
from benchmarks.opponents import HALL, ROOMS
from benchmarks.tasks import Freshness
from benchmarks.tuning import TEST_SEED, TUNING_SEED
from pass_gym import Config, agents, baselines
from pass_gym._base.arrays import Array, Y
from pass_gym.agents._networks.aiming import actions_of, arrive
from pass_gym.agents._networks.inputs import view
from pass_gym.agents._networks.pair import BUDGETS

Secrecy = runpy.run_path(str(Path(__file__).parents[1] / "examples/secrecy.py"))["Secrecy"]
TASKS = {
    **{name: ROOMS[name] for name in ("downloads", "low-energy", "Downlink", "Uplink")},
    "Secrecy": dataclasses.replace(HALL, power_dbm=25, task=Secrecy()),
    # On tuning episodes, the best blind baseline serves 51% of the users in a block with this need.
    "Freshness": dataclasses.replace(HALL, num_users=4, objective="sum-rate", task=Freshness(28)),
}
PAPERS = "sparse-fpw", "dense-fpw", "two-scale", "delay-aware", "two-timescale"
PLAIN = "best-fixed", "chase"
BLIND = (
    *PAPERS,
    *PLAIN,
    "at-rest",
    "lookahead",
    "two-scale+search",
    "delay-aware+search",
    "two-timescale+search",
)


class Heuristic(baselines.Policy):
    """The formulas of the recipe `aimed` and the task's rule, with no network.

    The waveguides follow a blind `planner`, or else head for their users within a `budget`. They share the
    `few` users who have most of the task's state. With 0 of those, `AimingHeuristic` chooses the users.
    """

    batched = True

    def __init__(self, config: Config, planner: str | None, budget: int, few: int, tight: bool) -> None:
        super().__init__(config)
        self.planner = planner and baselines.make_policy(planner, config)
        self.budget = budget
        self.few = few
        self.tight = tight

    def blank_memory(self, worlds: int) -> Any:
        return self.planner.blank_memory(worlds) if self.planner else ()

    def act(self, observations: Array, memory: Any, deterministic: bool) -> Array:
        config = self.config
        count = self.config.num_waveguides
        seen = pass_gym.read_observation(config, observations)
        choices = np.zeros((len(observations), 1 + 2 * count))
        if self.few:
            (need,) = seen.state.values()
            users = np.argsort(-need, axis=1, kind="stable")[:, : self.few]
            users = np.where(np.take_along_axis(need, users, 1) > 1e-3, users, users[:, :1])
            users = np.take_along_axis(
                users, np.take_along_axis(seen.users[..., Y], users, 1).argsort(axis=1), 1
            )
            choices[:, 1 : 1 + count] = users = users[:, np.arange(count) * self.few // count]
            choices[:, 0] = self.budget * (need.max(axis=1) > 1e-3)
        if self.planner:
            goals = pass_gym.apply_action(
                config, seen.placement, self.planner.act(observations, memory, True)
            )[0]
            choices[:, 0] = len(BUDGETS) - 1
            choices[:, 1 : 1 + count] = config.num_users
            choices[:, 1 + count :] = (goals.waveguides - seen.placement.waveguides) / config.height
        arrival = arrive(config, seen, view(config, seen), choices)
        aims = AimingHeuristic(self.tight).likeliest(arrival.view).numpy()
        if self.few:
            aims[:, 0, :, 0] = users
        return actions_of(config, arrival, aims)[:, 0]


def heuristics_for(config: Config) -> dict[str, Heuristic]:
    state = config.task.state_entries(config).values()
    fews = [0, *range(1, 1 + min(config.num_waveguides, 3))] if any(one.per_user for one in state) else [0]
    movers = [("lookahead", 0), ("delay-aware", 0), *((None, budget) for budget in (0, 3, 4, 5, 6))]
    return {
        f"heuristic {planner or BUDGETS[budget]} {few} {'tight' if tight else 'wide'}": Heuristic(
            config, planner, budget, few, tight
        )
        for (planner, budget), few, tight in itertools.product(movers, fews, (True, False))
        if few or not budget
    }


def measure(name: str) -> None:
    """The best heuristic, blind baseline and scheme of the paper are each chosen on tuning episodes."""
    config = TASKS[name]
    out = Path("runs/tasks", name)
    runs = agents.train(config, out=out, seeds=[0, 1, 2], workers=None, resume=out.exists())
    for run in runs:
        *_, last = csv.DictReader((run / "learning_curve.csv").read_text(encoding="utf-8").splitlines())
        print(f"{run}: {last['seconds']} s")
    play = functools.partial(pass_gym.compare, config=config, workers=2)
    others = {
        **{one: baselines.make_policy(one, config) for one in BLIND},
        **(heuristics := heuristics_for(config)),
    }
    tuned = play(others, episodes=4, seed=TUNING_SEED, verbose=False).summary()
    best = [max(kind, key=lambda one: tuned[one]["reward"]) for kind in (BLIND, PAPERS, heuristics)]
    policies = {
        "learned": agents.load(runs, config),
        "mpc": "mpc",
        **{one: others[one] for one in [*best, *PLAIN, "lookahead"]},
    }
    if config.task.control_entries(config):
        policies["with the rule's controls"] = [agent._placing for agent in policies["learned"]]
    result = play(policies, episodes=20, seed=TEST_SEED, against="learned", out=Path("results/tasks", name))
    rows = [row for row in result.rows if row["policy"] == "learned"]
    print(
        "By seed:",
        np.reshape([row["reward"] for row in sorted(rows, key=lambda row: row["run"])], (3, -1)).mean(1),
    )
    pass_gym.plot_curves({name: out}).savefig(f"results/tasks/{name}/curves.png", dpi=170)


def speed() -> None:
    seconds = []
    for seeds in [0], [0], [0, 1]:  # the first fills the cache of compiled code
        with tempfile.TemporaryDirectory() as out:
            began = time.monotonic()
            steps = 200_000 if seconds else 1
            agents.train(TASKS["low-energy"], out=out, seeds=seeds, steps=steps, workers=2, verbose=False)
            seconds.append(time.monotonic() - began)
    print(f"One seed: {seconds[1]:.0f} s. Two: {seconds[2]:.0f} s. Ratio: {seconds[2] / seconds[1]:.2f}.")


if __name__ == "__main__":
    for word in sys.argv[1:] or TASKS:
        speed() if word == "speed" else measure(word)
