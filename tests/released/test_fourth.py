"""What 0.4.0 computed is repeated, and what it stored opens and carries on."""

import functools
import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import pass_gym
from pass_gym import agents

from . import cases
from . import fourth_cases as fourth
from . import second_cases as second
from .records import (
    FOURTH,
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

unpickle = functools.partial(unpickled, FOURTH)


def assert_decides_as(name, policy):
    released = recorded("decisions", name, FOURTH)
    assert_same_decisions(cases.decisions(policy, released), released, network=name in fourth.NETWORKS)


def assert_plays_as(group, name, played):
    assert_repeats(played, recorded(group, name, FOURTH), ("observation", "reward") * second.searches(name))


def assert_has_rows(path, released):
    """The file may have more columns than the release wrote."""
    assert [{key: row[key] for key in released[0]} for row in read_rows(path)] == released


@pytest.mark.parametrize("name", fourth.ENVS)
def test_a_trajectory_repeats(name):
    assert_plays_as("trajectories", name, second.play(fourth.env(name), seed=7))


@pytest.mark.parametrize("name", fourth.SPECS)
def test_a_spec_remakes_its_env(name):
    spec = EnvSpec.from_json((FOURTH / "specs" / f"{name}.json").read_text(encoding="utf-8"))
    env = gym.make_vec(spec) if "batch" in name else gym.make(spec)
    assert_plays_as("trajectories", name, second.play(env, seed=7))


@twice
@pytest.mark.parametrize("name", fourth.PICKLED_ENVS)
def test_a_pickled_env_carries_on(name, again):
    assert_plays_as("continued", name, second.play(unpickle(f"env-{name}", again)))


def test_the_functions_give_what_they_gave():
    assert_repeats(fourth.functions(), recorded("values", "functions", FOURTH))


def test_pickled_values_are_as_they_were():
    configs = unpickle("configs")
    assert configs == {task: fourth.room(task) for task in fourth.TASKS}
    after = unpickle("simulated")
    np.testing.assert_allclose(after.reward, fourth.simulated().reward)
    rested = pass_gym.simulate(configs["energy-efficiency"], after.scene, np.zeros_like(after.action))
    np.testing.assert_array_equal(rested.scene.placement.waveguides, after.scene.placement.waveguides)


@pytest.mark.usefixtures("blank_plots")
def test_a_config_file_means_what_it_meant(command, tmp_path):
    quick = cases.flags({"policies": "random", "episodes": 1, "max_episode_steps": 1, "workers": 1})
    status, printed = command("compare", "--config", FOURTH / "room.toml", *quick, "--out", tmp_path)
    assert status == 0, printed
    meant = gym.make(cases.PLAIN, scenario="hall", task=fourth.TASKS["energy-efficiency"])
    assert pass_gym.load_comparison(tmp_path).config == meant.unwrapped.config


@pytest.mark.parametrize("run", fourth.NETWORKS)
def test_an_agent_decides_as_it_did(run):
    assert_decides_as(run, fourth.agent(run))


@twice
@pytest.mark.parametrize("name", [*fourth.PICKLED_NETWORKS, "at-rest"])
def test_a_pickled_policy_decides_as_it_did(name, again):
    assert_decides_as(name, unpickle(f"policy-{name}", again))


@pytest.mark.slow
@twice
@pytest.mark.parametrize("case", fourth.PLANNERS)
def test_a_pickled_planner_plays_about_as_well_as_it_did_or_better(case, again):
    released = recorded("decisions", case, FOURTH)
    earned = cases.decisions(unpickle(f"policy-{case}", again), released)["reward"]
    assert earned.mean() > released["reward"].mean() - 0.2 * np.abs(released["reward"]).mean()


@pytest.mark.slow
def test_a_checkpoint_on_a_built_in_task_restores_its_agent_and_trains_on(
    command, tmp_path, short_validation
):
    run = shutil.copytree(FOURTH / "traffic", tmp_path / "traffic")
    (run / "weights.npz").unlink()
    assert command("train", "--resume", "--out", run)[0] == 0
    assert_decides_as("traffic", fourth.agent("traffic", tmp_path))
    status, printed = command("train", "--resume", "--steps", 2 * fourth.STEPS, "--out", run)
    assert status == 0, printed
    assert_trained_on(run, FOURTH / "traffic", 2 * fourth.STEPS)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["harvest", "lottery"])
