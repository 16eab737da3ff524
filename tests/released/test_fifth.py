"""What 0.5.0 computed is repeated, and what it stored opens and carries on."""

import functools
import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import pass_gym

from . import cases
from . import fifth_cases as fifth
from . import second_cases as second
from .records import (
    FIFTH,
    assert_mostly,
    assert_repeats,
    assert_same_decisions,
    assert_trained_on,
    nearly,
    read_json,
    read_rows,
    recorded,
    rewards,
    twice,
    unpickled,
)

unpickle = functools.partial(unpickled, FIFTH)


def assert_plays_as(group, name, played):
    """The observation's gains are worked out in float32, whose last digits vary with the CPU."""
    released = recorded(group, name, FIFTH)
    np.testing.assert_allclose(played["observation"], released.pop("observation"), atol=1e-5)
    assert_repeats(played, released)


def assert_decides_as(name, policy):
    released = recorded("decisions", name, FIFTH)
    assert_same_decisions(cases.decisions(policy, released), released, network=name in fifth.NETWORKS)


@pytest.mark.parametrize("name", fifth.ENVS)
def test_a_trajectory_repeats(name):
    assert_plays_as("trajectories", name, second.play(fifth.ENVS[name].make(), seed=7))


@pytest.mark.parametrize("name", fifth.SPECS)
def test_a_spec_remakes_its_env(name):
    spec = EnvSpec.from_json((FIFTH / "specs" / f"{name}.json").read_text(encoding="utf-8"))
    env = gym.make_vec(spec) if "batch" in name else gym.make(spec)
    assert_plays_as("trajectories", name, second.play(env, seed=7))


@twice
@pytest.mark.parametrize("name", fifth.ENVS)
def test_a_pickled_env_carries_on(name, again):
    assert_plays_as("continued", name, second.play(unpickle(f"env-{name}", again)))


@pytest.mark.parametrize("name", fifth.NETWORKS)
def test_an_agent_decides_as_it_did(name):
    assert_decides_as(name, fifth.decider(name))


@twice
@pytest.mark.parametrize("name", fifth.DECIDERS)
def test_a_pickled_policy_decides_as_it_did(name, again):
    assert_decides_as(name, unpickle(f"policy-{name}", again))


def test_a_model_acts_through_its_statistics_as_it_did():
    released = recorded("values", "model", FIFTH)["actions"]
    np.testing.assert_allclose(fifth.model_actions()["actions"], released, atol=1e-3)


@pytest.mark.slow
def test_a_checkpoint_restores_its_agent_and_trains_on(command, tmp_path, short_validation):
    run = shutil.copytree(FIFTH / "real-time", tmp_path / "real-time")
    (run / "weights.npz").unlink()
    assert command("train", "--resume", "--out", run)[0] == 0
    assert_decides_as("run", fifth.decider("run", tmp_path))
    status, printed = command("train", "--resume", "--steps", 2 * fifth.STEPS, "--out", run)
    assert status == 0, printed
    assert_trained_on(run, FIFTH / "real-time", 2 * fifth.STEPS)


def test_a_pickled_part_of_a_trace_moves_users_as_it_did():
    def tracks(trace):
        env = gym.make(cases.PLAIN, mobility=trace, num_users=2, block_duration=0.5)
        return second.play(env, seed=1)["observation"]

    np.testing.assert_array_equal(tracks(unpickle("trace-part")), tracks(fifth.trace_part()))


def test_a_comparison_on_an_id_opens_and_repeats():
    folder = FIFTH / "comparison"
    summary = read_json(folder / "comparison.json")["summary"]
    for opened in pass_gym.load_comparison(folder), unpickle("comparison"):
        assert opened.config == pass_gym.SCENARIOS["hall"]
        for name, entry in summary.items():
            assert {key: opened.summary()[name][key] for key in entry} == nearly(entry)
    stored = rewards(read_rows(folder / "results.csv"))
    assert_mostly(rewards(fifth.comparison().rows), stored, tolerance=1e-3)


@pytest.mark.usefixtures("blank_plots")
def test_a_sweep_on_an_id_saves_what_it_held_and_repeats(tmp_path):
    released = read_rows(FIFTH / "sweep" / "results.csv")
    pass_gym.load_comparison(FIFTH / "sweep").save(tmp_path / "opened")
    unpickle("sweep").save(tmp_path / "unpickled")
    for saved in tmp_path / "opened", tmp_path / "unpickled":
        assert [
            {key: row[key] for key in released[0]} for row in read_rows(saved / "results.csv")
        ] == released
    assert_mostly(rewards(fifth.sweep().rows), rewards(released), tolerance=1e-3)


@twice
def test_a_pickled_model_plays_with_its_statistics_and_its_id(again):
    stored = rewards(read_rows(FIFTH / "comparison" / "results.csv"))[:3]
    for player in unpickle("players", again).values():
        result = pass_gym.compare({"it": player}, pass_gym.SCENARIOS["hall"], episodes=3, seed=4, steps=3)
        assert_mostly(rewards(result.rows)[:3], stored, tolerance=1e-3)
