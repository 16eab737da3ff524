"""Shares, state and controls reach the right user, however the two wrappers are nested."""

import functools

import gymnasium as gym
import numpy as np
import pytest
import twin_wrappers
from gymnasium import wrappers as single
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from gymnasium.wrappers import vector
from sample_tasks import ROOM
from support import ENV_ID

from pass_gym._settings.entries import entries_of
from pass_gym.wrappers import DelayRamp, FollowUsers, RelativeObservation

COUNT, STEPS = 2, 3
SETTINGS = {"config": ROOM, "user_speed": 2, "max_episode_steps": STEPS}  # the users overtake each other


def wrap(env, wrappers):
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def plain():
    return gym.make(f"pass_gym:{ENV_ID}", **SETTINGS)


def batch(kind, inside, outside):
    if kind == "native":
        return wrap(gym.make_vec(ENV_ID, COUNT, **SETTINGS), inside + outside)
    return wrap(kind([lambda: wrap(plain(), inside)] * COUNT), outside)


def nested(order, sort):
    """Innermost first."""
    relative = functools.partial(RelativeObservation, sort=sort)
    return [FollowUsers, relative] if order == "shares inside" else [relative, FollowUsers]


def in_the_envs_order(config, observation, action):
    ranks = twin_wrappers.order_of(config, observation).argsort()
    budget, shares, controls = np.split(action, [1, 1 + config.num_users])
    return np.r_[
        budget, shares[ranks], twin_wrappers.rearranged(entries_of(config).controls, controls, ranks)
    ]


@functools.cache
def by_the_twins(sort):
    """Actions, and the observations and rewards that they bring, over a restart. Each is [step, env]."""
    envs = SyncVectorEnv([plain] * COUNT)
    config = envs.envs[0].unwrapped.config
    all_actions = np.random.default_rng(0).uniform(-1, 1, (2 * STEPS, COUNT, 8))
    observations, _ = envs.reset(seed=1)
    shown, rewards = [], []
    orders = set()
    for actions in all_actions:
        wholes = []
        for observation, action in zip(observations, actions, strict=True):
            orders.add(tuple(twin_wrappers.order_of(config, observation)))
            own = in_the_envs_order(config, observation, action) if sort else action
            wholes.append(twin_wrappers.following(config, observation, own)[0])
        observations, reward, *_ = envs.step(np.array(wholes))
        shown.append([twin_wrappers.relative(config, one, sort) for one in observations])
        rewards.append(reward)
    assert orders & {(1, 2, 0), (2, 0, 1)}  # only these differ from their inverses
    return all_actions, shown, rewards


def assert_plays_as_the_twins(envs, sort, scale=1):
    envs.reset(seed=1)
    for actions, shown, rewards in zip(*by_the_twins(sort), strict=True):
        observations, earned, *_ = envs.step(scale * actions)
        np.testing.assert_allclose(observations, shown, atol=1e-4)
        np.testing.assert_allclose(earned, rewards, rtol=1e-4)
    envs.close()


each_order = pytest.mark.parametrize("order", ["shares inside", "shares outside"])
each_sort = pytest.mark.parametrize("sort", [True, False])


@each_order
@each_sort
@pytest.mark.parametrize(
    ("kind", "inside"),
    [("native", 0), (SyncVectorEnv, 0), (SyncVectorEnv, 1), (SyncVectorEnv, 2), (AsyncVectorEnv, 1)],
)
def test_the_wrappers_may_be_inside_a_batch_or_outside(order, sort, kind, inside):
    wrappers = nested(order, sort)
    assert_plays_as_the_twins(batch(kind, wrappers[:inside], wrappers[inside:]), sort)


@each_order
@each_sort
@pytest.mark.parametrize("inside", range(5))
def test_other_wrappers_may_stand_between(order, sort, inside):
    first, last = nested(order, sort)
    statistics = single.RecordEpisodeStatistics if inside > 1 else vector.RecordEpisodeStatistics
    wrappers = [first, statistics, functools.partial(DelayRamp, steps=0), last]
    assert_plays_as_the_twins(batch(SyncVectorEnv, wrappers[:inside], wrappers[inside:]), sort)


def test_a_wrapper_between_may_change_all_entries_of_the_action_alike():
    doubled = functools.partial(single.RescaleAction, min_action=np.float32(-2), max_action=np.float32(2))
    wrappers = [FollowUsers, doubled, single.ClipAction, RelativeObservation]
    assert_plays_as_the_twins(batch(SyncVectorEnv, wrappers, []), sort=True, scale=2)


def test_a_ready_id_is_such_a_nest():
    for mode in "sync", "vector_entry_point":
        assert_plays_as_the_twins(gym.make_vec("MovableWaveguidePASS-Hall-v0", COUNT, mode, **SETTINGS), True)


@pytest.mark.parametrize(
    "space",
    [gym.spaces.Discrete(3), gym.spaces.MultiDiscrete([3] * 8), gym.spaces.Box(0, np.arange(1, 9), (8,))],
)
def test_an_action_whose_entries_cannot_change_places_is_refused(space):
    env = single.TransformAction(FollowUsers(plain()), lambda _: np.zeros(8), space)
    with pytest.raises(ValueError, match="cannot find the shares"):
        RelativeObservation(env)
    assert RelativeObservation(env, sort=False).action_space == space


def mirrored(env):
    return single.TransformObservation(env, np.negative, env.observation_space)


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ([mirrored, RelativeObservation], []),
        ([mirrored, FollowUsers, RelativeObservation], []),
        ([mirrored, RelativeObservation, FollowUsers], []),
        ([mirrored, RelativeObservation], [FollowUsers]),
        ([FollowUsers, mirrored], [RelativeObservation]),
        ([mirrored], [RelativeObservation, FollowUsers]),
    ],
)
def test_users_whom_an_inner_wrapper_shows_in_another_order_get_no_wrong_share(inside, outside):
    envs = batch(SyncVectorEnv, inside, outside)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="would reach the wrong users"):
        envs.step(np.zeros(envs.action_space.shape))


def test_such_a_wrapper_does_no_harm_if_the_action_has_nothing_for_each_user():
    env = RelativeObservation(mirrored(gym.make(ENV_ID, scenario="hall")))
    env.reset(seed=0)
    assert env.step(np.zeros(21))[1] > 0


def test_a_batch_whose_envs_sort_and_do_not_is_refused():
    envs = SyncVectorEnv([lambda sort=sort: RelativeObservation(plain(), sort) for sort in (True, False)])
    with pytest.raises(ValueError, match="different wrappers"):
        FollowUsers(envs)
