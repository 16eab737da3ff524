import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import ENV_ID, EVERY_EFFECT, rest, started, tracks

import pass_gym

MODELS = ["relocating", "static", "random-waypoint", "gauss-markov"]


def scenes(count, steps=0, **settings):
    envs = gym.make_vec(ENV_ID, count, **settings)
    observations, _ = envs.reset(seed=0)
    for _ in range(steps):
        observations = envs.step(rest(envs))[0]
    return pass_gym.read_observation(envs.config, observations)


@pytest.mark.parametrize("mobility", MODELS)
@pytest.mark.parametrize(("distribution", "across"), [("horizontal", 1), ("vertical", 0)])
def test_strip_users_never_leave_their_strip(mobility, distribution, across):
    users = tracks(300, mobility=mobility, user_distribution=distribution, dwell_time=60)
    assert np.abs(users[..., across] - 50).max() <= 0.05 + 1e-12
    assert np.ptp(users[..., 1 - across]) > 30


def test_random_users_are_uniform():
    users = scenes(500, mobility="static", user_distribution="random", size_x=160, size_y=20).users
    assert stats.kstest((users / (160, 20)).ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(("count", "sizes"), [(1, [1]), (3, [1, 1, 1]), (6, [1, 2, 3]), (12, [2, 4, 6])])
def test_hotspots_share_users_one_two_three(count, sizes):
    users = tracks(400, num_users=count, dwell_time=100)
    together = np.linalg.norm(users[:, :, None] - users[:, None], axis=-1).max(axis=0) <= 1 + 1e-9
    assert together.sum(axis=1).tolist() == np.repeat(sizes, sizes).tolist()


def test_relocating_users_stay_mill_about_and_walk():
    users = tracks(8000, block_duration=1, dwell_time=100, user_distribution="random", user_speed=1.5)[:, 0]
    steps = np.linalg.norm(np.diff(users, axis=0), axis=-1)
    assert 0 < steps.min() <= steps.max() <= 1.5 + 1
    walking = np.flatnonzero(np.isclose(steps, 1.5))
    stays = [(first, last) for first, last in itertools.pairwise(walking) if last - first > 5]
    lengths = [last - first for first, last in stays]
    assert 50 <= min(lengths) < 65
    assert 135 < max(lengths) < 156
    assert np.median([np.ptp(users[first + 3 : last - 2], axis=0).max() for first, last in stays]) <= 1


def test_episodes_start_in_the_steady_state():
    first, later = (scenes(3000, steps, user_distribution="random", dwell_time=200) for steps in (0, 60))
    mean_walk = 52.14  # between two uniform points of a 100 m square
    for scene in first, later:
        assert scene.velocities.any(axis=-1).mean() == pytest.approx(mean_walk / (mean_walk + 200), abs=0.01)
    assert stats.ks_2samp(first.rest_times.ravel(), later.rest_times.ravel()).pvalue > 0.01


def test_speeds_of_the_other_models():
    assert not np.ptp(tracks(5, mobility="static"), axis=0).any()
    waypoint, markov = (scenes(1500, 5, mobility=m, user_speed=2).velocities for m in MODELS[2:])
    np.testing.assert_allclose(np.linalg.norm(waypoint, axis=-1), 2, atol=1e-5)
    assert np.linalg.norm(markov, axis=-1).mean() == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize("mobility", MODELS)
def test_a_seed_fixes_the_tracks_whatever_else_changes(mobility):
    expected = tracks(40, 7, mobility=mobility, dwell_time=30)
    env, _ = started(7, mobility=mobility, initial_layout="dense", num_waveguides=11, **EVERY_EFFECT)
    for users in expected:
        np.testing.assert_array_equal(env.unwrapped.users, users)
        env.step(env.action_space.sample())
    assert not np.array_equal(expected, tracks(40, 8, mobility=mobility, dwell_time=30))


class Marching:
    def reset(self, config, users, rng):
        self.velocity = np.array([rng.uniform(0.1, 0.2), 0])
        return users / 2, np.tile(self.velocity, (len(users), 1))

    def step(self, config, users, rng):
        return users + self.velocity * config.block_duration, np.tile(self.velocity, (len(users), 1))


def test_a_model_of_ones_own_is_seeded_and_copied_for_each_env():
    singles = [tracks(4, seed, mobility=Marching()) for seed in (0, 1)]
    steps = np.diff(singles, axis=1)[..., 0]
    assert steps[0] == pytest.approx(steps[0, 0, 0])
    assert 1 <= steps[0, 0, 0] != steps[1, 0, 0] <= 2
    np.testing.assert_allclose(scenes(2, 3, mobility=Marching()).users, np.array(singles)[:, 3], atol=1e-5)


def test_a_model_that_leaves_the_region_is_named_and_changes_nothing():
    env, _ = started(mobility=Marching(), block_duration=1000)
    before = env.unwrapped.placement
    with pytest.raises(ValueError, match=r"mobility model's positions: user 0 .* outside"):
        env.step(np.ones(81))
    assert env.unwrapped.placement == before
