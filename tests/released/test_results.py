"""Each release's comparisons, sweeps, benchmarks and finished points open whole, and repeat."""

import hashlib
import json
import re
import shutil

import numpy as np
import pytest
from support import files_in, read_rows, rewards

import pass_gym

from . import cases
from . import fifth_cases as fifth
from . import fourth_cases as fourth
from . import second_cases as second
from . import third_cases as third
from .records import (
    FIFTH,
    FIRST,
    FOURTH,
    NETWORKS_WARN,
    RELEASES,
    SECOND,
    THIRD,
    assert_mostly,
    assert_tight,
    each,
    nearly,
    read_json,
    twice,
    unpickled,
)

pytestmark = [pytest.mark.usefixtures("blank_plots"), NETWORKS_WARN]
SWEEPS = {SECOND: ["sweep"], FOURTH: [f"sweep-{task}" for task in fourth.SWEEPS], FIFTH: ["sweep"]}
by_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def assert_saves(result, released, out):
    """The file may have more columns than the release wrote."""
    result.save(out)
    rows = read_rows(released / "results.csv")
    assert [{key: row[key] for key in rows[0]} for row in read_rows(out / "results.csv")] == rows


def assert_earns(rows, released, tolerance=1e-3):
    assert_mostly(np.array(rewards(rows)), np.array(rewards(released)), tolerance=tolerance)


@twice
@by_release
def test_a_comparison_and_its_pickle_hold_what_they_held(release, again, tmp_path):
    folder = release / "comparison"
    room = {
        FIRST: cases.config("two-movable"),
        FOURTH: fourth.room("energy-efficiency"),
        FIFTH: pass_gym.SCENARIOS["hall"],
    }
    for opened in pass_gym.load_comparison(folder), unpickled(release, "comparison", again):
        assert opened.config == room.get(release, second.ROOM)
        for name, entry in read_json(folder / "comparison.json")["summary"].items():
            assert {key: opened.summary()[name][key] for key in entry} == nearly(entry)
        assert_saves(opened, folder, tmp_path)


@pytest.mark.parametrize(
    ("release", "repeat", "tolerance"),
    [
        (SECOND, second.comparison, 1e-6),
        (SECOND, lambda: second.comparison(through=unpickled(SECOND, "wrapped")), 1e-6),
        (THIRD, lambda: third.comparison(through=unpickled(THIRD, "wrapped")), 1e-3),
        (FOURTH, fourth.comparison, 1e-3),
        (FIFTH, fifth.comparison, 1e-3),
    ],
)
def test_a_comparison_repeats(release, repeat, tolerance):
    assert_earns(repeat(), read_rows(release / "comparison" / "results.csv"), tolerance)


def test_every_column_of_the_first_comparison_repeats():
    about = read_json(FIRST / "comparison" / "comparison.json")
    repeated = cases.comparison(pass_gym.Config(**about["config"]), about["steps"]).rows
    by_episode = {(row["policy"], row["seed"]): row for row in repeated}
    released = read_rows(FIRST / "comparison" / "results.csv")
    unsearched = "random", "centralized-fpa", "distributed-fpa", "loose-bound"
    for policy in about["summary"]:
        check = assert_tight if policy in unsearched else assert_mostly
        for column in "reward", "rate", "moving_share", "travel_m", "energy_j", "tight_bound":
            then = [row for row in released if row["policy"] == policy and row[column]]
            now = [by_episode[policy, int(row["seed"])] for row in then]
            if then:
                check(
                    *(np.array([float(row[column]) for row in rows]) for rows in (now, then)),
                    f"{column} of {policy}",
                )


@each(SWEEPS)
def test_a_sweep_and_its_pickle_save_what_they_held(release, name, tmp_path):
    for opened in pass_gym.load_comparison(release / name), unpickled(release, name):
        assert_saves(opened, release / name, tmp_path)
        assert set(read_json(tmp_path / "sweep.json")) >= set(read_json(release / name / "sweep.json"))


@each({**SWEEPS, THIRD: ["benchmark"]})
def test_a_series_plays_again_in_its_folder_and_leaves_its_points(release, name, tmp_path, capsys):
    out = shutil.copytree(release / name, tmp_path / name)
    (out / "results.csv").unlink()
    points = files_in(out / "points")
    if release == FOURTH:
        fourth.sweep(name.removeprefix("sweep-"), out)
    else:
        {SECOND: second.sweep, THIRD: third.benchmark, FIFTH: fifth.sweep}[release](out)
    assert "None is used" in capsys.readouterr().err
    assert files_in(out / "points").items() > points.items()

    left_out = "random" if release == FOURTH else None  # there it left the controls to the rule
    now, then = (
        [row for row in read_rows(one / "results.csv") if row["policy"] != left_out]
        for one in (out, release / name)
    )
    assert_earns(now, then)


def test_a_pickled_benchmark_holds_what_it_held(tmp_path):
    benchmark = unpickled(THIRD, "benchmark")
    assert_saves(benchmark, THIRD / "benchmark", tmp_path)
    released = read_json(THIRD / "benchmark" / "benchmark.json")["summary"]["at-rest"]
    assert benchmark.summary()["at-rest"]["by_room"] == pytest.approx(released["by_room"])


def test_the_spares_of_a_comparison_are_what_opens(tmp_path):
    released = FIFTH / "comparison"
    rows = (released / "results.csv").read_bytes()
    about = {**read_json(released / "comparison.json"), "rows_sha256": hashlib.sha256(rows).hexdigest()}
    (tmp_path / "comparison.newer.json").write_text(json.dumps(about))
    (tmp_path / "results.csv").write_text("policy,seed")
    with pytest.raises(ValueError, match=r"went to results\.newer\.csv, which is gone"):
        pass_gym.load_comparison(tmp_path)
    (tmp_path / "results.newer.csv").write_bytes(rows)
    assert pass_gym.load_comparison(tmp_path) == pass_gym.load_comparison(released)


def parsed(row):
    return {name: float(cell) if re.fullmatch(r"-?\d[\d.e+-]*", cell) else cell for name, cell in row.items()}


@pytest.mark.parametrize(("release", "arguments"), [(FIRST, cases.REPRODUCE), (SECOND, second.REPRODUCE)])
def test_finished_points_of_the_paper_are_reused(release, arguments, command, tmp_path):
    out = shutil.copytree(release / "paper", tmp_path / "paper")
    tables = [path.name for path in out.glob("*.csv") if "run-time" not in path.name]
    for name in tables:
        (out / name).unlink()
    points = files_in(out / "points")
    status, printed = command(*arguments, "--out", out)
    assert (status, f"{len(points)} of {len(points)} jobs are already done" in printed) == (0, True)
    assert files_in(out / "points") == points
    for name in tables:
        released = [nearly(parsed(row)) for row in read_rows(release / "paper" / name)]
        assert [parsed(row) for row in read_rows(out / name)] == released
