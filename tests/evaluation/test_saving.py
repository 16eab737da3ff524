"""`out=` destroys nothing of the user's, and a command without `--out` no other experiment."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import pass_gym
from pass_gym.cli._outputs import new_folder

pytestmark = pytest.mark.usefixtures("blank_plots")

HALL = pass_gym.SCENARIOS["hall"]
SHORT = {"episodes": 2, "steps": 2, "verbose": False}
FLAGS = (
    "--policies",
    "random",
    "--scenario",
    "hall",
    "--episodes",
    1,
    "--max-episode-steps",
    2,
    "--workers",
    1,
)


def moving(observation):
    return np.full(5, 0.1)


def unplayable(observation):
    pytest.fail("It was played.")


WAYS = {
    "comparison": lambda policy, out: pass_gym.compare({"mine": policy}, HALL, out=out, **SHORT),
    "sweep": lambda policy, out: pass_gym.sweep({"mine": policy}, "height", [3], HALL, out=out, **SHORT),
    "benchmark": lambda policy, out: pass_gym.benchmark(
        {"mine": "random" if policy is moving else policy}, 1, rooms=["drawn-02"], out=out, verbose=False
    ),
}


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("kind", WAYS)
@pytest.mark.parametrize("name", ["results.tex", "results.csv", "{}.png", "{}.json"])
def test_a_users_file_is_refused_before_anything_plays(kind, name, tmp_path):
    (tmp_path / name.format(kind)).write_text("{}")
    with pytest.raises(ValueError, match=f"would replace {name.format(kind)}"):
        WAYS[kind](unplayable, tmp_path)
    assert files(tmp_path) == {name.format(kind): b"{}"}


@pytest.mark.parametrize("kind", WAYS)
def test_only_unchanged_files_of_the_same_kind_are_replaced(kind, tmp_path):
    theirs = {"results.newer.csv": b"mine", f"{kind}.newer.json": b"mine", "paper.tex": b"mine"}
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    WAYS[kind](moving, tmp_path)
    result = WAYS[kind](moving, tmp_path)
    assert theirs.items() <= files(tmp_path).items()
    if kind != "benchmark":
        assert pass_gym.load_comparison(tmp_path).rows == result.rows
    for other in WAYS.keys() - {kind}:
        with pytest.raises(ValueError, match=r"would replace results\.csv"):
            WAYS[other](unplayable, tmp_path)
    (tmp_path / "results.tex").write_text("edited")
    with pytest.raises(ValueError, match=r"would replace results\.tex,"):
        result.save(tmp_path)


def test_an_earlier_releases_files_are_replaced_unless_they_were_changed_later(tmp_path):
    folder = tmp_path / "old"
    shutil.copytree(
        Path(__file__).parents[1] / "released/fixtures/0.5.0/comparison", folder, copy_function=shutil.copy
    )
    written = (folder / "results.tex").stat().st_mtime
    os.utime(folder / "results.tex", (written, written + 600))
    with pytest.raises(ValueError, match=r"would replace results\.tex,"):
        WAYS["comparison"](unplayable, folder)
    os.utime(folder / "results.tex", (written, written))
    assert WAYS["comparison"](moving, folder) == pass_gym.load_comparison(folder)


@pytest.mark.parametrize("kind", WAYS)
def test_on_a_full_disk_the_table_is_shown_and_the_old_result_stays(kind, tmp_path, monkeypatch, capsys):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    WAYS[kind]("at-rest", tmp_path)
    before = files(tmp_path)
    monkeypatch.setattr(Figure, "savefig", full)
    with pytest.raises(OSError, match=r"as it was.*No space"):
        WAYS[kind](moving, tmp_path)
    assert "mine" in capsys.readouterr().out
    assert files(tmp_path) == before
    assert {path.name for path in tmp_path.iterdir() if path.is_dir()} <= {"points"}


def test_a_film_replaces_only_a_film_of_ours(tmp_path):
    Image.new("P", (2, 2)).save(tmp_path / "theirs.gif")
    (tmp_path / "ours.newer.gif").write_text("mine")
    for _ in range(2):
        pass_gym.render({"mine": moving}, HALL, out=tmp_path / "ours.gif", steps=2)
    with pytest.raises(ValueError, match="not marked as a film of pass-gym"):
        pass_gym.render({"mine": unplayable}, HALL, out=tmp_path / "theirs.gif", steps=2)
    assert set(files(tmp_path)) == {"ours.gif", "ours.newer.gif", "theirs.gif"}


def test_the_command_keeps_each_comparison(command):
    for height in 3, 4:
        assert command("compare", *FLAGS, "--height", height)[0] == 0
    kept = [pass_gym.load_comparison(f"results/{name}").config.height for name in ("compare", "compare-2")]
    assert kept == [3, 4]


def test_the_same_sweep_goes_on_in_its_folder_and_another_gets_its_own(command):
    for value in 3, 4, 3:
        status, printed = command("sweep", "height", value, *FLAGS)
    assert (status, "1 of 1 jobs are already done" in printed) == (0, True)
    assert sorted(os.listdir("results")) == ["sweep", "sweep-2"]
    assert pass_gym.load_comparison("results/sweep-2").values == [4]


def test_commands_that_start_together_get_a_folder_each(tmp_path):
    with (
        new_folder(tmp_path / "results/compare") as first,
        new_folder(tmp_path / "results/compare") as second,
    ):
        assert first != second
    assert list(tmp_path.iterdir()) == []
