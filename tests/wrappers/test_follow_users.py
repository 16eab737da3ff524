"""`FollowUsers` and `RelativeObservation` against their twins."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import twin
import twin_wrappers
from hypothesis import given, settings
from sample_tasks import Tanks
from support import AUTO_ID, ENV_ID, configs, started

from pass_gym import Placement
from pass_gym.wrappers import AimedAntennas, DiscreteMoves, FollowUsers, RelativeObservation

ROOMS = {
    "hall": {},
    "boxes": {"scenario": "warehouse"},
    "fixed": {"waveguide_speed": 0},
    "partly fixed": {"movable_waveguides": [0, 1, 3]},
    "slots": {"users_per_slot": 1},
    "pitch": {"antenna_pitch": 0.0213},
    "fast motors": {"antenna_speed": 1e6},
    "multipath": {"rician_factor_db": 5},
    "location error": {"location_error": 8},
    "one user": {"num_users": 1},
    "more users than waveguides": {"scenario": "crowd"},
    "as many users as waveguides": {"num_users": 4},
    "resting users": {"user_speed": 0},
    "low and wide": {"height": 0.1, "size_y": 400},
    "task": {"task": Tanks(), "num_users": 3},
}
each_room = pytest.mark.parametrize("room", ROOMS.values(), ids=ROOMS)
STILL = {"scenario": "hall", "mobility": "static", "waveguide_speed": 100}


def agreements(config, placement, targets):
    """For each waveguide: 1 if its antennas are in phase at its target."""
    parts = np.diagonal(twin.elements(config, placement, targets), axis1=0, axis2=2)
    return np.abs(parts.sum(axis=0)) / np.abs(parts).sum(axis=0)


@each_room
def test_a_step_is_the_twins_and_leaves_the_antennas_in_phase(room):
    plain, observation = started(**{"scenario": "hall", **room})
    config, rng = plain.unwrapped.config, np.random.default_rng(0)
    for _ in range(12):
        env = FollowUsers(copy.deepcopy(plain))
        action = rng.uniform(-1.5, 1.5, env.action_space.shape)
        action[0] = rng.choice([0.01, 0.2, 0.9, 1.5] if config.antenna_speed else [-0.5, 0, 0.01, 0.2, 1.5])
        whole, targets = twin_wrappers.following(config, observation, action)
        observation, reward, *_, info = plain.step(whole)
        _, own_reward, *_, own_info = env.step(action)
        placement, expected = env.unwrapped.placement, plain.unwrapped.placement
        np.testing.assert_allclose(placement.waveguides, expected.waveguides, atol=1e-8)
        np.testing.assert_allclose(placement.antennas, expected.antennas, atol=1e-8)
        assert (own_reward, own_info) == (pytest.approx(reward, 1e-4), pytest.approx(info, 1e-4))
        pitch = config.antenna_pitch
        np.testing.assert_allclose(
            placement.antennas.mean(axis=1), targets[:, 0], atol=0.4 if pitch else 0.05
        )
        found = agreements(config, placement, targets)
        assert np.median(found) > 0.97 if pitch else found.min() > 0.9999


@each_room
@pytest.mark.parametrize("sort", [True, False])
def test_the_relative_observation_is_the_twins(room, sort):
    plain, observation = started(**{"scenario": "hall", **room})
    env = RelativeObservation(plain, sort)
    for action in np.random.default_rng(0).uniform(-1, 1, (8, *plain.action_space.shape)):
        shown = env.observation(observation)
        assert shown in env.observation_space
        expected = twin_wrappers.relative(plain.unwrapped.config, observation, sort)
        np.testing.assert_allclose(shown, expected, atol=2e-6)
        observation = plain.step(action)[0]


@settings(max_examples=25)
@given(configs())
def test_every_action_is_feasible_and_every_observation_is_in_its_space_in_every_room(config):
    env = RelativeObservation(FollowUsers(gym.make(ENV_ID, config=config)))
    env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1.5, 1.5, (3, *env.action_space.shape)):
        observation, reward, *_ = env.step(action)
        assert np.isfinite(reward)
        assert observation in env.observation_space
        assert twin.is_feasible(config, env.unwrapped.placement)


@pytest.mark.parametrize(
    ("count", "shares", "owners"),
    [
        (4, [0, 0], [1, 1, 0, 0]),
        (4, [np.log(3) / 2, 0], [1, 0, 0, 0]),
        (4, [-1, 1], [1, 1, 1, 1]),
        # The border lies on a waveguide's point, or just beside it.
        (1, [0, 0], [0]),
        (3, [0.3, 0.3], [1, 0, 0]),
        (3, [0.3, 0.3001], [1, 1, 0]),
        (4, [np.log(7) / 4, -np.log(7) / 4], [0, 0, 0, 0]),
        # Beyond the bounds, nothing changes.
        (4, [5, 1], [1, 1, 0, 0]),
        (4, [-1, -np.inf], [1, 1, 0, 0]),
        (4, [np.inf, np.inf], [1, 1, 0, 0]),
        (4, [np.inf, -np.inf], [0, 0, 0, 0]),
    ],
)
def test_the_waveguides_are_dealt_out_from_the_lowest_user_up(count, shares, owners):
    users = np.array([[10.0, 30.0], [25.0, 8.0]])
    env, _ = started(options={"users": users}, num_waveguides=count, users_per_slot=1, **STILL)
    FollowUsers(env).step([np.inf, *shares])
    placement = env.unwrapped.placement
    np.testing.assert_allclose(placement.antennas.mean(axis=1), users[owners, 0], atol=0.02)
    for owner in set(owners):  # they stand side by side over their user
        assert placement.waveguides[np.equal(owners, owner)].mean() == pytest.approx(
            users[owner, 1], abs=1e-3
        )


def test_users_at_the_same_y_keep_the_envs_order():
    env, _ = started(options={"users": [[30, 20], [10, 20]]}, **STILL)
    RelativeObservation(FollowUsers(env)).step([0, np.log(3) / 2, 0])
    np.testing.assert_allclose(env.unwrapped.placement.antennas.mean(axis=1), [30, 30, 30, 10], atol=0.02)


@pytest.mark.parametrize(("budget", "metres"), [(-np.inf, 0), (0, 0), (0.25, 5), (1, 20), (np.inf, 20)])
def test_a_waveguide_goes_as_far_as_the_budget_allows(budget, metres):
    options = {"users": [[10, 35]], "placement": Placement([2], [[20]])}
    env, _ = started(options=options, scenario="starter")
    info = FollowUsers(env).step([budget, 0])[4]
    assert env.unwrapped.placement.waveguides[0] == pytest.approx(2 + metres)
    assert info["delay"] == pytest.approx(metres / 2)


def test_slow_antennas_stay_in_phase_on_their_way_to_their_user():
    options = {"users": [[30, 21]], "placement": Placement([20], [[5, 5.01, 5.02, 5.03]])}
    room = {"antennas_per_waveguide": 4, "mobility": "static", "antenna_speed": 1}
    env, _ = started(options=options, scenario="starter", **room)
    bare = env.unwrapped
    for step in range(1, 4):
        FollowUsers(env).step([0.2, 0])
        assert bare.placement.antennas.mean() == pytest.approx(5 + 2 * step, abs=0.2)
        assert agreements(bare.config, bare.placement, bare.users) > 1 - 1e-6


def follower(**settings):
    return FollowUsers(started(scenario="hall", **settings)[0])


# In these rooms two different actions, or two different observations, have the same size.
LIKE_THE_PLAIN_ACTION = {"num_waveguides": 1, "antennas_per_waveguide": 1, "users_per_slot": 1}
LIKE_THE_AUTO_ACTION = {"num_users": 4}
LIKE_THE_PLAIN_OBSERVATION = {"antennas_per_waveguide": 6}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AimedAntennas(gym.make(AUTO_ID)), "needs the action of MovableWaveguidePASS-v0"),
        (lambda: FollowUsers(AimedAntennas(gym.make(ENV_ID))), "FollowUsers needs the action"),
        (lambda: FollowUsers(follower(**LIKE_THE_PLAIN_ACTION)), "FollowUsers needs the action"),
        (lambda: AimedAntennas(follower(**LIKE_THE_PLAIN_ACTION)), "AimedAntennas needs the action"),
        (lambda: DiscreteMoves(follower(**LIKE_THE_AUTO_ACTION)), "DiscreteMoves needs the action"),
        (lambda: RelativeObservation(RelativeObservation(follower(**LIKE_THE_PLAIN_OBSERVATION))), "second"),
        (lambda: FollowUsers(gym.make("Pendulum-v1")), "needs a pass-gym env"),
        (lambda: follower().step(np.zeros(21)), r"shape \(3,\)"),
        (lambda: follower().step([0, np.nan, 0]), "contains NaN"),
    ],
)
def test_misuse_names_the_mend(make, message):
    with pytest.raises(ValueError, match=message):
        make()
