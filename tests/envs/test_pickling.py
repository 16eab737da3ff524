import copy
import pickle
import pickletools

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support import AUTO_ID, ENV_ID, EVERY_EFFECT, rest, started

import pass_gym
from pass_gym import Config, baselines


def out_of_band(thing, convert):
    buffers = []
    data = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[convert(buffer) for buffer in buffers])


BUFFERS = pytest.mark.parametrize(
    "convert",
    [lambda b: b, lambda b: bytes(b.raw()), lambda b: memoryview(bytearray(b"." + bytes(b.raw())))[1:]],
    ids=["shared", "read-only", "unaligned"],
)


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "walk.csv"
    path.write_text("time,id,x,y\n" + "".join(f"{s},{i},{s},{3 * i}\n" for s in range(30) for i in range(7)))
    return pass_gym.load_trace(path)


@BUFFERS
@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("traced", [False, True])
def test_an_unpickled_env_owns_its_state(convert, env_id, batched, traced, trace):
    settings = {**EVERY_EFFECT, "max_episode_steps": 3, **({"mobility": trace} if traced else {})}
    env = gym.make_vec(env_id, 3, **settings) if batched else gym.make(env_id, **settings)
    env.reset(seed=1)
    action = np.full(env.action_space.shape, 0.1)
    env.step(action)
    envs = out_of_band(env, convert), env, copy.deepcopy(env)
    first, *others = ([one.step(action) for _ in range(4)] + [one.reset()] for one in envs)
    assert all(data_equivalence(first, other, exact=True) for other in others)


@BUFFERS
def test_unpickled_policies_and_placements_work(convert):
    env, observation = started()
    policy = baselines.make_policy("at-rest", Config())
    action = policy.predict(observation)[0]
    np.testing.assert_array_equal(out_of_band(policy, convert).predict(observation)[0], action)
    original = env.unwrapped.placement
    out_of_band(original, convert).waveguides[0] = 1
    assert original == env.unwrapped.placement


@pytest.mark.slow
def test_joblib_maps_a_large_batch_into_its_workers():
    envs = gym.make_vec(ENV_ID, 4096)
    envs.reset(seed=0)
    jobs = [joblib.delayed(lambda one: one.step(np.zeros(one.action_space.shape))[1])(envs)] * 2
    np.testing.assert_array_equal(joblib.Parallel(2)(jobs), [envs.step(rest(envs))[1]] * 2)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_state_is_plain_and_versioned(make):
    env = make(AUTO_ID, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    env.step(rest(env))
    names = [name for op, name, _ in pickletools.genops(pickle.dumps(env, 2)) if op.name == "GLOBAL"]
    assert [name.split()[1] for name in names if "pass_gym" in name] == [type(env).__name__]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).render(), env.render())
    with pytest.raises(ValueError, match="Upgrade"):
        env.__setstate__({**env.__getstate__(), "format_version": 99})
