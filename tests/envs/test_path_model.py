"""A channel of one's own."""

import copy
import dataclasses
import functools
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
import twin
import twin_link
from gymnasium.utils.env_checker import data_equivalence
from support import AUTO_ID, ENV_ID, LINKS, SMALL, in_turns, rest, started, tracks

import pass_gym
from pass_gym import SCENARIOS, Config, agents, baselines
from pass_gym.wrappers import AimedAntennas, RelativeObservation


def fading(placement, users, rng):
    return rng.normal(size=(len(users), *placement.antennas.shape, 2)) @ [1, 1j]


def factors_of(settings, steps, seed=0, action=0.0):
    drawn = []

    def model(*arguments):
        drawn.append(fading(*arguments))
        return drawn[-1]

    env, _ = started(seed, path_model=model, **settings)
    for _ in range(steps):
        reward = env.step(rest(env) + action)[1]
    return np.array(drawn), env.unwrapped, reward


@pytest.mark.parametrize(
    "link", [*LINKS[::3], LINKS[-2], pytest.param({"rate_model": in_turns}, id="own")], ids=str
)
def test_it_multiplies_the_direct_paths_and_no_others(link):
    room = {"scenario": "warehouse", "num_users": 5, "users_per_slot": 3, "rician_factor_db": 4}
    (factors,), env, reward = factors_of({**room, **link}, 1, action=0.3)
    config, block = env.config, env.last_block
    direct = twin.elements(config, block.placement, block.users) / np.sqrt(1 + 10**-0.4)
    whole = twin.elements(config, block.placement, block.users, block.scatterers)
    h = (whole + direct * (factors.transpose(1, 2, 0) - 1)).sum(axis=1).T
    np.testing.assert_allclose(block.channel, h, rtol=1e-7)
    if config.rate_model is None:
        np.testing.assert_allclose(block.rates, twin_link.rates_over(config, h), atol=1e-6)
    assert reward == pytest.approx((1 - block.delay / 10) * twin_link.objective(config, block.rates))


def test_its_draws_depend_only_on_the_seed_and_the_block():
    drawn, env, _ = factors_of(SMALL, 4)
    assert len(np.unique(drawn)) == drawn.size
    np.testing.assert_array_equal(factors_of({**SMALL, "location_error": 1}, 4, action=0.7)[0], drawn)
    assert not np.isin(factors_of(SMALL, 4, seed=1)[0], drawn).any()
    np.testing.assert_array_equal(env.users, tracks(5, **SMALL)[-1])
    before = env.last_block.channel
    np.testing.assert_array_equal(env.last_block.channel, before)


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_is_a_batch_of_single_envs(env_id, mode):
    settings = {**SMALL, "path_model": fading, "max_episode_steps": 3}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)
    for envs in native, singles:
        envs.reset(seed=5)
    for _ in range(8):
        actions = native.action_space.sample()
        rewards, infos = (result := native.step(actions))[1], result[4]
        np.testing.assert_array_equal(rewards, singles.step(actions)[1])
        if rates := list(infos.get("final_info", infos).get("rate", [])):
            assert native.unwrapped.last_block.rates.min(axis=1) == pytest.approx(rates)


def test_a_wrapped_env_goes_on_alike_from_a_pickle_and_after_configure():
    env = AimedAntennas(RelativeObservation(gym.make(ENV_ID, path_model=fading, **SMALL)))
    other = AimedAntennas(RelativeObservation(gym.make(ENV_ID, **SMALL)))
    other.unwrapped.configure(path_model=fading)
    for one in env, other:
        one.reset(seed=0)
        one.step(rest(env))
    twins = [env, other, pickle.loads(pickle.dumps(env)), copy.deepcopy(env)]
    assert len({one.unwrapped.last_block.channel.tobytes() for one in twins}) == 1
    assert len({one.step(rest(env))[1] for one in twins}) == 1


