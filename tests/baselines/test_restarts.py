"""A policy decides for a world as it would alone, whatever else is in the batch."""

from dataclasses import replace

import numpy as np
import pytest
from sample_tasks import ROOM, task_with
from support import started

from pass_gym import Config, agents, baselines
from pass_gym.tasks import Outcome

BARE = replace(ROOM, task=None)
ROOMS = {"single-user": Config(num_users=1), "mpc": ROOM}  # without a task, mpc's draws seldom decide
QUICK = {
    "two-timescale": {"period": 2},
    "two-timescale+search": {"period": 2},
    "cross-entropy": {"rounds": 2, "candidates": 16},
    "particle-swarm": {"rounds": 3, "particles": 8},
}
NAMES = [name for name in baselines.POLICIES if name != "random"]


def made(name):
    if name.startswith("ppo"):
        return agents.load(name, BARE)
    return baselines.make_policy(name, ROOMS.get(name, BARE), **QUICK.get(name, {}))


@pytest.mark.parametrize("restarted", [0, 1])
@pytest.mark.parametrize("name", [*NAMES, "ppo-general", "ppo-aimed", "ppo-hall"])
def test_a_world_that_restarts_alone_changes_nothing_for_itself_or_the_other(name, restarted):
    policy = made(name)
    first, second = (
        np.array([started(seed, config=policy.config)[1] for seed in seeds]) for seeds in ((0, 1), (2, 3))
    )
    starts = np.arange(2) == restarted
    together = policy.predict(second, policy.predict(first)[1], starts)[0]
    for w in range(2):
        state = None if starts[w] else policy.predict(first[w])[1]
        np.testing.assert_allclose(together[w], policy.predict(second[w], state)[0], atol=1e-5)


def test_mpc_averages_over_draws_whether_or_not_another_world_shows_them():
    def step(block, controls, state, draws):
        """One of two users counts, with a chance that differs from world to world."""
        first = draws.uniform() < block.users[:, 0, 0] / BARE.size_x
        gains = (np.abs(block.channel) ** 2).sum(axis=2)
        return Outcome(1e7 * np.where(first, gains[:, 0], gains[:, 1]) * block.seconds)

    observations = np.array([started(seed, config=BARE)[1] for seed in range(6)])
    policy = baselines.make_policy("mpc", replace(BARE, task=task_with(step=step)))
    alone = [policy.predict(one)[0] for one in observations]
    np.testing.assert_allclose(policy.predict(observations)[0], alone, atol=1e-6)
