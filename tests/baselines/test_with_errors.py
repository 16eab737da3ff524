"""Our policies allow for the errors that the config states."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from support import ENV_ID, started

import pass_gym
from pass_gym import SCENARIOS, baselines, read_observation
from pass_gym._envs.tracking import blank_track, tracked


def room(scenario="hall", **settings):
    return dataclasses.replace(SCENARIOS[scenario], **settings)


def rewards(policies, config, episodes=4, steps=40):
    result = pass_gym.compare(
        policies, config, episodes=episodes, steps=steps, references=False, verbose=False
    )
    return {name: entry["reward"] for name, entry in result.summary().items()}


def position_errors(config):
    """Return the root mean square errors of the shown and of the estimated positions."""
    envs = gym.make_vec(ENV_ID, 16, config=config)
    observations, _ = envs.reset(seed=0)
    track = blank_track(config, 16)
    errors = []
    for _ in range(40):
        both = observations, tracked(config, observations, track)
        errors.append([read_observation(config, one).users - envs.users for one in both])
        observations = envs.step(np.zeros(envs.action_space.shape))[0]
    return np.sqrt(np.mean(np.square(errors[5:]), axis=(0, 2, 3, 4)))


@pytest.mark.parametrize("mobility", ["relocating", "random-waypoint", "gauss-markov"])
@pytest.mark.parametrize("scenario", ["hall", "warehouse"])
@pytest.mark.parametrize(
    ("errors", "share_left"),
    [
        ({"position_delay": 1}, 0.05),
        ({"position_delay": 10}, 1),
        ({"location_error": 1}, 1),
        ({"location_error": 0.3, "position_delay": 2}, 0.8),
    ],
)
def test_the_estimate_is_nearer_to_the_truth_than_what_is_shown(scenario, mobility, errors, share_left):
    shown, estimated = position_errors(room(scenario, mobility=mobility, **errors))
    assert estimated < share_left * shown


def test_the_estimate_of_users_who_stand_is_the_mean_of_what_was_shown():
    config = room(mobility="static", location_error=0.5)
    env, observation = started(config=config, options={"users": [[10, 10], [30, 30]]})
    track = blank_track(config, 1)
    shown = []
    for _ in range(10):
        shown.append(read_observation(config, observation).users)
        estimate = read_observation(config, tracked(config, observation[None], track)[0]).users
        observation = env.step(np.zeros(env.action_space.shape))[0]
    np.testing.assert_allclose(estimate, np.mean(shown, axis=0), atol=1e-3)


@pytest.mark.parametrize("name", ["at-rest", "chase", "lookahead", "delay-aware+search", "mpc", "ppo-aimed"])
def test_late_positions_cost_our_policies_little(name):
    prompt, late = (rewards({name: name}, room(position_delay=delay), 2, 20)[name] for delay in (0, 1))
    assert late > 0.9 * prompt


def test_a_loop_that_keeps_no_state_still_moves_late_positions_on():
    config = room(position_delay=1)
    policy = baselines.make_policy("chase", config)
    late = rewards({"forgetful": lambda observation: policy.predict(observation)[0]}, config)
    assert late["forgetful"] > 0.85 * rewards({"chase": "chase"}, room())["chase"]


def test_a_filter_pays_under_a_location_error():
    config = room(location_error=1)
    policy = baselines.make_policy("lookahead", config)
    earned = rewards({"own": "lookahead", "forgetful": lambda one: policy.predict(one)[0]}, config)
    assert earned["own"] > earned["forgetful"] + 0.3


def test_the_papers_schemes_stay_as_printed():
    _, observation = started(scenario="hall")
    flawed = room(position_delay=1, index_error=0.01, antenna_error=1e-3)
    for name in "sparse-fpw", "delay-aware":
        first, second = (baselines.make_policy(name, one).predict(observation) for one in (room(), flawed))
        np.testing.assert_equal(first, second)


def test_a_users_code_sees_what_is_shown_and_has_the_same_search_as_ours():
    config = room(position_delay=2, location_error=0.5)
    seen = []

    class Resting(baselines.WaveguidePolicy):
        def moves(self, scene, deterministic):
            seen.append(scene.users[0])
            return np.zeros_like(scene.placement.waveguides)

    _, observation = started(config=config)
    Resting(config).predict(observation)
    np.testing.assert_array_equal(seen[0], read_observation(config, observation).users)
    policies = {"ours": "at-rest", "class": Resting(config), "function": lambda _: np.zeros(5)}
    earned = rewards(policies, config, 2, 10)
    assert earned["class"] == earned["ours"] == pytest.approx(earned["function"], abs=1e-3)


def test_the_table_names_a_row_whose_antennas_aim_at_the_positions_as_shown():
    env = gym.make("MovableWaveguidePASS-Hall-v0", position_delay=1)
    policies = {"mine": lambda _: np.ones(3), "chase": "chase"}
    result = pass_gym.compare(policies, env, episodes=1, steps=2, verbose=False)
    assert any(note.startswith("The env aims the antennas of mine") for note in result.notes)


@pytest.mark.parametrize("share", [0.003, 0.01])
def test_under_an_index_error_no_one_span_is_much_better(share):
    policies = {"own": "chase", **{str(span): f"chase:span={span}" for span in (0.03, 0.1, 0.3, 1, 100)}}
    earned = rewards(policies, room(index_error=share), 16, 8)
    assert earned["own"] > max(earned.values()) - 0.01
    assert earned["own"] > earned["1"] + 0.02


@pytest.mark.slow
def test_under_an_antenna_error_the_small_gain_of_shorter_rows_is_found():
    policies = {"own": "chase", "whole length": "chase:span=100"}
    earned = rewards(policies, room(antenna_error=1e-3), 32, 200)
    assert earned["own"] > earned["whole length"] + 0.002


def test_the_envs_own_search_shortens_its_rows_under_an_index_error():
    env, _ = started(0, "MovableWaveguidePASS-AutoAntenna-v0", index_error=0.01)
    env.step(np.zeros(17))
    assert np.ptp(env.unwrapped.placement.antennas, axis=1).max() < 0.15


def test_hindsight_is_told_the_true_positions():
    earned = [rewards({"h": "hindsight"}, room(position_delay=delay), 1, 6)["h"] for delay in (0, 10)]
    assert earned[1] == pytest.approx(earned[0], rel=0.02)


def test_mapping_keeps_its_belief_beside_the_track(tmp_path):
    config = room("clutter", position_delay=1, location_error=0.1)
    pass_gym.render({"mapping": "mapping"}, config, out=tmp_path / "film.gif", steps=2)
    earned = rewards({"mapping": "mapping", "paper": "sparse-fpw"}, config, 2, 15)
    assert earned["mapping"] > earned["paper"]
