"""Files that another program holds open, which Windows can neither replace nor remove."""

import os
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, SMALL_FLAGS, read_rows

import pass_gym
from pass_gym import Config, agents
from pass_gym._base.files import latest, write_csv
from pass_gym.agents._loading import archive

pytestmark = pytest.mark.usefixtures("blank_plots")

CONFIG = Config(**SMALL)


@pytest.fixture
def held(monkeypatch):
    """The set of the names that are open elsewhere."""
    names = set()

    def refusing(function, place):
        def call(*paths, **options):
            if Path(paths[place]).name in names:
                raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return call

    monkeypatch.setattr(os, "replace", refusing(os.replace, 1))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink, 0))
    return names


def compare(move, out):
    policies = {"mine": lambda observation: np.full(5, move)}
    return pass_gym.compare(policies, CONFIG, episodes=2, steps=2, references=False, verbose=False, out=out)


def test_the_latest_file_is_known_whichever_are_held(held, tmp_path, capsys):
    path = tmp_path / "a.csv"
    for turn, (blocked, expected) in enumerate(
        [
            ([], "a.csv"),
            (["a.csv"], "a.newer.csv"),
            (["a.csv"], "a.newer.csv"),
            (["a.csv", "a.newer.csv"], "a.newer2.csv"),
            (["a.csv"], "a.newer2.csv"),
            (["a.newer2.csv"], "a.newer3.csv"),
            ([], "a.csv"),
        ]
    ):
        held.clear()
        held.update(blocked)
        write_csv(path, [{"turn": turn}])
        assert (latest(path).name, read_rows(latest(path))) == (expected, [{"turn": str(turn)}])
        assert (f"the new one is {tmp_path / expected}" in capsys.readouterr().err) == ("a.csv" in held)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["results.csv", "comparison.json"])
def test_a_comparison_is_kept_and_opens_with_its_own_rows(name, held, tmp_path):
    old, before = compare(0.1, tmp_path), (tmp_path / name).read_bytes()
    held.add(name)
    new = compare(0.2, tmp_path)
    assert pass_gym.load_comparison(tmp_path).rows == new.rows != old.rows
    assert (tmp_path / name).read_bytes() == before


def test_old_rows_are_refused_however_like_the_new_ones_they_are(held, tmp_path):
    compare(0.1, tmp_path)
    held.add("results.csv")
    new = compare(0.1001, tmp_path)
    aside = (tmp_path / "results.newer.csv").rename(tmp_path / "aside.csv")
    with pytest.raises(ValueError, match=r"went to results\.newer\.csv, which is gone"):
        pass_gym.load_comparison(tmp_path)
    held.clear()
    aside.replace(tmp_path / "results.csv")
    assert pass_gym.load_comparison(tmp_path).rows == new.rows


QUICK = ["--policies", "random", "--max-episode-steps", "2", *SMALL_FLAGS]


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        (
            ["sweep", "height", 3, "--episodes", 1, "--workers", 1, "--out", ".", *QUICK],
            ["results.csv", "results.tex", "sweep.json", "sweep.png", "sweep.pdf"],
        ),
        (["reproduce", "table2", "--draws", 2, "--workers", 1, "--out", "."], ["table2.csv", "table2.pdf"]),
        (["render", "--out", "film.gif", *QUICK], ["film.gif"]),
    ],
)
def test_a_command_ends_and_says_where_its_files_are(arguments, names, held, command, tmp_path):
    held.update(names)
    status, printed = command(*arguments)
    assert status == 0, printed
    for name in names:
        spare = name.replace(".", ".newer.")
        assert (spare in printed, (tmp_path / spare).stat().st_size > 0) == (True, True)
        assert f"Wrote {name}" not in printed


@pytest.mark.slow
def test_training_goes_on_and_its_newest_state_is_what_opens(held, tmp_path, capsys, short_validation):
    def steps(**options):
        agents.train(CONFIG, out=tmp_path, recipe="plain", verbose=False, **options)
        return archive.read(tmp_path / "weights.npz")[0]["steps"]

    first = steps(steps=1)
    held.update(["learning_curve.csv", "weights.npz", "checkpoint.npz", "run.json"])
    assert steps(steps=first + 1, resume=True) == steps(resume=True) == 2 * first
    curve = read_rows(tmp_path / "learning_curve.newer.csv")
    assert [row["steps"] for row in curve[5:]] == ["0", str(first), str(2 * first)]
    with pytest.raises(ValueError, match=r"checkpoint\.npz .* Close the program"):
        steps(steps=1, overwrite=True)
    held.remove("checkpoint.npz")
    capsys.readouterr()
    assert steps(steps=1, overwrite=True) == first
    assert capsys.readouterr().err.count("the new one is " + str(tmp_path / "weights.newer.npz")) == 1
    assert not (tmp_path / "checkpoint.newer.npz").exists()
