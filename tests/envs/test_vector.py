import copy
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_util
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv
from support import AUTO_ID, ENV_ID, EVERY_EFFECT, rest, started

import pass_gym
from pass_gym import agents, baselines
from pass_gym._envs.step import INFO_KEYS


def singles(env_id, count, mode, kind="sync", **settings):
    return gym.make_vec(
        env_id, count, vectorization_mode=kind, vector_kwargs={"autoreset_mode": mode}, **settings
    )


def without_restarts(step):
    """Gymnasium's batches pass on the zeros of a reset's `info` in a step. Ours mask them, as 0.1.0 did."""
    info = {key: value for key, value in step[4].items() if key.lstrip("_") not in INFO_KEYS}
    if (played := step[4].get("rate", np.zeros(1)) > 0).any():
        for key in INFO_KEYS:
            info[key], info["_" + key] = step[4][key], step[4]["_" + key] & played
    return *step[:4], info


def history(envs, steps=14):
    """All that a batch returns, across automatic and partial resets. Nothing is copied on the way."""
    rng, returned = np.random.default_rng(0), [envs.reset(seed=11)]
    for step in range(steps):
        returned.append(
            without_restarts(envs.step(rng.uniform(-1, 1, envs.action_space.shape).astype(np.float32)))
        )
        mask = np.arange(envs.num_envs) == 1 if step == 1 else returned[-1][3]
        if step == 1 or (mask.any() and envs.metadata["autoreset_mode"] == AutoresetMode.DISABLED):
            returned.append(envs.reset(options={"reset_mask": mask.copy()}))
    return returned


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_env_i_is_the_single_env_seeded_s_plus_i(env_id, mode):
    settings = {**EVERY_EFFECT, "max_episode_steps": 4}
    native = gym.make_vec(env_id, 5, autoreset_mode=mode, **settings)
    assert not isinstance(native, gym.vector.SyncVectorEnv)
    for ours, theirs in zip(history(native), history(singles(env_id, 5, mode, **settings)), strict=True):
        assert data_equivalence(ours, theirs, exact=True)


def test_async_vector_env_agrees():
    envs = singles(ENV_ID, 2, AutoresetMode.NEXT_STEP, "async", max_episode_steps=4)
    assert data_equivalence(history(envs), history(gym.make_vec(ENV_ID, 2, max_episode_steps=4)), exact=True)
    envs.close()


@pytest.mark.parametrize(("env_id", "count"), [(ENV_ID, 400), (AUTO_ID, 7)])
def test_threads_and_copies_change_nothing(env_id, count):
    one, three = (gym.make_vec(env_id, count, num_threads=n, max_episode_steps=3) for n in (1, 3))
    assert data_equivalence(history(one, 6), history(three, 6), exact=True)
    for other in copy.deepcopy(three), pickle.loads(pickle.dumps(three)):
        assert data_equivalence(other.step(rest(one)), copy.deepcopy(one).step(rest(one)), exact=True)


def test_what_the_caller_does_to_returned_arrays_changes_nothing():
    envs, other = (gym.make_vec(AUTO_ID, 2, max_episode_steps=2) for _ in range(2))
    envs.reset(seed=0)[0].fill(0)
    other.reset(seed=0)
    for _ in range(5):
        returned = envs.step(rest(envs))
        assert data_equivalence(returned, other.step(rest(envs)), exact=True)
        for array in returned[:4]:
            array.fill(0)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_go_on_stepping():
    envs = gym.make_vec(ENV_ID, 512, num_threads=2)
    history(envs, 2)
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(envs.step(rest(envs))[1]), daemon=True)
    child.start()
    np.testing.assert_array_equal(queue.get(timeout=60), envs.step(rest(envs))[1])


def test_bad_batches_are_refused():
    for settings, message in ({}, "from 1 to 262,144"), ({"autoreset_mode": "never"}, "autoreset_mode"):
        with pytest.raises(ValueError, match=message):
            gym.make_vec(ENV_ID, 10**9, **settings)
    with pytest.raises(ValueError, match="Use at most"):
        gym.make_vec(ENV_ID, 200_000, num_waveguides=200)
    envs = gym.make_vec(ENV_ID, 2, autoreset_mode=AutoresetMode.DISABLED, max_episode_steps=1)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(rest(envs))
    envs.reset()
    with pytest.raises(ValueError, match=r"shape \(2, 81\)"):
        envs.step(np.zeros(81))
    envs.step(rest(envs))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step(rest(envs))


@pytest.mark.parametrize(
    ("env_id", "kind"), [pytest.param(ENV_ID, SubprocVecEnv, marks=pytest.mark.slow), (AUTO_ID, DummyVecEnv)]
)
def test_the_sb3_vec_env_agrees_with_sb3s_own(env_id, kind):
    ours = agents.make_vec_env(pass_gym.Config(), 2, env_id=env_id, max_episode_steps=3)
    theirs = env_util.make_vec_env(
        lambda: gym.make(f"pass_gym:{env_id}", max_episode_steps=3), 2, vec_env_cls=kind
    )
    for envs in ours, theirs:
        envs.seed(4)
        envs.set_options([{}, {"users": np.arange(12.0).reshape(6, 2)}])
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for step in range(7):
        actions = np.random.default_rng(step).uniform(-1, 1, (2, *ours.action_space.shape))
        (*arrays, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        for array, other in zip(arrays, expected, strict=True):
            np.testing.assert_allclose(array, other, rtol=1e-6)
        for info, other in zip(infos, expected_infos, strict=True):
            other.pop("episode", None)
            assert info["TimeLimit.truncated"] == (step % 3 == 2)
            assert data_equivalence(info, other, exact=True)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    theirs.close()


def test_auto_antenna_is_the_plain_env_with_searched_antennas():
    auto, plain = started(env_id=AUTO_ID)[0], started()[0]
    moves = np.r_[0.2, np.linspace(1, -1, 16)]
    reward = auto.step(moves)[1]
    antennas = auto.unwrapped.placement.antennas.ravel() / 50 - 1
    assert plain.step(np.r_[moves, antennas])[1] == pytest.approx(reward, abs=1e-6)


def test_auto_antenna_keeps_up_with_the_papers_search_and_gains_from_effort():
    def mean_reward(**effort):
        envs = gym.make_vec(AUTO_ID, 150, **effort)
        envs.reset(seed=0)
        return envs.step(rest(envs))[1].mean()

    envs = gym.make_vec(ENV_ID, 150)
    papers = envs.step(baselines.make_policy("sparse-fpw", envs.config).predict(envs.reset(seed=0)[0])[0])[
        1
    ].mean()
    assert mean_reward() > papers - 0.1
    assert mean_reward(search_effort=1) + 0.05 < mean_reward() < mean_reward(search_effort=8) - 0.05


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_a_batch_derives_directly_from_gymnasiums_class(env_id):
    """skrl's `wrap_env` looks no further."""
    assert gym.vector.VectorEnv in type(gym.make_vec(env_id, 2)).__bases__
