"""What 0.2.0 computed is repeated, and what it stored opens and carries on."""

import functools
import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import pass_gym
from pass_gym import Config, agents

from . import cases
from . import second_cases as second
from .records import (
    SECOND,
    assert_mostly,
    assert_repeats,
    assert_same_decisions,
    nearly,
    read_json,
    read_rows,
    recorded,
    unpickled,
)

unpickle = functools.partial(unpickled, SECOND)


def assert_decides_as(name, policy):
    released = recorded("decisions", name, SECOND)
    assert_same_decisions(cases.decisions(policy, released), released, network=name in second.NETWORKS)


def assert_plays_as(group, name, played):
    searched = ("observation", "reward") * second.searches(name)
    assert_repeats(played, recorded(group, name, SECOND), searched)


def files_in(folder):
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}


@pytest.mark.parametrize("name", second.ENVS)
def test_a_trajectory_repeats(name):
    case = second.ENVS[name]
    assert_repeats(cases.play(case.make(), seed=7), recorded("trajectories", name, SECOND), case.searched)


def test_the_trajectories_change_every_released_setting():
    defaults = read_json(SECOND / "interface.json")["config"]
    used = [*cases.SETTINGS.values(), *second.SETTINGS.values()]
    assert {name for one in used for name, value in one.items() if value != defaults.get(name)} > set(
        defaults
    )


@pytest.mark.parametrize("name", second.SPECS)
def test_a_spec_remakes_its_env(name):
    spec = EnvSpec.from_json((SECOND / "specs" / f"{name}.json").read_text())
    env = gym.make_vec(spec) if "batch" in name else gym.make(spec)
    assert_plays_as("specs", name, second.play(env, seed=3))


@pytest.mark.parametrize("again", [False, True], ids=["as-released", "pickled-again"])
@pytest.mark.parametrize("name", second.PICKLED_ENVS)
def test_a_pickled_env_carries_on(name, again):
    assert_plays_as("continued", name, second.play(unpickle(f"env-{name}", again)))


@pytest.mark.parametrize("name", [name for name in second.DECIDERS if name != "lookahead"])  # it may improve
def test_a_policy_decides_as_it_did(name):
    assert_decides_as(name, second.decider(name))


@pytest.mark.parametrize("again", [False, True], ids=["as-released", "pickled-again"])
@pytest.mark.parametrize("name", [name for name in second.PICKLED_DECIDERS if name != "lookahead"])
def test_a_pickled_policy_decides_as_it_did(name, again):
    assert_decides_as(name, unpickle(f"policy-{name}", again))


@pytest.mark.parametrize("again", [False, True], ids=["as-released", "pickled-again"])
def test_a_pickled_planner_decides_as_a_new_one_does(again):
    released = recorded("decisions", "lookahead", SECOND)
    policies = unpickle("policy-lookahead", again), second.decider("lookahead")
    np.testing.assert_equal(*(cases.decisions(policy, released) for policy in policies))


def test_values_and_their_pickles_are_as_they_were():
    assert (unpickle("config"), hash(unpickle("config"))) == (second.ROOM, hash(second.ROOM))
    assert Config(mobility=unpickle("trace"), **cases.SMALL) == Config(mobility=cases.trace(), **cases.SMALL)
    for block in None, unpickle("block"):
        assert_repeats(second.functions(block), recorded("values", "functions", SECOND))


