"""The rates that are reported under a task are those that its users get."""

import copy
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from sample_tasks import task_with
from support import ENV_ID, started

import pass_gym
from pass_gym import SCENARIOS, agents
from pass_gym.tasks import Downlink, EnergyEfficiency, Entry, LeastPower, Outcome, Traffic, Uplink

HALL = SCENARIOS["hall"]
MUTE = replace(HALL, task=task_with(controls={"watts": Entry(0, 1)}))


def moving(env, controls=0.0):
    """An action that takes a fifth of the block, with the antennas spread out."""
    size = env.action_space.shape[0]
    return np.r_[0.2, np.full(4, -1), np.linspace(-0.9, 0.9, 16), np.full(size - 21, controls)]


@pytest.mark.parametrize("level", [-1, -0.2, 0.6])
def test_in_low_energy_they_follow_the_power(level):
    env, _ = started(scenario="low-energy")
    info = env.step(moving(env, level))[4]
    block = env.unwrapped.last_block
    watts = 10 ** ((36 - 30 + 20 * (level - 1)) / 10)
    gains = 1 / np.linalg.inv(block.channel @ block.channel.conj().T).diagonal().real
    rates = np.log2(1 + watts * gains / 1e-10)
    assert block.rates == pytest.approx(rates)
    assert (info["rate"], info["throughput"]) == pytest.approx(
        (rates.min(), rates.min() * (10 - block.delay))
    )


@pytest.mark.parametrize(
    ("task", "metric"),
    [
        (Downlink("power", pilot_dbm=-10), "sum_rate"),
        (Uplink("power"), "sum_rate"),
        (EnergyEfficiency(), "sum_rate"),
        (Traffic(arrival_rate=0.1), "delivered"),
    ],
    ids=str,
)
def test_they_add_up_to_what_a_built_in_task_carries(task, metric):
    played = pass_gym.record("chase", replace(HALL, task=task), episodes=1, steps=6)
    assert played[metric].any() and played["delay"].any()
    assert played["rates"].sum(axis=2) * (1 - played["delay"] / 10) == pytest.approx(played[metric])


@pytest.mark.parametrize(("needed", "reached"), [(0.01, 0.01), (20, 0)])
def test_least_power_gives_the_rate_that_is_needed_or_none(needed, reached):
    env, _ = started(config=HALL, task=LeastPower(needed))
    info = env.step(moving(env))[4]
    assert env.unwrapped.last_block.rates * (1 - info["delay"] / 10) == pytest.approx([reached] * 2)


def test_a_batch_and_a_copy_report_what_a_single_env_does():
    envs = gym.make_vec(ENV_ID, 2, scenario="low-energy", max_episode_steps=1, autoreset_mode="SameStep")
    env, _ = started(1, scenario="low-energy")
    envs.reset(seed=0)
    final = envs.step(np.tile(moving(env), (2, 1)))[4]["final_info"]
    assert final["rate"][1] == env.step(moving(env))[4]["rate"]
    rates = env.unwrapped.last_block.rates
    np.testing.assert_array_equal(envs.unwrapped.last_block.rates[1], rates)
    np.testing.assert_array_equal(copy.deepcopy(env).unwrapped.last_block.rates, rates)


def test_without_controls_a_task_that_gives_none_reports_the_links():
    env, _ = started(config=HALL, task=task_with())
    plain, _ = started(config=HALL)
    assert env.step(moving(env))[4] == pytest.approx(plain.step(moving(plain))[4])
    assert env.unwrapped.last_block.rates == pytest.approx(plain.unwrapped.last_block.rates)


@pytest.mark.usefixtures("blank_plots")
def test_with_controls_a_task_that_gives_none_reports_no_rate(tmp_path):
    keys = {"delay", "travel", "energy"}
    env = gym.make(ENV_ID, config=MUTE)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset(seed=0)[1].keys() == keys
    info = env.step(moving(env))[4]
    assert (info.keys(), info["delay"], env.unwrapped.last_block.rates) == (keys, pytest.approx(2), None)

    actions = np.tile(moving(env), (2, 1))
    envs = gym.make_vec(ENV_ID, 2, config=MUTE)
    envs.reset(seed=0)
    infos = envs.step(actions)[4]
    assert ("rate" in infos, infos["delay"]) == (False, pytest.approx([2, 2]))
    adapter = agents.make_vec_env(MUTE, 2, seed=0)
    adapter.reset()
    assert adapter.step(actions)[3][0] == {**info, "TimeLimit.truncated": False}

    assert "rates" not in pass_gym.record("at-rest", MUTE, episodes=2, steps=2)
    result = pass_gym.compare({"a": "at-rest"}, MUTE, episodes=2, steps=2, out=tmp_path, verbose=False)
    assert "rate" not in result.summary()["a"]
    assert pass_gym.load_comparison(tmp_path).rows == result.rows
    pass_gym.render({"a": "at-rest"}, MUTE, steps=1, out=tmp_path / "a.gif")


@pytest.mark.parametrize(
    ("rates_of", "message"),
    [
        (lambda block: block.seconds, r"'rates' must have the shape \(1, 2\)"),
        (lambda block: block.rates * np.nan, "'rates' has NaN"),
        (lambda block: block.rates if block.delay.any() else None, "only some blocks give rates"),
    ],
)
def test_a_slip_in_them_is_named(rates_of, message):
    env, _ = started(config=HALL, task=task_with(step=lambda b, *_: Outcome(b.seconds, rates=rates_of(b))))
    with pytest.raises(ValueError, match=message):
        env.step(moving(env))
        env.step(0 * moving(env))
