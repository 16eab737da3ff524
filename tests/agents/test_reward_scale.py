"""A learner must meet rewards of about the same size, whatever the unit of the objective."""

import dataclasses

import numpy as np
import pytest
import torch
from sample_tasks import task_with
from support import AUTO_ID

from pass_gym import SCENARIOS, agents
from pass_gym.agents._training.hyperparameters import RunKind, default_hyperparameters
from pass_gym.agents._training.probes import reward_scale
from pass_gym.agents._training.rollouts import Episodes, SharedParts, advantages_among
from pass_gym.tasks import Entry, Outcome
from pass_gym.wrappers import DiscreteMoves

OBJECTIVES = {
    "0 or 1": lambda rates: float(rates.min() > 4.5),
    "0 or 1e6": lambda rates: 1e6 * (rates.min() > 4.5),
    "0 or 1e-6": lambda rates: 1e-6 * (rates.min() > 4.5),
    "-1 or 0": lambda rates: -float(rates.min() < 4.5),
    "all but 0 at rest": lambda rates: (rates.min() > 4.5) + 1e-6 * rates.min(),
    "negative": lambda rates: rates.min() - 10,
    "times 1e6": lambda rates: 1e6 * rates.min(),
    "plus 1e6": lambda rates: 1e6 + rates.min(),
    "times 1e-6": lambda rates: 1e-6 * rates.min(),
    "times 1e-12": lambda rates: 1e-12 * rates.min(),
}


def hall(objective, **settings):
    return dataclasses.replace(SCENARIOS["hall"], objective=objective, **settings)


@pytest.mark.parametrize(
    ("scenario", "constants"),
    [
        ("paper", (13.06465, 0.391939)),
        ("hall", (2.740218, 0.466794)),
        ("starter", (1.368513, 0.903228)),
        ("warehouse", (6.174183, 2.131906)),
        ("crowd", (2.144119, 0.114100)),
    ],
)
def test_the_named_scenarios_keep_the_constants_of_the_shipped_agents(scenario, constants):
    assert reward_scale(SCENARIOS[scenario]) == pytest.approx(constants, rel=1e-3)


@pytest.mark.parametrize(
    "config",
    [*map(hall, OBJECTIVES.values()), hall(OBJECTIVES["times 1e-6"], motor_energy_per_m=1, energy_weight=1)],
    ids=[*OBJECTIVES, "energy outweighs it"],
)
def test_good_and_bad_moves_earn_rewards_of_a_size_to_learn_from(config):
    envs = agents.make_vec_env(config, 32, seed=0, env_id=AUTO_ID, search_effort=1, wrappers=[DiscreteMoves])
    envs.reset()
    rewards = np.array([envs.step(np.full(32, radius))[1] for radius in (0, 5, 5, 1, 0)])
    mean, spread = reward_scale(config)
    assert np.ptp(rewards) > spread
    assert abs(rewards - mean).max() < 40 * spread


def test_a_reward_that_is_always_0_stays_0():
    assert reward_scale(hall(lambda rates: 0.0)) == (0, 1)


def test_a_learner_meets_the_same_rewards_in_any_unit():
    def scaled(objective):
        h = default_hyperparameters(False, RunKind()).changed({"rollout": 2})
        torch.manual_seed(0)
        return (
            Episodes(hall(objective), 0, SharedParts(h, None, [])).play(agents.PairNetwork()).rewards.numpy()
        )

    expected = scaled(np.min)
    assert np.std(expected) > 1e-3
    for name in "times 1e6", "times 1e-12":
        np.testing.assert_allclose(scaled(OBJECTIVES[name]), expected, rtol=1e-4, atol=1e-6)


def switch_room(reward_of):
    """The rule leaves the switch off, so the state stays 0 unless a learner explores."""

    def step(block, controls, state, draws):
        return Outcome(reward_of(state["on"], block.rates[:, 0]), {"on": 1.0 * (controls["switch"] > 0.75)})

    task = task_with({"on": Entry(0, 1)}, {"switch": Entry(0, 1)}, step=step)
    return dataclasses.replace(SCENARIOS["hall"], task=task)


@pytest.mark.parametrize(
    ("reward_of", "at_rest", "size"),
    [
        (lambda on, rate: -0.1 + on, -0.1, 1),
        (lambda on, rate: -0.125 + on, -0.125, 1),
        (lambda on, rate: 1e9 + 0.1 + on, 1e9 + 0.1, 1),
        (lambda on, rate: 1e-9 * (-0.1 + on), -1e-10, 1e-9),
        (lambda on, rate: 1e9 * on, 0, 1e9),
        (lambda on, rate: (rate + 0.1) - rate - 0.1 + on, 0, 1),
        (lambda on, rate: (rate + 0.1) - rate - 0.1 - on, 0, 1),
        (lambda on, rate: 1e-6 * rate + on, 0, 1),
    ],
)
def test_a_reward_that_is_flat_at_rest_is_scaled_by_what_can_be_won(reward_of, at_rest, size):
    mean, spread = reward_scale(switch_room(reward_of))
    assert abs(mean - at_rest) < 1e-3 * size
    assert 0.2 * size < spread <= 0.5 * size  # a coin has at most 0.5


def test_a_penalty_that_the_rule_avoids_does_not_set_the_scale():
    assert reward_scale(switch_room(lambda on, rate: rate - 1e4 * on)) == reward_scale(
        switch_room(lambda on, rate: rate)
    )


def test_a_task_that_always_pays_the_same_is_not_scaled_by_its_rounding():
    assert reward_scale(switch_room(lambda on, rate: -0.1 + 0 * on)) == pytest.approx((-0.1, 1))


@pytest.mark.parametrize(("offset", "size"), [(0, 1), (1e9, 1), (0, 1e-12)])
def test_tries_are_told_apart_in_any_unit_but_not_by_rounding(offset, size):
    worth = offset + size * np.array([[0.0, 1]])
    np.testing.assert_allclose(advantages_among(worth, size), [[-1, 1]], atol=0.01)
    worth[0, 0] = np.nextafter(worth[0, 1], 0)
    assert advantages_among(worth, size).abs().max() < 1e-3
