import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from support import AUTO_ID, ENV_ID

from pass_gym import SCENARIOS, agents, baselines
from pass_gym.wrappers import RelativeObservation

HALL = SCENARIOS["hall"]
CHANGES = {"waveguide_speed": 0.5, "size_y": 25, "obstacles": [(5, 5, 9, 9, 2)]}


def play(env, seed=None, steps=3):
    seen = [] if seed is None else [env.reset(seed=seed)[0]]
    for _ in range(steps):
        seen += env.step(np.full(env.action_space.shape, 0.3))[:2]
    return np.concatenate([np.ravel(part) for part in seen]).tolist()


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_changes_add_up_and_wait_for_the_reset(env_id):
    env, old, new = (gym.make(env_id, config=HALL, **changes) for changes in ({}, {}, CHANGES))
    assert play(env, 0) == play(old, 0)
    for name, value in CHANGES.items():
        env.unwrapped.configure(**{name: value})
    env = pickle.loads(pickle.dumps(env))
    assert (play(env), env.unwrapped.config) == (play(old), HALL)
    with pytest.raises(ValueError, match=r"outside|region"):
        env.reset(options={"users": [[1, 30], [2, 2]]})
    assert play(env) == play(old)
    assert play(env, 1) == play(new, 1)
    assert env.unwrapped.config == new.unwrapped.config


def test_a_scenario_and_the_effort_can_be_configured():
    env = gym.make(AUTO_ID, config=HALL, height=5)
    env.unwrapped.configure(scenario="hall", search_effort=1)
    assert play(env, 0) == play(gym.make(AUTO_ID, config=HALL, search_effort=1), 0)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"num_users": 3}, ValueError, "num_users from 2 to 3.*space"),
        ({"num_waveguides": 10, "antennas_per_waveguide": 1}, ValueError, "space"),  # of the same size
        ({"rician_factor_db": 3}, ValueError, "scatterers"),
        ({"height": -1}, ValueError, "height must be"),
        ({"obstacles": [(0, 10, 40, 12, 1)]}, ValueError, "two"),
        ({"hieght": 4}, TypeError, "Did you mean 'height'"),
    ],
)
def test_a_refused_change_leaves_nothing_behind(changes, error, message):
    env = gym.make(ENV_ID, config=HALL)
    with pytest.raises(error, match=message):
        env.unwrapped.configure(power_dbm=0, **changes)
    env.reset()
    assert env.unwrapped.config == HALL


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_native_batch_changes_as_gymnasiums_own_does(mode):
    native = gym.make_vec(ENV_ID, 3, config=HALL, max_episode_steps=3, autoreset_mode=mode)
    stock = gym.make_vec(ENV_ID, 3, "sync", {"autoreset_mode": mode}, config=HALL, max_episode_steps=3)
    results = []
    for envs in native, stock:
        envs = RelativeObservation(envs) if mode == AutoresetMode.NEXT_STEP else envs
        first = play(envs, 0, 1)
        assert envs.unwrapped.call("configure", **CHANGES) == (None,) * 3
        results.append(first + play(envs, steps=7))
    assert results[0] == results[1]
    assert native.unwrapped.config.size_y == 25


def test_a_batch_waits_until_all_restart_together():
    envs = gym.make_vec(ENV_ID, 2, config=HALL)
    envs.reset(seed=0)
    envs.unwrapped.configure(height=5)
    envs.reset(options={"reset_mask": np.array([True, False])})
    assert envs.unwrapped.config == HALL
    envs.reset()
    assert envs.unwrapped.config.height == 5


def test_stable_baselines3_reaches_it_and_the_last_block_outlives_the_change():
    envs = agents.make_vec_env(HALL, 2, max_episode_steps=1)
    envs.reset()
    with pytest.raises(ValueError, match="share their settings"):
        envs.env_method("configure", indices=0, power_dbm=30)
    envs.env_method("configure", power_dbm=30)
    infos = envs.step(np.zeros((2, 21)))[3]
    assert envs.get_attr("config")[0].power_dbm == 30
    assert [block.rates.min() for block in envs.get_attr("last_block")] == pytest.approx(
        [i["rate"] for i in infos]
    )


def test_assigning_to_a_setting_is_refused():
    env, envs = gym.make(AUTO_ID, config=HALL), gym.make_vec(ENV_ID, 2, config=HALL)
    for assign in (
        lambda: setattr(env.unwrapped, "waveguide_speed", 1),
        lambda: setattr(env.unwrapped, "search_effort", 1),
        lambda: env.set_wrapper_attr("height", 1),
        lambda: setattr(envs.unwrapped, "waveguide_speed", 1),
        lambda: envs.set_attr("height", 1),
        lambda: gym.make_vec(ENV_ID, 2, "sync").set_attr("height", 1),
        lambda: gym.make_vec("MovableWaveguidePASS-Hall-v0", 2).set_attr("waveguide_speed", 8),
        lambda: agents.make_vec_env(HALL).set_attr("height", 1),
    ):
        with pytest.raises(ValueError, match="configure"):
            assign()
    assert not env.has_wrapper_attr("height") and not hasattr(envs.unwrapped, "waveguide_speed")


def test_what_data_set_libraries_need():
    env = gym.make(AUTO_ID, config=SCENARIOS["warehouse"], search_effort=8)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.config == SCENARIOS["warehouse"]
    for make, name in (
        (baselines.make_policy, "lookahead"),
        (baselines.make_policy, "delay-aware"),
        (agents.load, "ppo"),
    ):
        short, whole = (make(name, SCENARIOS["warehouse"], env_id=env_id) for env_id in (AUTO_ID, ENV_ID))
        observation, info = env.reset(seed=0)
        action = short.predict(observation)[0]
        assert action in env.action_space
        assert action.tolist() == whole.predict(observation)[0][:5].tolist()
        assert info == dict.fromkeys(env.step(action)[4], 0)
