import dataclasses

import numpy as np
import pytest
from support import started

import pass_gym
from pass_gym import SCENARIOS, baselines
from pass_gym._settings.config import Config

LONE = {"num_waveguides": 1, "num_users": 1, "mobility": "static", "user_distribution": "random", "height": 3}


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["hall", "warehouse", "starter"])
def test_it_matches_the_papers_best_where_people_keep_walking(scenario):
    config = SCENARIOS[scenario]
    policies = {name: baselines.make_policy(name, config) for name in ("delay-aware", "lookahead")}
    result = pass_gym.compare(policies, config, episodes=4, steps=50, references=False, verbose=False)
    assert result.summary()["lookahead"]["difference"] > (0 if scenario == "starter" else 0.1)


@pytest.mark.parametrize(
    ("settings", "goes"), [({}, True), ({"motor_energy_per_m": 100, "energy_weight": 1}, False)]
)
def test_it_goes_to_a_user_who_stays_unless_energy_is_too_dear(settings, goes):
    env, observation = started(options={"users": [[20, 90]]}, **LONE, **settings)
    start, policy = (
        env.unwrapped.placement.waveguides[0],
        baselines.make_policy("lookahead", env.unwrapped.config),
    )
    for _ in range(6):
        observation = env.step(policy.predict(observation)[0])[0]
    np.testing.assert_allclose(env.unwrapped.placement.waveguides, 90 if goes else start, atol=0.7)


def test_it_makes_a_long_move_for_users_who_walk_along_the_waveguides():
    settings = {"user_distribution": "horizontal", "mobility": "random-waypoint", "user_speed": 1.4}
    env, observation = started(
        **{**LONE, **settings, "num_waveguides": 2}, block_duration=2, waveguide_speed=0.5
    )
    policy = baselines.make_policy("lookahead", env.unwrapped.config)
    for _ in range(80):
        observation = env.step(policy.predict(observation)[0])[0]
    assert np.abs(env.unwrapped.placement.waveguides - 50).min() < 1.5


@pytest.mark.parametrize(
    ("settings", "rival"),
    [
        ({"mobility": "gauss-markov", "user_speed": 0.1, "waveguide_speed": 5}, "single-user"),
        (
            {"user_distribution": "horizontal", "mobility": "random-waypoint", "initial_layout": "dense"},
            "at-rest",
        ),
        (
            {"location_error": 0.5, "waveguide_speed": 5, "size_y": 2, "min_waveguide_gap": 0.1},
            "two-timescale",
        ),
    ],
    ids=["a slow user", "a strip", "location error"],
)
def test_it_spends_no_time_on_moves_that_earn_nothing(settings, rival):
    config = Config(**{**LONE, "block_duration": 2, "size_x": 30, "size_y": 20, **settings})
    policies = {name: baselines.make_policy(name, config) for name in (rival, "lookahead")}
    summary = pass_gym.compare(policies, config, episodes=4, references=False, verbose=False).summary()
    assert summary["lookahead"]["moving_share"] <= summary[rival]["moving_share"] + 0.002


def settled(users, **settings):
    env, observation = started(options={"users": users}, **{**LONE, "num_users": len(users), **settings})
    policy = baselines.make_policy("lookahead", env.unwrapped.config)
    for _ in range(60):
        observation = env.step(policy.predict(observation)[0])[0]
    return env.unwrapped.placement.waveguides


def test_it_makes_a_move_of_many_blocks_that_pays_only_at_its_end():
    waveguides = settled([[20, 50]], num_waveguides=3, block_duration=2, waveguide_speed=1, power_dbm=-25)
    np.testing.assert_allclose(waveguides, 50, atol=1)


def test_it_keeps_a_packed_row_out_of_a_walls_shadow():
    room = {"size_x": 20, "size_y": 20, "height": 5, "obstacles": [(4, 6, 16, 7, 3.5)]}
    edge = 7.4 - 0.4 * 5 / 3.5  # where the line from the user over the wall's top meets the ceiling
    assert (settled([[10, 7.4]], num_waveguides=8, waveguide_speed=0.3, **room) < edge).sum() <= 1


QUICK = dataclasses.replace(SCENARIOS["hall"], num_users=4, user_speed=1.4, waveguide_speed=0.5)


def test_where_users_are_too_quick_it_drives_to_the_layout_of_best_fixed_and_stays():
    home = baselines.make_policy("best-fixed", QUICK).initial_layout
    played = pass_gym.record("lookahead", QUICK, episodes=1)
    assert played["delay"][0, :100].any() and not played["delay"][0, 100:].any()
    assert played["waveguides"][0, -1] == pytest.approx(home, abs=1e-3)


def test_from_any_other_start_it_settles_on_that_layout():
    config = dataclasses.replace(QUICK, initial_layout="dense")
    policy = baselines.make_policy("lookahead", config)
    assert policy.initial_layout is None
    env, observation = started(config=config)
    for _ in range(40):
        observation, *_, info = env.step(policy.predict(observation)[0])
    best = baselines.make_policy("best-fixed", config).initial_layout
    np.testing.assert_allclose(env.unwrapped.placement.waveguides, best, atol=1e-4)
    assert info["delay"] < 1e-4


@pytest.mark.parametrize("room", [SCENARIOS["hall"], dataclasses.replace(QUICK, movable_waveguides=2)])
def test_it_gets_no_better_start_where_it_follows_users_or_some_waveguides_are_fixed(room):
    assert baselines.make_policy("lookahead", room).initial_layout is None


@pytest.mark.parametrize("block", [1, 10])
def test_it_goes_to_a_user_who_mills_about_and_then_rests(block):
    room = {**LONE, "mobility": "relocating", "dwell_time": 3000, "size_y": 20, "waveguide_speed": 0.5}
    env, observation = started(options={"users": [[20, 17]]}, **room, block_duration=block, power_dbm=-15)
    policy, delays = baselines.make_policy("lookahead", env.unwrapped.config), []
    for _ in range(80):
        observation, *_, info = env.step(policy.predict(observation)[0])
        delays.append(info["delay"])
    assert env.unwrapped.placement.waveguides[0] == pytest.approx(17, abs=1)
    assert np.count_nonzero(delays[40:]) <= 1
