"""The release's runs, comparisons, finished points and config files still work."""

import re
import shutil

import numpy as np
import pytest

from pass_gym import Config, agents

from . import cases
from .records import (
    FIXTURES,
    assert_mostly,
    assert_same_decisions,
    assert_tight,
    nearly,
    read_json,
    read_rows,
    recorded,
)


def copy_of(name, tmp_path):
    return shutil.copytree(FIXTURES / name, tmp_path / name)


def parsed(row):
    return {name: float(cell) if re.fullmatch(r"-?\d[\d.e+-]*", cell) else cell for name, cell in row.items()}


def column(rows, name):
    return np.array([float(row[name]) for row in rows if row[name] != ""])


@pytest.mark.parametrize("recipe", cases.ROLLOUT)
@pytest.mark.usefixtures("blank_plots")
def test_a_checkpoint_restores_its_agent(recipe, command, tmp_path):
    run = copy_of(recipe, tmp_path)
    (run / "weights.npz").unlink()
    status, printed = command("train", "--resume", "--steps", cases.ROLLOUT[recipe], "--out", run)
    assert status == 0, printed
    released = recorded("decisions", recipe)
    restored = agents.load(run, Config(**cases.TINY))
    assert_same_decisions(cases.decisions(restored, released), released, network=True)


@pytest.mark.parametrize(
    ("recipe", "arguments"),
    [("guided", []), ("plain", ["--steps", 2 * cases.ROLLOUT["plain"]])],
    ids=["half-finished", "extended"],
)
def test_a_run_trains_on(recipe, arguments, command, tmp_path):
    run = copy_of(recipe, tmp_path)
    before, record = read_rows(run / "learning_curve.csv"), read_json(run / "run.json")
    status, printed = command("train", "--resume", "--out", run, *arguments)
    assert status == 0, printed
    *kept, last = read_rows(run / "learning_curve.csv")
    assert [{key: row[key] for key in before[0]} for row in kept] == before
    assert (int(before[-1]["steps"]), int(last["steps"])) == (
        cases.ROLLOUT[recipe],
        2 * cases.ROLLOUT[recipe],
    )
    assert float(last["reward"]) > 0.8 * float(before[-1]["reward"])
    now = read_json(run / "run.json")
    assert (now["recipe"], now["seed"]) == (record["recipe"], record["seed"])
    assert Config(**now["config"]) == Config(**record["config"]) == Config(**cases.TINY)
    released = recorded("decisions", recipe)
    trained = cases.decisions(agents.load(run, Config(**cases.TINY)), released)
    assert np.abs(trained["moves"] - released["moves"]).max() > 1e-4


@pytest.mark.usefixtures("blank_plots")
def test_a_comparison_repeats_from_its_own_config(tmp_path):
    about = read_json(FIXTURES / "comparison" / "comparison.json")
    config = Config(**about["config"])
    assert config == cases.config("two-movable")
    cases.comparison(config, about["steps"], tmp_path)

    released, rows = read_rows(FIXTURES / "comparison" / "results.csv"), read_rows(tmp_path / "results.csv")
    assert list(rows[0])[: len(released[0])] == list(released[0])
    by_episode = {(row["policy"], row["seed"], row["kind"]): row for row in rows}
    rows = [by_episode[row["policy"], row["seed"], row["kind"]] for row in released]
    unsearched = "random", "centralized-fpa", "distributed-fpa", "loose-bound"
    for policy in about["summary"]:
        now, then = ([row for row in table if row["policy"] == policy] for table in (rows, released))
        for name in "reward", "rate", "moving_share", "travel_m", "energy_j", "tight_bound":
            if len(expected := column(then, name)):
                check = assert_tight if policy in unsearched else assert_mostly
                check(column(now, name), expected, f"{name} of {policy}")

    written = read_json(tmp_path / "comparison.json")
    assert set(written) >= set(about)
    assert written["against"] == about["against"]
    for policy, entry in about["summary"].items():
        assert set(written["summary"][policy]) >= set(entry)
        assert written["summary"][policy]["reward"] == pytest.approx(entry["reward"], rel=0.02)


@pytest.mark.usefixtures("blank_plots")
def test_finished_points_are_reused(command, tmp_path):
    out = copy_of("paper", tmp_path)

    def points():
        return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in out.glob("points/*")}

    before = points()
    for name in cases.EXPERIMENTS:
        (out / f"{name}.csv").unlink()
    status, printed = command(*cases.REPRODUCE, "--out", out)
    assert status == 0, printed
    assert f"{len(before)} of {len(before)} jobs are already done" in printed
    assert points() == before
    for name in cases.EXPERIMENTS:
        released, rows = (read_rows(folder / f"{name}.csv") for folder in (FIXTURES / "paper", out))
        assert [parsed(row) for row in rows] == [nearly(parsed(row)) for row in released]


@pytest.mark.parametrize(("file", "settings"), cases.CONFIG_FILES.items())
@pytest.mark.usefixtures("blank_plots")
def test_a_config_file_means_what_it_meant(file, settings, command, tmp_path):
    quick = cases.flags({"policies": "random", "episodes": 1, "max_episode_steps": 1, "workers": 1})
    status, printed = command("compare", "--config", FIXTURES / file, *quick, "--out", tmp_path)
    assert status == 0, printed
    assert Config(**read_json(tmp_path / "comparison.json")["config"]) == cases.config(settings)
