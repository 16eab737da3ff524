"""What 0.3.0 computed is repeated, and what it stored opens and carries on."""

import functools
import shutil

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import pass_gym
from pass_gym import agents

from . import cases
from . import second_cases as second
from . import third_cases as third
from .records import (
    THIRD,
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

unpickle = functools.partial(unpickled, THIRD)


def assert_decides_as(name, policy):
    released = recorded("decisions", name, THIRD)
    assert_same_decisions(cases.decisions(policy, released), released, network=name in third.NETWORKS)


def assert_plays_as(group, name, played):
    assert_repeats(played, recorded(group, name, THIRD), ("observation", "reward") * second.searches(name))


@pytest.mark.parametrize("name", third.ENVS)
def test_a_trajectory_repeats(name):
    assert_plays_as("trajectories", name, second.play(third.env(name), seed=7))


@pytest.mark.parametrize("name", third.SPECS)
def test_a_spec_remakes_its_env(name):
    spec = EnvSpec.from_json((THIRD / "specs" / f"{name}.json").read_text(encoding="utf-8"))
    assert_plays_as("trajectories", name, second.play(gym.make(spec), seed=7))


@twice
@pytest.mark.parametrize("name", third.ENVS)
def test_a_pickled_env_carries_on(name, again):
    assert_plays_as("continued", name, second.play(unpickle(f"env-{name}", again)))


@pytest.mark.parametrize("name", third.DECIDERS)
def test_a_policy_decides_as_it_did(name):
    assert_decides_as(name, third.decider(name))


@twice
@pytest.mark.parametrize("name", third.PICKLED_DECIDERS)
def test_a_pickled_policy_decides_as_it_did(name, again):
    assert_decides_as(name, unpickle(f"policy-{name}", again))


def test_the_functions_give_what_they_gave():
    assert_repeats(third.functions(), recorded("values", "functions", THIRD))


def test_pickled_functions_are_found():
    pickled = unpickle("functions")
    assert pickled and all(function is getattr(pass_gym, name) for name, function in pickled.items())
    assert unpickle("rooms")(5) == third.DRAWN(5)


@pytest.mark.slow
@pytest.mark.parametrize("name", third.RUNS)
def test_a_checkpoint_restores_its_agent_and_trains_on(name, command, tmp_path, short_validation):
    run = shutil.copytree(THIRD / name, tmp_path / name)
    (run / "weights.npz").unlink()
    assert command("train", "--resume", "--out", run)[0] == 0
    assert_decides_as(name, agents.load(run, second.ROOM, search_effort=2))
    status, printed = command("train", "--resume", "--steps", 2 * third.STEPS, "--out", run)
    assert status == 0, printed
    assert_trained_on(run, THIRD / name, 2 * third.STEPS)


def test_a_comparison_opens_and_repeats():
    folder = THIRD / "comparison"
    summary = read_json(folder / "comparison.json")["summary"]
    for opened in pass_gym.load_comparison(folder), unpickle("comparison"):
        assert {name: {key: opened.summary()[name][key] for key in summary[name]} for name in summary} == {
            name: nearly(entry) for name, entry in summary.items()
        }
    repeated = third.comparison(through=unpickle("wrapped")).rows
    assert_mostly(rewards(repeated), rewards(read_rows(folder / "results.csv")), tolerance=1e-3)


def test_a_benchmark_opens_and_goes_on_in_its_folder(tmp_path):
    rows, out = read_rows(THIRD / "benchmark" / "results.csv"), tmp_path / "benchmark"
    released = read_json(THIRD / "benchmark" / "benchmark.json")["summary"]["at-rest"]
    unpickle("benchmark").save(tmp_path)
    assert [{key: row[key] for key in rows[0]} for row in read_rows(tmp_path / "results.csv")] == rows
    assert unpickle("benchmark").summary()["at-rest"]["by_room"] == pytest.approx(released["by_room"])
    points = {path.name: path.read_bytes() for path in (THIRD / "benchmark" / "points").iterdir()}
    again = third.benchmark(shutil.copytree(THIRD / "benchmark", out))
    assert_mostly(rewards(again.rows), rewards(rows), tolerance=1e-3)
    assert {name: (out / "points" / name).read_bytes() for name in points} == points
