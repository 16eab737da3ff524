import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecMonitor, VecVideoRecorder
from support import AUTO_ID, ENV_ID, rest

from pass_gym import agents


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_attributes_are_those_of_gymnasiums_own_batch(env_id):
    settings = {"rician_factor_db": 3, "render_mode": "rgb_array"}
    ours, theirs = (gym.make_vec(env_id, 2, mode, **settings) for mode in (None, "sync"))
    for envs in ours, theirs:
        envs.reset(seed=3)
        envs.step(np.full(envs.action_space.shape, 0.2))
        envs.set_attr("tag", ["a", "b"])
        envs.set_attr("level", 1)
    for name in "placement", "config", "action_space", "np_random_seed", "render_mode", "tag", "level":
        assert ours.get_attr(name) == theirs.get_attr(name)
    for name in "users", "render":
        np.testing.assert_array_equal(ours.call(name), theirs.call(name))
    np.testing.assert_array_equal(ours.users, theirs.call("get_wrapper_attr", "users"))
    np.testing.assert_array_equal(ours.scatterers.gains, [one.gains for one in theirs.get_attr("scatterers")])


def test_what_a_batch_cannot_do_is_named():
    envs = gym.make_vec(ENV_ID, 2)
    with pytest.raises(AttributeError, match="absent"):
        envs.get_attr("absent")
    with pytest.raises(gym.error.ResetNeeded):
        envs.get_attr("users")
    for call, message in [
        (lambda: envs.set_attr("tag", [1, 2, 3]), "each of 2 envs"),
        (lambda: envs.set_attr("users", 0), "reset options"),
        (lambda: envs.call("reset"), "reset_mask"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_sb3_adapter_answers_for_each_env():
    envs, theirs = VecMonitor(agents.make_vec_env(num_envs=3, seed=5)), gym.make_vec(ENV_ID, 3, "sync")
    envs.reset()
    theirs.reset(seed=5)
    np.testing.assert_array_equal(envs.get_attr("users"), theirs.get_attr("users"))
    np.testing.assert_array_equal(
        envs.env_method("get_wrapper_attr", "users", indices=-1)[0], theirs.envs[2].unwrapped.users
    )
    envs.set_attr("tag", [1, 2], indices=1)
    assert envs.get_attr("tag", 1) == [[1, 2]]
    assert (envs.has_attr("users"), envs.has_attr("tag")) == (True, False)


def test_sb3_records_at_our_frame_rate(tmp_path):
    envs = VecMonitor(agents.make_vec_env(render_mode="rgb_array"))
    assert VecVideoRecorder(envs, str(tmp_path), lambda step: False).frames_per_sec == 10


def first_truncation(envs):
    envs.reset(seed=0)
    return next((step for step in range(1, 203) if envs.step(rest(envs))[3].any()), None)


@pytest.mark.filterwarnings("error")
def test_when_a_batch_truncates():
    with pytest.warns(UserWarning, match="Pass -1"):
        assert first_truncation(gym.make_vec(ENV_ID, 2, max_episode_steps=None)) is None
    for given, expected in ({}, 200), ({"max_episode_steps": 7}, 7), ({"max_episode_steps": -1}, None):
        for spec in gym.make(ENV_ID, **given).spec, gym.make_vec(ENV_ID, 2, **given).spec:
            assert first_truncation(gym.make_vec(spec, 2)) == expected
    envs = agents.make_vec_env()
    envs.reset()
    assert [envs.step(np.zeros((1, 81)))[2][0] for _ in range(200)] == [False] * 199 + [True]