def test_outside_an_env_the_functions_take_a_generator():
    config, env = Config(path_model=fading, **SMALL), started(**SMALL)[0].unwrapped
    arguments = config, env.placement, env.users
    factors = fading(env.placement, env.users, np.random.default_rng(7))
    h = (twin.elements(*arguments) * factors.transpose(1, 2, 0)).sum(axis=1).T
    np.testing.assert_allclose(pass_gym.channel(*arguments, rng=np.random.default_rng(7)), h, rtol=1e-7)
    assert pass_gym.user_rates(*arguments, rng=7) == pytest.approx(twin_link.rates_over(config, h))
    rates = pass_gym.max_min_rate(config, env.placement, [env.users] * 3, rng=7)
    assert (rates[0], len(set(rates))) == (pytest.approx(twin.zero_forcing_rate(config, h.T)), 3)
    with pytest.raises(ValueError, match="rng must be"):
        pass_gym.channel(*arguments, rng="seven")
    with pytest.raises(ValueError, match="No bound holds"):
        pass_gym.tight_bound(*arguments)


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_users_whom_nothing_reaches_get_nothing(link):
    env, _ = started(**SMALL, **link, path_model=lambda *_: np.zeros((2, 4, 2), bool))
    assert env.step(rest(env))[1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (KeyError("mine"), "raised KeyError: 'mine'"),
        (np.full((2, 4, 2), np.nan), "returned NaN"),
        (np.full((2, 4, 2), 1e7j), r"beyond 1e\+06"),
        (np.ones((4, 2)), r"must return shape \(2, 4, 2\), .* not \(4, 2\)"),
        (None, "must return an array of real or complex numbers, not None"),
        ([[1], [1, 2]], "must return an array"),
    ],
)
@pytest.mark.parametrize(
    "make", [gym.make, functools.partial(gym.make_vec, num_envs=2)], ids=["one", "batch"]
)
def test_a_model_that_fails_is_named_and_changes_nothing(result, message, make):
    results = []

    def faulty(placement, users, rng):
        users[:] = placement.antennas[:] = -1
        if not results:
            return fading(placement, users, rng)
        if isinstance(results[0], Exception):
            raise results.pop()
        return results.pop()

    env, other = (make(ENV_ID, **SMALL, path_model=model) for model in (faulty, fading))
    action = np.full(env.action_space.shape, 0.2)
    for one in env, other:
        one.reset(seed=0)
        one.step(action)
    results.append(result)
    with pytest.raises(ValueError, match=f"The path_model .*faulty .*{message}"):
        env.step(1 - action)
    assert data_equivalence(
        *([one.unwrapped.last_block.rates, one.step(action)] for one in (env, other)), True
    )


@pytest.mark.usefixtures("blank_plots")
def test_a_comparison_gives_all_the_same_draws_and_says_who_cannot_see_them(tmp_path):
    config = Config(path_model=fading, **SMALL)
    policies = {name: baselines.make_policy(name, config) for name in ("at-rest", "delay-aware")}
    policies["cross-entropy"] = baselines.make_policy("cross-entropy", config, rounds=1, candidates=4)
    options = {"episodes": 2, "steps": 3, "verbose": False}
    result = pass_gym.compare(policies, config, out=tmp_path, **options)
    env, observation = started(2_000_001, config=config)
    by_hand = []
    for _ in range(3):
        observation, reward, *_ = env.step(policies["at-rest"].predict(observation)[0])
        by_hand.append(reward)
    assert result.rows[1]["reward"] == pytest.approx(np.mean(by_hand))
    assert list(result.summary()) == list(policies)
    for one in result, pass_gym.load_comparison(tmp_path):
        assert "searches of at-rest, delay-aware do not see the path_model" in one.latex()
    assert json.loads((tmp_path / "comparison.json").read_text())["config"]["path_model"] == {
        "object": "fading"
    }
    curves = pass_gym.sweep(
        lambda room: {"at-rest": baselines.make_policy("at-rest", room)},
        "path_model",
        [None, fading],
        config,
        out=tmp_path / "sweep",
        **options,
    )
    plain, modelled = (one["at-rest"]["reward"] for one in curves.summary().values())
    assert plain != modelled == result.summary()["at-rest"]["reward"]


def silenced(placement, users, rng):
    return np.zeros((len(users), *placement.antennas.shape))


@pytest.mark.parametrize("recipe", ["scratch", "aimed"])
@pytest.mark.slow
def test_training_earns_the_models_reward(recipe, tmp_path, short_validation):
    config = dataclasses.replace(SCENARIOS["hall"], path_model=silenced)
    small = {"envs": 8, "minibatch": 40}
    run = agents.train(config, out=tmp_path, recipe=recipe, steps=160, hyperparameters=small, verbose=False)
    assert {line.split(",")[2] for line in (run / "learning_curve.csv").read_text().split()[1:]} == {"0.0"}
    with pytest.raises(ValueError, match="function as path_model"):
        agents.train(out=tmp_path, resume=True)
    with pytest.warns(UserWarning, match="has never seen .* path_model silenced"):
        agents.load("ppo-general", config)
