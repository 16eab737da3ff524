import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import AUTO_ID, ENV_ID, EVERY_EFFECT, rest, started

import pass_gym
from pass_gym import Config, Placement

BOTH = pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])


@BOTH
@pytest.mark.parametrize("settings", [{}, EVERY_EFFECT])
@pytest.mark.filterwarnings("error")
def test_the_checkers_pass_without_warnings(env_id, settings):
    check_env(gym.make(env_id, **settings).unwrapped)
    check_for_sb3(gym.make(env_id, **settings))


@BOTH
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_continues_identically(env_id, duplicate):
    env, _ = started(env_id=env_id, **EVERY_EFFECT)
    actions = [env.action_space.sample() for _ in range(12)]
    env.step(actions[0])
    other = duplicate(env)
    assert data_equivalence(
        *([one.step(a) for a in actions] + [one.reset()] for one in (env, other)), exact=True
    )


def test_episodes_are_truncated_at_200_steps():
    env, _ = started()
    assert [env.step(rest(env))[2:4] for _ in range(200)] == [(False, False)] * 199 + [(False, True)]


def test_reset_options_are_used_and_shown():
    rng = np.random.default_rng(0)
    users = rng.uniform(0, 100, (6, 2))
    placement = Placement(3 + 2.0 * np.arange(16), np.sort(rng.uniform(0, 100, (16, 4))))
    env, observation = started(options={"users": users, "placement": placement})
    assert env.unwrapped.placement == placement
    np.testing.assert_array_equal(env.unwrapped.users, users)
    scene = pass_gym.read_observation(env.unwrapped.config, observation)
    np.testing.assert_allclose(scene.users, users, atol=1e-5)
    np.testing.assert_allclose(scene.placement.waveguides, placement.waveguides, atol=1e-5)
    np.testing.assert_allclose(scene.placement.antennas, placement.antennas, atol=1e-5)
    env.reset()
    np.testing.assert_allclose(env.unwrapped.placement.waveguides, np.arange(16) * 100 / 15)


def test_the_dense_layout():
    waveguides = started(initial_layout="dense")[0].unwrapped.placement.waveguides
    np.testing.assert_allclose(waveguides, 46.25 + 0.5 * np.arange(16))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_user": 3}, "Did you mean 'num_users'"),
        ({"frameskip": 1}, "got an unexpected keyword argument 'frameskip'"),
        ({"num_users": 17}, "zero forcing"),
        ({"num_waveguides": 300}, "do not fit in size_y"),
        ({"min_antenna_gap": 40}, "do not fit in size_x"),
        ({"height": -1}, "height must be a positive number"),
        ({"power_dbm": float("nan")}, "power_dbm must be a number"),
        ({"num_users": 2.5}, "whole number"),
        ({"num_users": True}, "whole number"),
        ({"num_waveguides": 10**9}, "from 1 to 1,024"),
        ({"mobility": "gauss_markov"}, "Did you mean 'gauss-markov'"),
        ({"mobility": 3}, "methods reset and step"),
        ({"movable_waveguides": [1, 16]}, "from 0 to 15"),
        ({"movable_waveguides": [1, 1]}, "repeats"),
        ({"config": "hall"}, "must be a pass_gym.Config"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gym.make(ENV_ID, **settings)


def _placement(waveguides=None, antenna=3.0):
    antennas = np.tile([0, 1, 2, antenna], (16, 1))
    return {"placement": Placement(np.arange(16) if waveguides is None else waveguides, antennas)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: env.step(np.zeros(80)), r"shape \(81,\)"),
        (lambda env: env.step(np.zeros((1, 81))), r"shape \(81,\)"),
        (lambda env: env.step(np.r_[np.ones(80), np.nan]), r"NaN, first at index \[80\]"),
        (lambda env: env.step("left"), "real numbers"),
        (lambda env: env.reset(seed=-1), "seed must be at least 0"),
        (lambda env: env.reset(seed=5, options={"user": []}), "Did you mean 'users'"),
        (lambda env: env.reset(seed=5, options={"users": np.full((6, 2), 101)}), "outside the region"),
        (lambda env: env.reset(seed=5, options=_placement(np.arange(16) * 0.4)), "min_waveguide_gap"),
        (lambda env: env.reset(seed=5, options=_placement(antenna=2.001)), "min_antenna_gap"),
        (lambda env: env.reset(seed=5, options=_placement(antenna=101)), "outside the region"),
        (lambda env: env.reset(seed=5, options=_placement(np.arange(15))), r"shape \(16,\)"),
    ],
)
def test_a_bad_call_is_named_and_changes_nothing(call, message):
    env, other = started()[0], started()[0]
    with pytest.raises(ValueError, match=message):
        call(env)
    assert data_equivalence(*([one.step(np.full(81, 0.1)), one.reset()] for one in (env, other)), exact=True)


def test_config_is_frozen_hashable_and_picklable():
    config = Config(movable_waveguides=np.array([3, 1]), height=np.float32(4))
    assert {config: 1}[pickle.loads(pickle.dumps(config))] == 1
    assert config == Config(movable_waveguides=(1, 3), height=4)
    with pytest.raises(AttributeError):
        config.height = 5


def test_making_an_env_loads_neither_torch_nor_matplotlib():
    code = f"import gymnasium, sys; gymnasium.make('pass_gym:{ENV_ID}'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "pass_gym" in loaded
    assert not {"torch", "matplotlib"} & set(loaded)
