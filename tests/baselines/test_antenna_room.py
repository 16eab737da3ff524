"""Wide gaps and many antennas cost every search only what the geometry costs."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import twin
from support import started

from pass_gym import Config, draw_room, focus, user_rates
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym.baselines import make_policy, refined_search, single_user_search, two_scale_search
from pass_gym.baselines._figures import measures

LINKS = {
    "paper": {"obstacles": (), "users_per_slot": None},
    "slots and boxes": {"users_per_slot": 2, "num_users": 4, "power_allocation": "equal"},
    "pitch": {"obstacles": (), "users_per_slot": None, "antenna_pitch": 0.01},
    "motors": {"obstacles": (), "users_per_slot": None, "antenna_speed": 500.0},
    "one user": {"obstacles": (), "users_per_slot": None, "num_users": 1},
}
CASES = [
    *((search, link) for search in ("at-rest", "sparse-fpw") for link in LINKS),
    *((search, "paper") for search in ("two-scale", "delay-aware", "two-timescale", "lookahead")),
    *((search, link) for search in ("cross-entropy", "refined") for link in ("paper", "pitch")),
    ("single-user", "one user"),
]
ROOMS = 4


@functools.cache
def rooms(link):
    settings = {"mobility": "static", "waveguide_speed": 500, "num_waveguides": 4, **LINKS[link]}
    return [draw_room(seed, antennas_per_waveguide=4, **settings) for seed in range(ROOMS)]


def rate(search, config):
    env, observation = started(1_000_000, config=config)
    world = env.unwrapped
    if search == "refined":
        found = refined_search(config, world.users)
    else:
        options = {"rounds": 6} if search == "cross-entropy" else {}
        env.step(make_policy(search, config, **options).predict(observation)[0])
        found = world.placement
    assert twin.is_feasible(config, found)
    return user_rates(config, found, world.users).min()


@functools.cache
def rates(search, link, **changes):
    return np.array([rate(search, replace(room, **changes)) for room in rooms(link)])


def cost_of_geometry(height, count, gap):
    """In bit/s/Hz, for the user who loses most: one right under the middle of antennas that are in phase."""
    offsets = (np.arange(count) - (count - 1) / 2) * gap
    return -2 * np.log2(np.mean(height / np.hypot(height, offsets)))


@pytest.mark.parametrize(("search", "link"), CASES)
def test_a_wider_gap_costs_only_what_the_geometry_costs(search, link):
    for gap in 0.05, 0.3, 1.0:
        costs = [cost_of_geometry(room.height, 4, gap) for room in rooms(link)]
        beyond = rates(search, link) - rates(search, link, min_antenna_gap=gap) - costs
        assert beyond.mean() < 0.15, gap


@pytest.mark.slow
@pytest.mark.parametrize(("search", "link"), CASES)
def test_more_antennas_raise_the_rate(search, link):
    found = [rates(search, link), *(rates(search, link, antennas_per_waveguide=n) for n in (8, 16, 32))]
    assert (np.diff(found, axis=0) > 0).all()


@pytest.mark.parametrize("search", ["at-rest", "sparse-fpw"])
def test_more_antennas_raise_the_rate_under_a_location_error(search):
    found = [rates(search, "paper", antennas_per_waveguide=n, location_error=0.3).mean() for n in (4, 8, 16)]
    assert (np.diff(found) > 0).all()


@pytest.mark.parametrize("x", [0.0, 1.0, 2.0])
@pytest.mark.parametrize("search", [single_user_search, two_scale_search, refined_search])
def test_antennas_that_nearly_fill_the_waveguide_are_in_phase(search, x):
    config = Config(num_waveguides=1, num_users=1, antennas_per_waveguide=6, size_x=2, min_antenna_gap=0.35)
    users = np.array([[x, 50.0]])
    found = search(config, users)
    assert twin.rate(config, found, users) > twin.tight_bound(config, found, users) - 0.05


@pytest.mark.parametrize("pitch", [0.05, 0.25])
def test_focus_on_a_pitch_gains_from_more_antennas(pitch):
    users, found = np.random.default_rng(0).uniform(20, 80, (16, 1, 2)), []
    for count in 4, 8, 16, 32:
        config = Config(
            num_waveguides=1, num_users=1, antennas_per_waveguide=count, antenna_pitch=pitch, height=5
        )
        lengths = np.hypot((x := focus(config, users[..., 1], users[..., 0], users)) - users[..., :1], 5)
        waves = np.exp(2j * np.pi * (lengths + config.refractive_index * x) / config.wavelength) / lengths
        found.append(np.mean(np.abs(waves.sum(axis=-1)) ** 2) / count)
    assert (np.diff(found) > 0).all()


def test_the_figures_keep_the_printed_window():
    config = Config(num_users=1, antennas_per_waveguide=10)
    users = np.array([[50.0, 50.0]])
    printed = measures.placement_of("proposed", config, users, pack_scatterers(config, None))
    assert np.abs(printed.antennas - 50).max() <= 0.05 + 1e-9
    assert np.abs(single_user_search(config, users).antennas - 50).max() > 0.06


def test_a_given_window_that_is_too_short_warns():
    with pytest.warns(UserWarning, match="too short to be sure of holding 4 antennas 0.07 m apart"):
        single_user_search(Config(num_users=1, min_antenna_gap=0.07), [[50.0, 50.0]], window=0.1)
