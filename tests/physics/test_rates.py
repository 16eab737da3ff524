import numpy as np
import pytest
import twin
from reference_rates import CASES
from scipy import stats
from support import EVERY_EFFECT, rest, started

import pass_gym
from pass_gym import Config, Placement
from pass_gym._physics.bounds import array_rate, centralized_array, distributed_array
from pass_gym._physics.scatterers import pack_scatterers


@pytest.mark.parametrize(("settings", "waveguides", "antennas", "users", "expected"), CASES)
def test_reference_rates(settings, waveguides, antennas, users, expected):
    config, placement = Config(**settings), Placement(waveguides, antennas)
    ours = [function(config, placement, users) for function in (pass_gym.max_min_rate, pass_gym.tight_bound)]
    assert [*ours, pass_gym.loose_bound(config)] == pytest.approx(expected, abs=1e-8)
    assert twin.rate(config, placement, np.array(users)) == pytest.approx(expected[0], abs=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        EVERY_EFFECT,
        {"rician_factor_db": -3, "num_scatterers": 7},
        {"attenuation_db_per_m": 0.3},
        {"num_waveguides": 1, "num_users": 1, "antennas_per_waveguide": 1},
        {"num_waveguides": 6, "user_distribution": "random"},
        {"num_waveguides": 37, "antennas_per_waveguide": 19, "num_users": 17, "wavelength": 0.003},
    ],
)
def test_every_step_matches_the_twin(settings):
    env, _ = started(**settings)
    world = env.unwrapped
    env.action_space.seed(0)
    for _ in range(25):
        users, scatterers, before = world.users, world.scatterers, world.placement
        _, reward, _, _, info = env.step(env.action_space.sample())
        arguments = world.config, world.placement, users, scatterers
        rate, moves = twin.rate(*arguments), np.abs(world.placement.waveguides - before.waveguides)
        delay, energy = moves.max() / 2, moves.sum() * world.config.motor_energy_per_m
        expected = {"rate": rate, "delay": delay, "travel": moves.sum(), "energy": energy}
        assert info.pop("throughput") == pytest.approx((10 - delay) * rate, abs=1e-5)
        assert info == pytest.approx(expected, abs=1e-6)
        assert reward == pytest.approx(
            (1 - delay / 10) * rate - world.config.energy_weight * energy, abs=1e-6
        )
        assert pass_gym.tight_bound(*arguments) == pytest.approx(twin.tight_bound(*arguments), abs=1e-6)


def test_attenuation_is_in_decibels_of_power_per_metre():
    one = {"num_waveguides": 1, "antennas_per_waveguide": 1, "num_users": 1}
    configs = Config(**one), Config(**one, attenuation_db_per_m=0.1)
    clear, lossy = (2 ** pass_gym.max_min_rate(c, Placement([0], [[30]]), [[30, 0]]) - 1 for c in configs)
    assert 10 * np.log10(clear / lossy) == pytest.approx(3)


def test_users_at_one_spot_get_nothing():
    env, _ = started(options={"users": np.full((6, 2), 40.0)})
    assert 0 <= env.step(rest(env))[1] < 1e-6


@pytest.mark.parametrize("settings", [{}, EVERY_EFFECT])
def test_fixed_arrays_match_the_twin(settings):
    world = started(user_distribution="random", **settings)[0].unwrapped
    config, centralized = world.config, centralized_array(world.config)
    assert centralized.mean(axis=0) == pytest.approx([50, 50])
    assert np.ptp(centralized, axis=0) == pytest.approx([3 * 0.005, 15 * 0.005])
    for points in centralized, distributed_array(config, 3):
        expected = twin.zero_forcing_rate(
            config, twin.free_space(config, points, world.users, world.scatterers)
        )
        ours = array_rate(config, points, world.users, pack_scatterers(config, world.scatterers))
        assert len(points) == 64
        assert ours == pytest.approx(expected, abs=1e-6)


def test_scatterers_fill_a_ball_and_are_redrawn_and_shown():
    env, observation = started(rician_factor_db=3)
    drawn = []
    for _ in range(150):
        drawn.append(env.unwrapped.scatterers)
        shown = pass_gym.read_observation(env.unwrapped.config, observation).scatterers
        np.testing.assert_allclose(shown.offsets, drawn[-1].offsets, atol=1e-6)
        np.testing.assert_allclose(shown.gains, drawn[-1].gains, atol=1e-6)
        observation = env.step(rest(env))[0]
    radii = np.linalg.norm([one.offsets for one in drawn], axis=-1).ravel()
    gains = np.ravel([one.gains for one in drawn])
    assert stats.kstest((radii / 5) ** 3, "uniform").pvalue > 0.01
    assert stats.kstest(np.abs(gains) ** 2, "expon").pvalue > 0.01
    assert abs(gains.mean()) < 0.05


def test_location_error_is_uniform_in_a_disc():
    env, observation = started(location_error=2, mobility="static", options={"users": np.full((6, 2), 50.0)})
    errors = []
    for _ in range(150):
        errors.append(
            pass_gym.read_observation(env.unwrapped.config, observation).users - env.unwrapped.users
        )
        observation = env.step(rest(env))[0]
    assert stats.kstest((np.linalg.norm(errors, axis=-1).ravel() / 2) ** 2, "uniform").pvalue > 0.01
