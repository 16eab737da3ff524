"""Files that another program holds open, which Windows can neither replace nor remove."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, read_rows

import pass_gym
from pass_gym import Config, agents
from pass_gym._base.files import latest, write_csv
from pass_gym.agents._loading import archive

pytestmark = pytest.mark.usefixtures("blank_plots")

CONFIG = Config(**SMALL)


@pytest.fixture
def held(monkeypatch, tmp_path):
    """The set of the names in `tmp_path` that are open elsewhere."""
    names = set()

    def refusing(function):
        def call(*paths, **options):
            if any(tmp_path / name in [Path(path).absolute() for path in paths] for name in names):
                raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return call

    monkeypatch.setattr(os, "replace", refusing(os.replace))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink))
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
def test_the_old_comparison_stays_whole_and_the_new_one_is_kept_beside_it(name, held, tmp_path):
    old = compare(0.1, tmp_path)
    held.add(name)
    with pytest.raises(OSError, match="the new ones are in") as raised:
        compare(0.2, tmp_path)
    (aside,) = (path for path in tmp_path.iterdir() if path.is_dir())
    assert str(aside) in str(raised.value)
    assert pass_gym.load_comparison(tmp_path).rows == old.rows
    held.clear()
    assert (
        pass_gym.load_comparison(aside).summary()["mine"]["reward"]
        == compare(0.2, tmp_path).summary()["mine"]["reward"]
    )


def test_the_spares_of_an_earlier_release_are_what_opens(tmp_path):
    released = Path(__file__).parents[1] / "released/fixtures/0.5.0/comparison"
    rows = (released / "results.csv").read_bytes()
    about = {
        **json.loads((released / "comparison.json").read_text()),
        "rows_sha256": hashlib.sha256(rows).hexdigest(),
    }
    (tmp_path / "comparison.json").write_text(json.dumps(about))
    (tmp_path / "results.csv").write_text("policy,seed")
    with pytest.raises(ValueError, match=r"went to results\.newer\.csv, which is gone"):
        pass_gym.load_comparison(tmp_path)
    (tmp_path / "results.newer.csv").write_bytes(rows)
    assert pass_gym.load_comparison(tmp_path) == pass_gym.load_comparison(released)


def test_reproduce_ends_and_says_where_its_files_are(held, command, tmp_path):
    held.update(["table2.csv", "table2.pdf"])
    status, printed = command("reproduce", "table2", "--draws", 2, "--workers", 1, "--out", ".")
    assert status == 0, printed
    for spare in "table2.newer.csv", "table2.newer.pdf":
        assert (spare in printed, (tmp_path / spare).stat().st_size > 0) == (True, True)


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
