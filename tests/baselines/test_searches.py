import itertools

import numpy as np
import pytest
import twin
import twin_search
from hypothesis import example, given, settings
from scipy.stats import qmc
from support import configs, started

from pass_gym import Config, Placement, max_min_rate
from pass_gym._settings.config import movable_mask
from pass_gym.baselines import refined_search, single_user_search, two_scale_search

DENSE, SPARSE = 46.25 + 0.5 * np.arange(16), np.linspace(0, 100, 16)


def draws(count, users):
    return 100 * qmc.Sobol(2 * users, seed=0).random(count).reshape(count, users, 2)


def rates(search, config, users, **options):
    return np.array([max_min_rate(config, search(config, one, **options), one) for one in users])


@pytest.mark.parametrize(
    ("users", "waveguides", "paper", "tolerance"),
    [
        (1, None, 18.56, 0.05),
        (1, DENSE, 16.02, 0.2),
        (1, SPARSE, 16.56, 0.2),
        (6, None, 13.47, 0.2),
        (6, DENSE, 11.62, 0.2),
        (6, SPARSE, 12.75, 0.2),
    ],
)
def test_table_two(users, waveguides, paper, tolerance):
    search = single_user_search if users == 1 else two_scale_search
    found = rates(search, Config(num_users=users), draws(1024, users), fixed_waveguides=waveguides)
    assert found.mean() == pytest.approx(paper, abs=tolerance)
    assert found.std() / np.sqrt(len(found)) < tolerance / 3


@pytest.mark.parametrize(
    ("users", "ours", "theirs"),
    [(1, single_user_search, twin_search.single_user), (6, two_scale_search, twin_search.two_scale)],
)
def test_the_algorithms_find_what_their_twins_find(users, ours, theirs):
    config = Config(num_users=users)
    differences = rates(ours, config, draws(16, users)) - rates(theirs, config, draws(16, users))
    assert np.median(np.abs(differences)) < 0.01  # a near tie, broken otherwise, sends a few elsewhere
    assert abs(differences.mean()) < 0.03


@pytest.mark.parametrize("effects", [{}, {"rician_factor_db": 0}, {"attenuation_db_per_m": 0.08}])
def test_algorithm_one_against_brute_force(effects):
    world = started(num_waveguides=1, antennas_per_waveguide=2, num_users=1, **effects)[0].unwrapped
    config, users, scatterers = world.config, world.users, world.scatterers
    found = single_user_search(config, users, scatterers=scatterers)
    grid = users[0, 0] + np.linspace(-0.05, 0.05, 400) - (0.93 if config.attenuation_db_per_m else 0)
    gains = twin.elements(
        config, Placement(np.full(200, users[0, 1]), grid.reshape(200, 2)), users, scatterers
    ).ravel()
    best = (np.abs(gains[:, None] + gains) ** 2)[np.abs(grid[:, None] - grid) >= 0.005].max()
    brute_force = np.log2(1 + twin.power_over_noise(config) * best)
    assert twin.rate(config, found, users, scatterers) == pytest.approx(
        brute_force, abs=0.02 if scatterers else 1e-3
    )


def test_algorithm_two_against_brute_force():
    config = Config(num_waveguides=2, antennas_per_waveguide=1, num_users=2, size_x=20, size_y=20, height=3)
    users, axis = np.array([[4.0, 5.0], [15.0, 13.0]]), np.linspace(0, 20, 41)
    points = np.array(list(itertools.product(axis, axis)))
    a, b = twin.elements(config, Placement(points[:, 1], points[:, :1]), users)[:, 0].T
    power = np.abs(a) ** 2 + np.abs(b) ** 2
    snr = np.abs(np.outer(a, b) - np.outer(b, a)) ** 2 / (power[:, None] + power)  # 1 / tr of a 2 × 2 inverse
    brute_force = np.log2(1 + twin.power_over_noise(config) * snr.max())
    for search in two_scale_search, refined_search:
        assert twin.rate(config, search(config, users), users) == pytest.approx(brute_force, abs=0.05)


def test_the_searches_use_the_scatterers_and_the_loss():
    config, users = Config(attenuation_db_per_m=0.5), draws(16, 6)
    blind = [max_min_rate(config, two_scale_search(Config(), one), one) for one in users]
    assert rates(two_scale_search, config, users).mean() > np.mean(blind) + 1
    world = started(rician_factor_db=0)[0].unwrapped
    found = (
        two_scale_search(world.config, world.users, scatterers=known) for known in (world.scatterers, None)
    )
    knowing, unknowing = (twin.rate(world.config, one, world.users, world.scatterers) for one in found)
    assert knowing > unknowing + 0.5


def test_refined_search_beats_algorithm_two():
    refined, papers = (
        rates(search, Config(), draws(128, 6)) for search in (refined_search, two_scale_search)
    )
    assert refined.mean() >= 13.8
    assert (refined >= papers).all()


@settings(max_examples=60)
@given(configs())
@example(  # so crowded that the fine stage leaves a waveguide too near a fixed one
    Config(
        num_waveguides=4,
        antennas_per_waveguide=1,
        num_users=1,
        size_x=1,
        size_y=1,
        height=0.5,
        min_waveguide_gap=0.3,
        movable_waveguides=(0, 1),
    )
)
def test_every_search_returns_a_feasible_placement(config):
    world = started(config=config)[0].unwrapped
    fixed = ~movable_mask(config)
    for search in [two_scale_search, refined_search] + [single_user_search] * (config.num_users == 1):
        found = search(config, world.users, scatterers=world.scatterers)
        assert twin.is_feasible(config, found)
        np.testing.assert_allclose(found.waveguides[fixed], world.placement.waveguides[fixed], atol=1e-9)


@pytest.mark.parametrize("count", [1, 3, 6])
def test_as_many_users_as_waveguides(count):
    config, users = Config(num_waveguides=count, num_users=count), draws(8, count)
    one_each = np.log2(1 + 1e12 * (0.01 / (4 * np.pi)) ** 2 * 4 / 100 / count)
    assert rates(two_scale_search, config, users).mean() > one_each - 0.4


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="serves one user, but num_users=6"):
        single_user_search(Config(), draws(1, 6)[0])
    for options, message in [
        ({"fixed_waveguides": SPARSE[::-1]}, "ascending"),
        ({"fine_points": 1}, "fine_points"),
        ({"tolerance": float("nan")}, "tolerance"),
    ]:
        with pytest.raises(ValueError, match=message):
            two_scale_search(Config(), draws(1, 6)[0], **options)