@pytest.mark.slow
@pytest.mark.parametrize("recipe", second.STEPS)
def test_a_checkpoint_restores_its_agent_and_trains_on(recipe, command, tmp_path):
    run, steps = shutil.copytree(SECOND / recipe, tmp_path / recipe), second.STEPS[recipe]
    before = read_rows(run / "learning_curve.csv")
    (run / "weights.npz").unlink()
    assert command("train", "--resume", "--out", run)[0] == 0
    assert_decides_as(recipe, agents.load(run, second.ROOM, search_effort=2))
    if recipe == "guided":  # its long rollout is trained on from the first release's run
        return
    status, printed = command("train", "--resume", "--steps", steps + 1000, "--out", run)
    assert status == 0, printed
    *kept, last = read_rows(run / "learning_curve.csv")
    assert [{key: row[key] for key in before[0]} for row in kept] == before
    assert int(last["steps"]) >= steps + 1000
    with np.load(SECOND / recipe / "weights.npz") as then, np.load(run / "weights.npz") as now:
        # Today's `scratch` network has other names, and more inputs at the end of some layers.
        names = {name: name.removeprefix("network.") for name in then if name != "about"}
        if recipe == "scratch":
            names = {
                old: new.replace("guide", "waveguide").replace("radius", "budget")
                for old, new in names.items()
            }
        pairs = [(then[old], now[new]) for old, new in names.items()]
    assert 0 < max(np.abs(new[tuple(map(slice, old.shape))] - old).max() for old, new in pairs) < 0.1


def test_a_comparison_opens_and_repeats(tmp_path):
    folder = SECOND / "comparison"
    summary, rows = read_json(folder / "comparison.json")["summary"], read_rows(folder / "results.csv")
    for opened in pass_gym.load_comparison(folder), unpickle("comparison"):
        assert opened.config == second.ROOM
        assert {name: {key: opened.summary()[name][key] for key in summary[name]} for name in summary} == {
            name: nearly(entry) for name, entry in summary.items()
        }
        opened.save(tmp_path)
        assert [{key: row[key] for key in rows[0]} for row in read_rows(tmp_path / "results.csv")] == rows
    for through in None, unpickle("wrapped"):
        repeated = second.comparison(through=through).rows
        assert [(row["seed"], row.get("search_effort") or "") for row in repeated] == [
            (int(row["seed"]), row["search_effort"] and int(row["search_effort"])) for row in rows
        ]
        assert_mostly(*(np.array([float(row["reward"]) for row in table]) for table in (repeated, rows)))


@pytest.mark.slow
def test_a_sweep_opens_and_plays_again_beside_its_points_and_its_pickle_saves_the_same(tmp_path, capsys):
    out, released = shutil.copytree(SECOND / "sweep", tmp_path / "sweep"), SECOND / "sweep" / "results.csv"
    before = files_in(out / "points")
    pass_gym.load_comparison(out).save(tmp_path / "opened")
    (out / "results.csv").unlink()
    second.sweep(out, verbose=True)
    printed = capsys.readouterr()
    assert ("already done" in printed.out, "None is used" in printed.err) == (False, True)
    assert files_in(out / "points").items() > before.items()
    unpickle("sweep").save(tmp_path / "unpickled")
    replayed, stored = (
        [float(row["reward"]) for row in read_rows(one)] for one in (out / "results.csv", released)
    )
    assert_mostly(np.array(replayed), np.array(stored), tolerance=1e-3)
    for folder in tmp_path / "opened", tmp_path / "unpickled":
        rows = read_rows(released)
        assert [{key: row[key] for key in rows[0]} for row in read_rows(folder / "results.csv")] == rows
        assert set(read_json(folder / "sweep.json")) >= set(read_json(released.with_name("sweep.json")))


def test_finished_points_of_another_link_are_reused(command, tmp_path):
    out = shutil.copytree(SECOND / "paper", tmp_path / "paper")
    before = files_in(out / "points")
    status, printed = command(*second.REPRODUCE, "--out", out)
    assert (status, f"{len(before)} of {len(before)} jobs are already done" in printed) == (0, True)
    assert files_in(out / "points") == before


@pytest.mark.parametrize("file", second.CONFIG_FILES)
@pytest.mark.usefixtures("blank_plots")
def test_a_config_file_means_what_it_meant(file, command, tmp_path):
    quick = cases.flags({"policies": "random", "episodes": 1, "max_episode_steps": 1, "workers": 1})
    status, printed = command("compare", "--config", SECOND / file, *quick, "--out", tmp_path)
    assert status == 0, printed
    meant = gym.make(cases.PLAIN, **second.CONFIG_FILES[file][1]).unwrapped.config
    assert pass_gym.load_comparison(tmp_path).config == meant
