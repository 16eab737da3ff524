"""An `objective` and a `rate_model` of one's own."""

import functools
import json

import gymnasium as gym
import numpy as np
import pytest
import twin_link
from gymnasium.utils.env_checker import data_equivalence
from support import AUTO_ID, ENV_ID, SMALL, in_turns, read_rows, rest, started, sum_of_roots

import pass_gym
from pass_gym import Config, baselines


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize(
    "link",
    [
        {"objective": sum_of_roots},
        {"objective": sum_of_roots, "precoder": "mrt"},
        {"rate_model": in_turns},
        {"rate_model": in_turns, "objective": "sum-rate"},
        {"rate_model": in_turns, "objective": sum_of_roots},
    ],
)
def test_functions_make_the_reward(env_id, link):
    settings = {"scenario": "warehouse", "motor_energy_per_m": 2, "energy_weight": 0.01, **link}
    env, envs = started(1, env_id, **settings)[0], gym.make_vec(env_id, 2, **settings)
    envs.reset(seed=0)
    config, users = env.unwrapped.config, env.unwrapped.users
    (_, reward, _, _, info), (_, rewards, _, _, infos) = (
        one.step(np.full(one.action_space.shape, 0.4)) for one in (env, envs)
    )
    channel = twin_link.channel(config, env.unwrapped.placement, users)
    rates = in_turns(channel, 1e-2, 1e-12) if config.rate_model else twin_link.rates_over(config, channel)
    value = twin_link.objective(config, rates)
    assert [info["rate"], infos["rate"][1], info["throughput"] / 8.4] == pytest.approx([value] * 3)
    assert [reward, rewards[1]] == pytest.approx([0.84 * value - 0.02 * info["travel"]] * 2)
    assert env.unwrapped.last_block.rates == pytest.approx(rates)
    assert pass_gym.user_rates(config, env.unwrapped.placement, users) == pytest.approx(rates)
    assert pass_gym.max_min_rate(config, env.unwrapped.placement, users) == pytest.approx(rates.min())


def test_a_rate_model_gets_each_slot_once_and_the_slots_are_equal():
    calls = []

    def model(channel, power, noise):
        calls.append((channel.copy(), power, noise))
        channel[:] = 0
        return [6, 3, 1.5][: len(channel)]

    env, _ = started(num_waveguides=2, num_users=5, users_per_slot=3, rate_model=model, power_dbm=20)
    env.step(rest(env))
    block = env.unwrapped.last_block
    assert block.rates.tolist() == [3, 3, 1.5, 1.5, 0.75]
    for (channel, *watts), members in zip(calls, ([0, 2, 4], [1, 3]), strict=True):
        np.testing.assert_array_equal(channel, block.channel[members])
        assert watts == pytest.approx([0.1, 1e-12], rel=1e-9, abs=0)


def test_an_objective_may_be_negative_and_change_its_argument():
    def spoiling(rates):
        rates[:] = -1
        return rates.sum()

    env, _ = started(**SMALL, objective=spoiling, rate_model=in_turns)
    assert env.step(rest(env))[1] == -2
    assert env.unwrapped.last_block.rates.min() > 0


@pytest.mark.parametrize(
    ("name", "result", "message"),
    [
        ("objective", np.nan, "objective returned NaN for the rates"),
        ("objective", -np.inf, "add a small number"),
        ("objective", [1, 2], r"one number, not an array of shape \(2,\)"),
        ("objective", None, "What objective returns must be .* real numbers"),
        ("rate_model", [1, np.nan], "What rate_model returns contains NaN"),
        ("rate_model", 1, r"must have shape \(2,\) \(a rate for each row"),
        ("rate_model", [1, -1], "Rates must be 0 or more"),
        ("rate_model", [1j, 1], "real numbers"),
        ("rate_model", ValueError("mine"), "mine"),
    ],
)
@pytest.mark.parametrize(
    "make", [gym.make, functools.partial(gym.make_vec, num_envs=2)], ids=["single", "batch"]
)
def test_a_function_that_fails_is_named_and_changes_nothing(name, result, message, make):
    results = []

    def function(*arguments):
        if not results:
            return {"objective": sum_of_roots, "rate_model": in_turns}[name](*arguments)
        if isinstance(results[0], Exception):
            raise results.pop()
        return results.pop()

    settings = {"scenario": "warehouse", "num_users": 2, "rician_factor_db": 3, "max_episode_steps": 2}
    env, other = (make(ENV_ID, **settings, **{name: function}) for _ in range(2))
    action = np.full(env.action_space.shape, 0.2)
    for one in env, other:
        one.reset(seed=0)
        one.step(action)
    results.append(result)
    with pytest.raises(ValueError, match=message):
        env.step(-action + 1)
    assert data_equivalence(
        *([one.unwrapped.last_block.rates, one.step(action), one.reset()] for one in (env, other)), exact=True
    )


def test_a_comparison_names_functions_and_leaves_the_bounds_out(tmp_path):
    config = Config(**SMALL, objective=lambda rates: rates[0], rate_model=functools.partial(in_turns))
    policies = {"at-rest": baselines.make_policy("at-rest", config)}
    summary = pass_gym.compare(policies, config, episodes=2, steps=2, out=tmp_path, verbose=False).summary()
    assert set(summary) == {"at-rest", "centralized-fpa", "distributed-fpa"}
    saved = json.loads((tmp_path / "comparison.json").read_text())["config"]
    assert saved["rate_model"] == {"object": "in_turns"}
    assert saved["objective"] == {"object": config.objective.__qualname__}
    assert {row["tight_bound"] for row in read_rows(tmp_path / "results.csv")} == {""}
    with pytest.raises(ValueError, match="No bound holds"):
        pass_gym.loose_bound(config)


def test_configs_with_different_functions_differ():
    first, second = (Config(objective=functools.partial(np.quantile, q=q)) for q in (0.1, 0.9))
    assert first != second
    assert Config(objective=first.objective) == first
