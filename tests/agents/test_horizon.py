"""The learner looks as far ahead as a task's payoff needs, and no further."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import pass_gym
from pass_gym import SCENARIOS, agents
from pass_gym.agents._training.probes import discount_for
from pass_gym.tasks import Entry, Outcome, Task, Traffic

HALL = SCENARIOS["hall"]


@dataclass(frozen=True)
class Charging(Task):
    """Charging costs 1 now, and fills a store that leaks 3 in all. A quick control pays far more."""

    leak: float = 0.02
    quick: float = 0

    def state_entries(self, config):
        return {"store": Entry(0, 3 / self.leak)}

    def control_entries(self, config):
        return {"quick": Entry(-1, 0), "charge": Entry(0, 1)}

    def rule(self, config, block, state, draws):
        return {"quick": np.zeros(draws.worlds), "charge": np.ones(draws.worlds)}

    def step(self, config, block, controls, state, draws):
        leaked = self.leak * state["store"]
        reward = leaked - controls["charge"] + self.quick * controls["quick"]
        return Outcome(reward, {"store": state["store"] - leaked + 3 * controls["charge"]})


class Beaming(Task):
    """The same without controls: a strong channel to the first user charges."""

    def state_entries(self, config):
        return {"store": Entry(0, 5000)}

    def step(self, config, block, controls, state, draws):
        charge = np.log2(1 + 1e8 * (np.abs(block.channel[:, 0]) ** 2).sum(axis=1))
        return Outcome(0.02 * state["store"] - charge, {"store": 0.98 * state["store"] + 3 * charge})


@pytest.mark.parametrize("task", [Charging(), Charging(0.005), Charging(0.3), Charging(quick=100)], ids=str)
def test_the_discount_is_the_first_under_which_charging_pays(task):
    def pays(discount):
        return 3 * task.leak * discount / (1 - discount * (1 - task.leak)) > 1

    assert discount_for(replace(HALL, task=task), 0.9) == next(filter(pays, (0.9, 0.99, 0.997)))


def test_a_slow_payoff_through_the_antennas_counts_and_queues_need_no_more():
    assert discount_for(replace(HALL, task=Beaming()), 0.9) == 0.99
    for task in Traffic(), Traffic("priority"):
        assert discount_for(replace(SCENARIOS["downloads"], task=task), 0.9) == 0.9


@pytest.mark.slow
@pytest.mark.usefixtures("blank_plots", "short_validation", "one_baseline")
def test_the_defaults_learn_to_charge(tmp_path):
    room = replace(HALL, num_waveguides=1, num_users=1, antennas_per_waveguide=1, task=Charging())
    run = agents.train(room, out=tmp_path, steps=200_000, verbose=False)
    earned = pass_gym.record(run, room, episodes=1)["reward"].mean()
    assert earned > 0.9 * np.mean(3 * (1 - 0.98 ** np.arange(200)) - 1)
