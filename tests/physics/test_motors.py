import itertools

import numpy as np
import pytest
import twin
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize
from support import AUTO_ID, ENV_ID, configs, rest, started

import pass_gym
from pass_gym import Config, Placement
from pass_gym._settings.config import has_functions, movable_mask

NO_ROOM_TO_SPARE = Config(size_y=127.75, min_waveguide_gap=127.75 / 15, movable_waveguides=9)


@settings(max_examples=250)
@given(configs(), st.integers(0, 2**32), st.sampled_from([ENV_ID, AUTO_ID]))
@example(NO_ROOM_TO_SPARE, 0, ENV_ID)
def test_any_action_in_any_config_keeps_the_laws(config, seed, env_id):
    (env, observation), rng = started(seed, env_id, config=config), np.random.default_rng(seed)
    assert observation in env.observation_space
    for _ in range(6):
        size, before = env.action_space.shape, env.unwrapped.placement
        extreme = rng.choice([-np.inf, -1, 0, 1e-300, 1, 1e30], size)
        action = np.where(rng.random(size) < rng.random(), extreme, rng.uniform(-1, 1, size))
        observation, reward, terminated, _, info = env.step(action)
        after, allowed = env.unwrapped.placement, np.clip(action[0], 0, 1) * config.block_duration
        moves = np.abs(after.waveguides - before.waveguides)
        assert twin.is_feasible(config, after)
        assert 0 <= info["delay"] <= allowed * (1 + 1e-12)
        assert moves.max() <= info["delay"] * config.waveguide_speed + 1e-9
        assert not moves[~movable_mask(config)].any()
        if config.antenna_speed is not None:
            assert (
                np.abs(after.antennas - before.antennas).max() <= info["delay"] * config.antenna_speed + 1e-9
            )
        assert observation in env.observation_space
        assert not terminated
        assert 0 <= reward < np.inf
        block = env.unwrapped.last_block
        assert np.isfinite(block.channel).all()
        assert 0 <= block.rates.min() <= block.rates.max() < np.inf
        assert not twin.in_a_box(config, block.users).any()
        if not has_functions(config):
            assert info["rate"] <= pass_gym.tight_bound(config, after, block.users, block.scatterers) + 1e-9
            assert config.rician_factor_db is not None or info["rate"] <= pass_gym.loose_bound(config) + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_an_infeasible_request_goes_to_the_nearest_feasible_placement(seed):
    env, _ = started(
        num_waveguides=7, size_y=12, min_waveguide_gap=1.5, movable_waveguides=[0, 1, 2, 4, 5, 6]
    )
    action, before = (
        np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape),
        env.unwrapped.placement,
    )
    action[0] = 0.2
    request = before.waveguides + action[1:8] * 4
    nearest = optimize.minimize(
        lambda y: ((y - request) ** 2).sum(),
        before.waveguides,
        bounds=[(6, 6) if n == 3 else (0, 12) for n in range(7)],
        constraints={"type": "ineq", "fun": lambda y: np.diff(y) - 1.5},
        tol=1e-12,
    )
    env.step(action)
    np.testing.assert_allclose(env.unwrapped.placement.waveguides, nearest.x, atol=1e-5)


def test_the_action_means_what_the_table_says():
    env, _ = started(num_waveguides=2, antennas_per_waveguide=2, num_users=1)
    info = env.step(np.array([0.5, 0.4, -3, 0.5, -0.5, 0, 1]))[4]
    assert env.unwrapped.placement == Placement([4, 90], [[25, 75], [50, 100]])
    assert (info["delay"], info["travel"]) == (5, 14)
    assert env.step(np.array([-0.1, 1, -1, 0, 1, 0, 1]))[4]["delay"] == 0


def test_motorised_antennas_count_in_the_delay():
    env, _ = started(num_waveguides=1, antennas_per_waveguide=1, num_users=1, antenna_speed=0.5)
    assert env.step(np.array([0.8, 0.1, 1]))[4]["delay"] == pytest.approx(8)
    assert env.unwrapped.placement.antennas[0, 0] == pytest.approx(54)
    env.step(rest(env))
    assert env.unwrapped.placement.antennas[0, 0] == pytest.approx(54)


@pytest.mark.parametrize("antenna_speed", [None, 3])
def test_action_for_arrives_in_the_least_time(antenna_speed):
    env, _ = started(antenna_speed=antenna_speed)
    world, rng = env.unwrapped, np.random.default_rng(0)
    target = Placement(10 + 0.5 * np.arange(16), np.sort(rng.uniform(0, 100, (16, 4))))
    delays = [
        env.step(pass_gym.action_for(world.config, world.placement, target))[4]["delay"] for _ in range(5)
    ]
    assert delays == pytest.approx([10, 10, 10, 10, (100 - 17.5) / 2 - 40])
    np.testing.assert_allclose(world.placement.waveguides, target.waveguides, atol=1e-10)
    np.testing.assert_allclose(world.placement.antennas, target.antennas, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_antennas_go_to_the_nearest_free_positions_on_a_pitch(seed):
    env, _ = started(num_waveguides=1, antennas_per_waveguide=3, num_users=1, size_x=10, antenna_pitch=1.5)
    targets = np.sort(np.random.default_rng(seed).uniform(6, 10, 3))
    env.step(np.r_[0, 0, targets / 5 - 1])
    nearest = min(itertools.combinations(1.5 * np.arange(7), 3), key=lambda x: ((x - targets) ** 2).sum())
    assert env.unwrapped.placement.antennas[0] == pytest.approx(nearest)


def test_motorised_antennas_move_by_whole_pitches():
    one = {"num_waveguides": 1, "antennas_per_waveguide": 1, "num_users": 1}
    env, _ = started(**one, antenna_speed=0.5, antenna_pitch=2)
    assert [env.step(np.array([budget, 0, 1]))[4]["delay"] for budget in (0.39, 0.4, 1)] == [0, 4, 8]
    assert env.unwrapped.placement.antennas[0, 0] == 56
