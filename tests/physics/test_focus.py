"""`focus`, against the channel itself."""

import dataclasses
import itertools

import numpy as np
import pytest
import twin
from hypothesis import given, settings
from hypothesis import strategies as st
from support import configs

import pass_gym
from pass_gym import Config, Placement

ROOM = Config(num_waveguides=40, num_users=1, size_x=30, size_y=40, height=3, antennas_per_waveguide=5)


def drawn(config, seed=0):
    """Waveguides, centres and targets."""
    rng, count = np.random.default_rng(seed), config.num_waveguides
    targets = rng.uniform(0, (config.size_x, config.size_y), (count, 2))
    return np.linspace(0, config.size_y, count), rng.uniform(0, config.size_x, count), targets


def agreement(config, waveguides, antennas, targets):
    """For each waveguide: the modulus of its antennas' sum at its target, over the sum of their moduli."""
    own = twin.elements(config, Placement(waveguides, antennas), targets).diagonal(axis1=0, axis2=2)
    return np.abs(own.sum(axis=0)) / np.abs(own).sum(axis=0)


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("place", ["anywhere", "feed", "far end"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"min_antenna_gap": 2.5},
        {"refractive_index": 1},
        {"refractive_index": 1 + 1e-9},
        {"refractive_index": 1.001, "min_antenna_gap": 0.3},
        {"refractive_index": 3, "wavelength": 0.12, "attenuation_db_per_m": 0.5},
    ],
    ids=str,
)
def test_the_antennas_are_in_phase_at_the_target(changes, place, count):
    config = dataclasses.replace(ROOM, antennas_per_waveguide=count, **changes)
    waveguides, centres, targets = drawn(config)
    centres = {"anywhere": centres, "feed": 0 * centres, "far end": 0 * centres + 30}[place]
    antennas = pass_gym.focus(config, waveguides, centres, targets)
    assert twin.is_feasible(config, Placement(waveguides, antennas))
    assert agreement(config, waveguides, antennas, targets).min() > (
        1 - 1e-9 if config.refractive_index > 1.1 else 0.9998
    )
    assert (antennas[:, 0] - 1e-9 <= centres).all() and (centres <= antennas[:, -1] + 1e-9).all()


def test_they_stand_round_the_centre_and_as_close_as_phase_allows():
    waveguides, centres, targets = drawn(ROOM)
    antennas = pass_gym.focus(ROOM, waveguides, centres, targets)
    np.testing.assert_allclose(antennas[:, 2], centres)
    between = np.linspace(antennas[:, 2] + 0.005, antennas[:, 3] - 2e-4, 100)
    for x in between:
        assert agreement(ROOM, waveguides, np.c_[centres, x], targets).max() < 1 - 1e-5


def test_an_index_below_one_works_on_both_sides_of_the_turning_point():
    config = dataclasses.replace(ROOM, refractive_index=0.5)
    waveguides, centres, targets = drawn(config)
    antennas = pass_gym.focus(config, waveguides, centres, targets)
    assert np.quantile(agreement(config, waveguides, antennas, targets), 0.1) > 0.9998


def test_on_a_pitch_they_do_as_well_as_the_best_of_all_nearby_positions():
    config = dataclasses.replace(ROOM, antennas_per_waveguide=3, antenna_pitch=0.1037)
    waveguides, centres, targets = drawn(config)
    centres = centres.clip(2, 28)
    antennas = pass_gym.focus(config, waveguides, centres, targets)
    assert twin.is_feasible(config, Placement(waveguides, antennas))
    assert np.abs(antennas - centres[:, None]).max() < 1
    rivals = [
        agreement(config, waveguides, (np.round(centres / 0.1037)[:, None] + steps) * 0.1037, targets)
        for steps in itertools.combinations(range(-4, 5), 3)
    ]
    assert (agreement(config, waveguides, antennas, targets) > np.max(rivals, axis=0) - 0.02).all()
    assert np.mean(rivals) < 0.7 < 0.95 < np.max(rivals, axis=0).mean()


@settings(max_examples=150)
@given(configs(), st.sampled_from([0.3, 1, 1.4]), st.integers(0, 1000))
def test_the_result_is_always_feasible(config, index, seed):
    config = dataclasses.replace(config, refractive_index=index)
    waveguides, centres, targets = drawn(config, seed)
    antennas = pass_gym.focus(config, waveguides, 3 * centres - config.size_x, 3 * targets - config.size_x)
    assert twin.is_feasible(config, Placement(waveguides, antennas))


def test_batch_axes_broadcast():
    waveguides, centres, targets = drawn(ROOM)
    several = np.stack([centres, centres[::-1]])[:, None]
    batch = pass_gym.focus(ROOM, waveguides, several, np.stack([targets, targets / 2, targets / 3]))
    assert batch.shape == (2, 3, 40, 5)
    np.testing.assert_array_equal(batch[1, 2], pass_gym.focus(ROOM, waveguides, centres[::-1], targets / 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros(39), np.zeros(40), np.zeros((40, 2))), r"waveguides must have shape \(40,\)"),
        ((np.zeros(40), np.full(40, np.nan), np.zeros((40, 2))), "centres contains NaN"),
        ((np.zeros((2, 40)), np.zeros((3, 40)), np.zeros((40, 2))), "batch axes do not fit"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        pass_gym.focus(ROOM, *arguments)
