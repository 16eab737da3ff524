import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
import twin_link
from support import AUTO_ID, ENV_ID, in_turns, started

SETTINGS = {"scenario": "warehouse", "rician_factor_db": 3, "location_error": 1}
LINKS = pytest.mark.parametrize("link", [{}, {"rate_model": in_turns}], ids=["built in", "rate_model"])


def parts(block):
    placement, scatterers = block.placement, block.scatterers
    return [
        *(block.users, placement.waveguides, placement.antennas, scatterers.offsets, scatterers.gains),
        *(block.channel, block.rates, block.delay),
    ]


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other)


def move(env):
    return np.full(env.action_space.shape, 0.3)


def batch(**options):
    envs = gym.make_vec(ENV_ID, 3, **SETTINGS, **options)
    envs.reset(seed=0)
    return envs


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("settings", [{}, SETTINGS])
def test_it_is_the_block_that_earned_the_reward(env_id, settings):
    assert gym.make(env_id, **settings).unwrapped.last_block is None
    env, _ = started(0, env_id, **settings)
    world = env.unwrapped
    assert world.last_block is None
    users, scatterers = world.users, world.scatterers
    info, block = env.step(move(env))[4], world.last_block
    np.testing.assert_array_equal(block.users, users)
    assert not np.array_equal(world.users, users)
    assert (block.placement, block.delay, type(block.delay)) == (world.placement, info["delay"], float)
    assert (block.scatterers is None) == (scatterers is None)
    expected = twin_link.channel(world.config, world.placement, users, scatterers)
    np.testing.assert_allclose(block.channel, expected, rtol=1e-7)
    assert block.rates == pytest.approx([info["rate"]] * len(users))
    env.reset()
    assert world.last_block is None


@LINKS
def test_it_is_a_copy(link):
    env, _ = started(**SETTINGS, **link)
    env.step(move(env))
    block = env.unwrapped.last_block
    expected = copy.deepcopy(parts(block))
    for array in parts(env.unwrapped.last_block)[:-1]:
        array[...] = 0
    assert_same(parts(env.unwrapped.last_block), expected)
    env.step(move(env))
    assert_same(parts(block), expected)


@LINKS
def test_a_batch_has_a_row_for_each_env(link):
    envs = batch(**link)
    assert envs.last_block is None
    envs.step(move(envs))
    for w in range(3):
        env, _ = started(w, **SETTINGS, **link)
        env.step(move(env))
        assert_same([part[w] for part in parts(envs.last_block)], parts(env.unwrapped.last_block))
        assert_same(parts(envs.get_attr("last_block")[w]), parts(env.unwrapped.last_block))


@LINKS
def test_envs_that_were_reset_have_rows_of_nan(link):
    envs = batch(**link)
    envs.step(move(envs))
    before = parts(envs.last_block)
    envs.reset(options={"reset_mask": np.array([False, True, False])})
    after = parts(envs.last_block)
    assert all(np.isnan(part[1]).all() for part in after)
    assert_same([part[::2] for part in after], [part[::2] for part in before])
    assert [block is None for block in envs.get_attr("last_block")] == [False, True, False]


@LINKS
def test_an_autoreset_keeps_it_only_in_the_same_step(link):
    endless, same, following = (
        batch(max_episode_steps=steps, autoreset_mode=mode, **link)
        for steps, mode in ((-1, "NextStep"), (2, "SameStep"), (2, "NextStep"))
    )
    for envs in (endless, same, following) * 2:
        envs.step(move(envs))
    for envs in same, pickle.loads(pickle.dumps(same)), following:
        assert_same(parts(envs.last_block), parts(endless.last_block))
    assert same.last_block.placement != same.placement
    for envs in same, following:
        envs.step(move(envs))
    assert same.last_block.placement == same.placement
    assert following.last_block is None


@LINKS
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_has_it_and_walks_on_alike(link, duplicate):
    env, _ = started(**SETTINGS, **link, mobility="random-waypoint", block_duration=2)
    assert duplicate(env).unwrapped.last_block is None
    env.step(move(env))
    other = duplicate(env)
    for _ in range(20):
        assert_same(parts(other.unwrapped.last_block), parts(env.unwrapped.last_block))
        for one in env, other:
            one.step(move(one))
