"""Files that another program holds open, which Windows can neither replace nor remove."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, read_rows

import pass_gym
from pass_gym import Config, agents
from pass_gym._base.files import write_csv
from pass_gym.agents import _weights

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


def train(out, steps, **options):
    """Returns the steps of the agent that then opens."""
    tiny = {"envs": 4, "rollout": 2, "episode": 4, "minibatch": 8}
    agents.train(CONFIG, out=out, steps=steps, hyperparameters=tiny, verbose=False, **options)
    return agents.load(out, CONFIG)._origin.steps


def test_a_file_that_is_held_stays_and_the_error_names_the_new_one(held, tmp_path):
    path = tmp_path / "a.csv"
    write_csv(path, [{"turn": 0}])
    held.add("a.csv")
    with pytest.raises(OSError, match=r"Cannot replace .*a\.csv") as raised:
        write_csv(path, [{"turn": 1}])
    (new,) = set(tmp_path.iterdir()) - {path}
    assert (str(new) in str(raised.value), read_rows(new), read_rows(path)) == (
        True,
        [{"turn": "1"}],
        [{"turn": "0"}],
    )
    held.clear()
    write_csv(path, [{"turn": 2}])
    assert list(tmp_path.iterdir()) == [path]


def test_files_of_the_users_that_are_named_like_spares_are_neither_read_nor_removed(tmp_path, quick_curves):
    mine = [tmp_path / name for name in ("results.newer.csv", "weights.newer.npz", "run.newer.json")]
    for path in mine:
        path.write_text("mine")
    result = compare(0.1, tmp_path)
    train(tmp_path, 8)
    assert (train(tmp_path, 16, resume=True), train(tmp_path, 8, overwrite=True)) == (16, 8)
    assert pass_gym.load_comparison(tmp_path).rows == result.rows
    assert [path.read_text() for path in mine] == ["mine"] * 3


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


def test_reproduce_names_the_file_and_keeps_its_work(held, command):
    arguments = "reproduce", "table2", "--draws", 2, "--workers", 1, "--out", "."
    held.add("table2.csv")
    status, printed = command(*arguments)
    assert (status, "Cannot replace table2.csv" in printed) == (2, True)
    held.clear()
    status, printed = command(*arguments)
    assert (status, bool(re.search(r"(\d+) of \1 jobs are already done", printed))) == (0, True)


def test_a_held_curve_does_not_stop_a_training_and_held_weights_lose_no_work(
    held, tmp_path, capsys, quick_curves
):
    train(tmp_path, 8)
    held.update(["learning_curve.csv", "learning_curve.png"])
    assert train(tmp_path, 16, resume=True) == 16
    assert capsys.readouterr().err.count(f"Cannot replace {tmp_path / 'learning_curve.csv'}") == 1

    held.add("weights.npz")
    with pytest.raises(OSError, match=r"Cannot replace .*weights\.npz"):
        train(tmp_path, 24, resume=True)
    assert _weights.read(tmp_path / "checkpoint.npz")[0]["steps"] == 24
    held.clear()
    assert train(tmp_path, 24, resume=True) == 24
    assert read_rows(tmp_path / "learning_curve.csv")[-1]["steps"] == "24"


def test_an_overwrite_that_meets_a_held_run_keeps_both(held, tmp_path, quick_curves):
    train(tmp_path, 8)
    held.add("checkpoint.npz")
    with pytest.raises(ValueError, match=r"the new run is in .*new-run\.partial"):
        train(tmp_path, 16, overwrite=True)
    assert [agents.load(run, CONFIG)._origin.steps for run in (tmp_path, tmp_path / "new-run.partial")] == [
        8,
        16,
    ]