def test_a_run_on_a_users_task_loads_and_trains_on(task, tmp_path):
    """With the full validation, so that no check of the recorded baselines is spared."""
    run = shutil.copytree(FOURTH / task, tmp_path / task)
    config = fourth.room(task)
    assert agents.load(run, config).config == config
    agents.train(config, out=run, resume=True, steps=2 * fourth.STEPS, verbose=False)
    assert_trained_on(run, FOURTH / task, 2 * fourth.STEPS)


@pytest.mark.slow
def test_a_study_takes_another_seed_and_keeps_its_own(tmp_path, short_validation):
    study = shutil.copytree(FOURTH / "study", tmp_path / "study")
    agents.train(out=study, resume=True, seeds=[*fourth.SEEDS, 8], verbose=False)
    assert len(agents.load(study, fourth.room("energy-efficiency"))) == 3
    for seed in fourth.SEEDS:
        assert_decides_as(f"study/seed-{seed}", fourth.agent(f"study/seed-{seed}", tmp_path))


@pytest.mark.slow
def test_an_unfinished_study_is_finished(command, tmp_path, short_validation):
    released = FOURTH / "unfinished"
    study = shutil.copytree(released, tmp_path / "unfinished")
    status, printed = command("train", "--resume", "--workers", 1, "--out", study)
    assert status == 0, printed
    assert (study / "seed-3/weights.npz").read_bytes() == (released / "seed-3/weights.npz").read_bytes()
    assert_trained_on(study / "seed-5", released / "seed-5", 2 * fourth.STEPS)
    assert len(agents.load(study, second.ROOM)) == 2


@pytest.mark.parametrize(
    ("folder", "metric", "column"), [("study", "reward", "reward"), ("harvest", "watts", "task.watts")]
)
def test_learning_curves_are_drawn_as_they_were_logged(folder, metric, column):
    curves = [read_rows(path) for path in (FOURTH / folder).rglob("learning_curve.csv")]
    mean = np.mean([[float(row[column]) for row in curve if row["steps"]] for curve in curves], axis=0)
    lines = pass_gym.plot_curves({"mine": FOURTH / folder}, metric).axes[0].lines
    assert pytest.approx(list(mean)) in [list(line.get_ydata()) for line in lines]


def test_a_comparison_with_a_study_opens_and_repeats():
    folder = FOURTH / "comparison"
    summary = read_json(folder / "comparison.json")["summary"]
    for opened in pass_gym.load_comparison(folder), unpickle("comparison"):
        assert opened.config == fourth.room("energy-efficiency")
        for name, entry in summary.items():
            assert {key: opened.summary()[name][key] for key in entry} == nearly(entry)
    stored = rewards(read_rows(folder / "results.csv"))
    assert_mostly(rewards(fourth.comparison().rows), stored, tolerance=1e-3)


@pytest.mark.parametrize("task", fourth.SWEEPS)
def test_a_sweep_and_its_pickle_save_what_they_held(task, tmp_path):
    folder = FOURTH / f"sweep-{task}"
    pass_gym.load_comparison(folder).save(tmp_path / "opened")
    unpickle(f"sweep-{task}").save(tmp_path / "unpickled")
    for saved in tmp_path / "opened", tmp_path / "unpickled":
        assert_has_rows(saved / "results.csv", read_rows(folder / "results.csv"))


@pytest.mark.parametrize("task", fourth.SWEEPS)
@pytest.mark.usefixtures("blank_plots")
def test_a_sweep_goes_on_in_its_folder_and_leaves_its_points(task, tmp_path):
    folder = FOURTH / f"sweep-{task}"
    out = shutil.copytree(folder, tmp_path / "sweep")
    (out / "results.csv").unlink()
    fourth.sweep(task, out)
    # In 0.4.0, `random` left the controls to the rule.
    now, then = (
        [row for row in read_rows(one / "results.csv") if row["policy"] != "random"] for one in (out, folder)
    )
    assert_mostly(rewards(now), rewards(then), tolerance=1e-3)
    points = {path.name: path.read_bytes() for path in (folder / "points").iterdir()}
    assert {name: (out / "points" / name).read_bytes() for name in points} == points
