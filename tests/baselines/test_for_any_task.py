"""`mpc` and `particle-swarm`."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from sample_tasks import CONTROLS, ROOM, rule_by_hand, task_with
from support import AUTO_ID, ENV_ID, mean_rewards, started

from pass_gym import SCENARIOS, baselines
from pass_gym.tasks import Entry, Outcome

HALL = SCENARIOS["hall"]
both = pytest.mark.parametrize("name", ["mpc", "particle-swarm"])


earnings = functools.partial(mean_rewards, episodes=4, steps=12)


@both
def test_it_finds_the_known_optimum_of_a_task_that_wants_one_user_alone(name):
    task = task_with(
        step=lambda block, *_: Outcome((np.abs(block.channel[:, 1]) ** 2).sum(axis=1) * block.seconds)
    )
    config = replace(
        HALL, num_waveguides=2, waveguide_speed=40, min_waveguide_gap=0.1, mobility="static", task=task
    )
    (env, observation), policy, state = started(config=config), baselines.make_policy(name, config), None
    for _ in range(4):
        action, state = policy.predict(observation, state)
        observation, reward, *_ = env.step(action)
    assert (
        0.97 < reward / (10 * 2 * 4 * (0.01 / (4 * np.pi * 3)) ** 2) <= 1
    )  # all eight in phase, right above


def test_mpc_sees_a_reward_that_comes_a_block_later():
    def step(block, controls, state, draws):
        return Outcome(state["heard"], {"heard": 1e7 * (np.abs(block.channel[:, 1]) ** 2).sum(axis=1)})

    config = replace(HALL, task=task_with({"heard": Entry(0, 20)}, step=step))
    ours, *others = earnings(config, "mpc", "particle-swarm", "lookahead", episodes=2, steps=6)
    assert ours > 1.3 * max(others)


@pytest.mark.slow
def test_mpc_shortens_the_wait_and_keeps_up_with_the_planner_on_the_papers_problem():
    ours, blind = earnings(
        replace(SCENARIOS["downloads"], task={"name": "traffic", "arrival_rate": 0.003}),
        "mpc",
        "lookahead",
        steps=25,
    )
    assert 0 < -ours < 0.6 * -blind
    ours, blind, resting = earnings(HALL, "mpc", "lookahead", "at-rest")
    assert ours > blind - 0.05 > resting + 0.5


@pytest.mark.usefixtures("rough_layouts")
@both
@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"location_error": 0.3, "rician_factor_db": 5, "users_per_slot": 2},
        {"antenna_speed": 2, "antenna_pitch": 0.05},
    ],
    ids=str,
)
def test_it_acts_in_any_task_and_decides_a_batch_as_its_members(name, env_id, settings):
    config = replace(ROOM, **settings)
    policy, starts = (
        baselines.make_policy(name, config, env_id=env_id),
        [started(seed, env_id, config=config) for seed in range(3)],
    )
    actions = policy.predict(np.array([observation for _, observation in starts]))[0]
    np.testing.assert_allclose(actions[2], policy.predict(starts[2][1])[0], atol=1e-6)
    env, observation = starts[0]
    resting = baselines.make_policy("at-rest", config, env_id=env_id).predict(observation)[0]
    assert actions[0] in env.action_space and not np.array_equal(actions[0], resting)
    env.step(actions[0])
    if name == "particle-swarm":
        expected = rule_by_hand(config, observation, env.unwrapped.last_block.rates)
        assert actions[0, -CONTROLS:] == pytest.approx(expected, abs=0.2 if config.location_error else 2e-3)
