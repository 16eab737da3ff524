import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest
import trace_files
from support import ENV_ID, python, started

import pass_gym
from pass_gym import SCENARIOS, Config, baselines
from pass_gym._envs.observation import decode

HALL = SCENARIOS["hall"]
SMALL = {"num_waveguides": 2, "antennas_per_waveguide": 1, "num_users": 1, "size_x": 20, "size_y": 20}
TINY = Config(**SMALL, height=3, power_dbm=-10, user_distribution="random", mobility="static")


def layout_of(config):
    return baselines.make_policy("best-fixed", config).initial_layout


def settled(policy, steps=5, **settings):
    """Where the waveguides are in the end, and the last block's delay."""
    env, observation = started(config=policy.config, **settings)
    for _ in range(steps):
        observation, *_, info = env.step(policy.predict(observation)[0])
    return env.unwrapped.placement.waveguides, info["delay"]


def test_the_layout_is_as_good_as_the_best_by_brute_force():
    users = np.linspace(0.05, 19.95, 200)[:, None]
    snr = 10 ** ((TINY.power_dbm - TINY.noise_dbm) / 10) * (TINY.wavelength / (4 * np.pi)) ** 2

    def mean_rate(layout):
        gains = 1 / ((users - np.array(layout)) ** 2 + TINY.height**2)
        return np.log2(1 + snr * gains.sum(axis=1)).mean()

    best = max(map(mean_rate, itertools.combinations(np.linspace(0, 20, 81), 2)))
    assert mean_rate(layout_of(TINY)) > 0.998 * best
    assert mean_rate([0, 20]) < 0.9 * best


@pytest.mark.slow
def test_the_layout_is_the_same_in_another_process():
    code = (
        "from pass_gym import SCENARIOS, baselines\n"
        "print(baselines.make_policy('best-fixed', SCENARIOS['hall']).initial_layout)"
    )
    assert str(layout_of(HALL)) in python(code).stdout


class ThroughTheDoor:
    """Enters at y = 0, and then stays at `y`."""

    def __init__(self, y):
        self.y = y

    def reset(self, config, users, rng):
        return [[5, 0]], [[0, 0]]

    def step(self, config, users, rng):
        return [[5, self.y]], [[0, 0]]


def test_the_layout_suits_whole_episodes_of_a_users_model_as_it_is_now():
    config = dataclasses.replace(TINY, mobility=ThroughTheDoor(15))
    np.testing.assert_allclose(layout_of(config), 15, atol=0.6)
    config.mobility.y = 6
    np.testing.assert_allclose(layout_of(config), 6, atol=0.6)


def test_the_layout_lies_over_the_people_of_a_trace(tmp_path):
    (tmp_path / "people.txt").write_text(trace_files.table(trace_files.crowd(2, 9)))
    config = dataclasses.replace(TINY, size_y=60, mobility=pass_gym.load_trace(tmp_path / "people.txt"))
    np.testing.assert_allclose(layout_of(config), 30, atol=1.5)


@pytest.mark.parametrize("settings", [{}, {"movable_waveguides": 1}, {"waveguide_speed": 0}])
def test_a_comparison_starts_best_fixed_at_its_layout_whatever_can_move(settings):
    config = dataclasses.replace(HALL, **settings)
    there = dataclasses.replace(HALL, initial_layout=layout_of(HALL))
    options = {"episodes": 2, "steps": 5, "references": False, "verbose": False}
    fixed, resting = (
        pass_gym.compare({name: baselines.make_policy(name, room)}, room, **options).summary()[name]
        for name, room in [("best-fixed", config), ("at-rest", there)]
    )
    assert fixed["moving_share"] == 0
    assert fixed["reward"] == resting["reward"]


def test_in_an_env_that_starts_elsewhere_best_fixed_drives_to_its_layout_and_rests():
    policy = baselines.make_policy("best-fixed", HALL)
    waveguides, delay = settled(policy)
    np.testing.assert_allclose(waveguides, policy.initial_layout, atol=1e-4)
    assert delay == 0


def test_best_fixed_says_so_if_it_cannot_reach_its_layout():
    config = dataclasses.replace(HALL, movable_waveguides=[0, 1], initial_layout=[0, 1, 2, 3])
    with pytest.warns(UserWarning, match="initial_layout=policy.initial_layout"):
        waveguides, delay = settled(baselines.make_policy("best-fixed", config))
    np.testing.assert_allclose(waveguides, [1, 1.5, 2, 3], atol=1e-4)
    assert delay == 0


def chase_by_hand(config, users, velocities, waveguides):
    in_order = sorted(y for _, y in users)
    count = len(waveguides)
    moves = [in_order[int((n + 0.5) / count * len(users))] - waveguides[n] for n in range(count)]
    if max(map(abs, moves)) <= 0.3 * config.height:
        return waveguides
    reach = config.block_duration * config.waveguide_speed * (0.15 if np.any(velocities) else 1)
    return waveguides + np.clip(moves, -reach, reach)


@pytest.mark.parametrize("users", [1, 3, 4, 9])
def test_chase_moves_as_its_twin(users):
    changes = {"mobility": "relocating", "dwell_time": 300, "user_speed": 1, "min_waveguide_gap": 0}
    config = dataclasses.replace(HALL, num_users=users, users_per_slot=3, waveguide_speed=0.8, **changes)
    policy = baselines.make_policy("chase", config, search_effort=1)
    env, observation = started(config=config)
    for _ in range(40):
        seen = decode(config, observation)
        expected = chase_by_hand(config, seen.users, seen.velocities, seen.placement.waveguides)
        observation = env.step(policy.predict(observation)[0])[0]
        np.testing.assert_allclose(env.unwrapped.placement.waveguides, expected, atol=1e-4)


def test_chase_stops_at_a_waveguide_that_cannot_move():
    config = dataclasses.replace(TINY, movable_waveguides=[0], initial_layout=[0, 10])
    policy = baselines.make_policy("chase", config)
    waveguides, delay = settled(policy, options={"users": [[5, 18]]})
    np.testing.assert_allclose(waveguides, [9.5, 10], atol=1e-4)
    assert delay == 0


@pytest.mark.parametrize("name", ["best-fixed", "chase"])
def test_they_play_a_task_with_controls(name):
    policy = baselines.make_policy(name, SCENARIOS["low-energy"], search_effort=1)
    envs = gym.make_vec(ENV_ID, 2, config=policy.config)
    assert policy.predict(envs.reset(seed=0)[0])[0] in envs.action_space
