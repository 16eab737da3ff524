"""`hindsight`: how near it comes to the best way, and how it is marked and refused."""

from dataclasses import replace

import numpy as np
import pytest
from support import in_turns, play, sum_of_roots

import pass_gym
from pass_gym import SCENARIOS, baselines


def best_on_a_grid(config, users, start, points):
    """The mean reward of the best way of one waveguide with one antenna, which stands at its user's x."""
    grid = np.append(np.linspace(0, config.size_y, points), start)
    snr = 10 ** ((config.power_dbm - config.noise_dbm) / 10) * (config.wavelength / (4 * np.pi)) ** 2
    moves = abs(grid[:, None] - grid)
    shares = 1 - moves / (config.waveguide_speed * config.block_duration)
    costs = config.energy_weight * config.motor_energy_per_m * moves
    worth = np.where(grid == start, 0, -np.inf)
    for y in users[:, 0, 1]:
        rates = np.log2(1 + snr / (config.height**2 + (grid - y) ** 2))
        worth = np.where(shares >= 0, worth[:, None] + shares * rates - costs, -np.inf).max(axis=0)
    return worth.max() / len(users)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"waveguide_speed": 0.2, "mobility": "relocating", "dwell_time": 100, "user_speed": 1},
        {"waveguide_speed": 0.6, "motor_energy_per_m": 1, "energy_weight": 0.05},
    ],
)
def test_it_comes_within_half_a_percent_of_an_exhaustive_search(settings):
    config = replace(SCENARIOS["starter"], initial_layout=[20], **settings)
    played = pass_gym.record("hindsight", config, episodes=1, steps=50, seed=1)
    best = best_on_a_grid(config, played["users"][0], 20, 801)
    assert played["reward"].mean() == pytest.approx(best, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("warehouse", {}),
        ("real-time", {}),
        ("clutter", {}),
        ("hall", {"location_error": 0.5}),
        ("hall", {"antenna_speed": 2, "movable_waveguides": 2}),
        ("hall", {"waveguide_speed": 0}),
    ],
)
def test_it_is_below_lookahead_in_no_episode(scenario, settings):
    config = replace(SCENARIOS[scenario], **settings)
    result = play({name: name for name in ("hindsight", "lookahead")}, config, episodes=2, steps=20)
    earned = np.reshape(result, (2, 2))
    assert (earned[0] > earned[1] - 0.01).all()


def test_its_row_is_marked_also_after_loading(tmp_path):
    play({"the most": "hindsight"}, SCENARIOS["starter"], episodes=2, steps=2, out=tmp_path)
    (note,) = pass_gym.load_comparison(tmp_path).notes
    assert "A ceiling that no policy could be" in note and "the most" in note and "not a proof" in note


@pytest.mark.parametrize(
    "settings",
    [
        {"task": pass_gym.tasks.Traffic()},
        {"rate_model": in_turns},
        {"objective": sum_of_roots},
        {"path_model": max},
    ],
)
def test_it_refuses_by_name_what_it_cannot_plan_for(settings):
    with pytest.raises(ValueError, match=f"cannot plan for this config's {next(iter(settings))}"):
        pass_gym.record("hindsight", replace(SCENARIOS["hall"], **settings))


def test_it_plays_only_where_it_can_be_told_the_episode():
    with pytest.raises(ValueError, match="must be told the episode"):
        baselines.make_policy("hindsight", SCENARIOS["hall"])
    with pytest.raises(ValueError, match="cannot play through wrappers"):
        pass_gym.record(pass_gym.with_wrappers("hindsight", lambda env: env), SCENARIOS["hall"])
