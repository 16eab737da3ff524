"""Studies over seeds: alone, side by side, on Dask, and after a stop."""

import dataclasses
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from clusters import address_of, dask
from support import files_in

import pass_gym
from pass_gym import SCENARIOS, agents
from pass_gym._base.checks import SetupError
from pass_gym.agents import _weights
from pass_gym.agents._running import folder as run_folder
from pass_gym.agents._running import run, study

ROOM = SCENARIOS["starter"]
TINY = {"envs": 4, "rollout": 2, "episode": 4, "minibatch": 8}


@pytest.fixture
def quick(monkeypatch, short_validation):
    """For runs in this process."""
    monkeypatch.setattr(run_folder, "draw_curve", lambda *_: None)


def train(out, config=ROOM, **options):
    return agents.train(
        config, out=out, **{"steps": 24, "hyperparameters": TINY, "verbose": False, **options}
    )


def weights(folder):
    return {name: one.numpy() for name, one in _weights.read(folder / "weights.npz")[1].items()}


def steps_in(folder):
    return (
        _weights.read(folder / "checkpoint.npz")[0]["steps"] if (folder / "checkpoint.npz").exists() else -1
    )


@pytest.mark.slow
def test_a_seed_has_the_same_weights_alone_among_others_and_on_dask(quick, tmp_path):
    alone, file = weights(train(tmp_path / "alone", seed=5)), tmp_path / "scheduler.json"
    other, among = train(tmp_path / "local", seeds=[4, 5], workers=2)
    with dask("scheduler", "--port", 0, "--scheduler-file", file, has_pass_gym=False) as scheduler:
        address = address_of(scheduler, file)
        with dask("worker", address, "--no-nanny", has_pass_gym=True):
            (remote,) = train(tmp_path / "dask", seeds=[5], scheduler=address)
    for folder in among, remote:
        np.testing.assert_equal(weights(folder), alone)
        assert (folder / "learning_curve.png").is_file() and any((folder / "tensorboard").iterdir())
    assert not np.array_equal(weights(other)["pair.weight"], alone["pair.weight"])
    for model in [other, among], tmp_path / "local":
        result = pass_gym.compare(
            {"mine": agents.load(model, ROOM)}, ROOM, episodes=2, steps=2, verbose=False
        )
        assert result.summary()["mine"]["runs"] == 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_after_a_kill_a_study_keeps_its_finished_seed_and_goes_on(quick, tmp_path):
    code = f"""
import os, sys
from pass_gym import SCENARIOS, agents
from pass_gym.agents._running import folder as run_folder, run, study
run._CHECKPOINT_SECONDS, keep = 0, study.Study._keep
run_folder.draw_curve = lambda *_: None
def dying(self, seed, steps, files):
    keep(self, seed, steps, files)
    if (seed, steps) == (1, 16):
        os.kill(os.getpid(), {signal.SIGKILL:d})
study.Study._keep = dying
agents.train(SCENARIOS["starter"], out=sys.argv[1], seeds=[0, 1, 2], steps=24, hyperparameters={TINY})
"""
    out, scratch = tmp_path / "study", {**os.environ, "TMPDIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", code, out], env=scratch).returncode == -9
    finished = files_in(out / "seed-0")
    assert [steps_in(out / f"seed-{seed}") for seed in range(3)] == [24, 16, -1]
    with pytest.raises(ValueError, match="has not yet trained seed-2"):
        agents.load(out, ROOM)
    runs = agents.train(out=out, resume=True, verbose=False)
    assert files_in(runs[0]) == finished and [steps_in(one) for one in runs] == [24] * 3
    assert {int(_weights.read(one / "checkpoint.npz")[1]["optimizer/0/step"]) for one in runs} == {3}
    assert len(list((runs[1] / "tensorboard").iterdir())) == 2  # one log from before the kill


def test_one_seed_that_fails_does_not_lose_the_rest(quick, tmp_path, monkeypatch):
    real_train = run.RunSpec.train
    with monkeypatch.context() as patch:
        patch.setattr(
            run.RunSpec,
            "train",
            lambda order, *rest: real_train(order, *rest) if order.settings["seed"] else 1 / 0,
        )
        with pytest.raises(SetupError, match=r"0 failed.*--resume.*ZeroDivisionError"):
            train(tmp_path, seeds=[0, 1])
    kept = files_in(tmp_path / "seed-1")
    assert [one.name for one in train(tmp_path, seeds=[0, 1, 7], resume=True)] == [
        "seed-0",
        "seed-1",
        "seed-7",
    ]
    assert files_in(tmp_path / "seed-1") == kept and len(agents.load(tmp_path, ROOM)) == 3


def test_overwriting_keeps_the_old_study_until_the_new_has_saved(quick, tmp_path, monkeypatch):
    train(tmp_path, seeds=[0, 1])
    (tmp_path / "seed-0/notes.txt").write_text("mine")
    old = files_in(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("pass_gym.agents._training.recipes.update", lambda *_: 1 / 0)
        with pytest.raises(SetupError):
            train(tmp_path, seeds=[2], overwrite=True)
    assert files_in(tmp_path) == old
    train(tmp_path, seeds=[2], overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["seed-0", "seed-2", "study.json"]
    assert list(files_in(tmp_path / "seed-0").values()) == [b"mine"]
    train(tmp_path, overwrite=True)
    assert not isinstance(agents.load(tmp_path, ROOM), list) and not (tmp_path / "seed-2").exists()


def test_bad_arguments_of_a_study_name_the_mend(quick, tmp_path):
    one, many = train(tmp_path / "one"), train(tmp_path / "many", seeds=[0])[0].parent
    before = files_in(tmp_path)
    for out, options, message in (
        (one, {"seeds": [0], "resume": True}, "holds one run, not a study"),
        (many, {"seeds": [0]}, "already holds a run"),
        (many, {"seed": 0, "resume": True}, "takes seeds"),
        (many, {"config": dataclasses.replace(ROOM, height=4), "resume": True}, "height=3.0, not 4.0"),
        (tmp_path / "new", {"seeds": [1, 1]}, "one twice"),
        (tmp_path / "new", {"seeds": 3}, r"as in \[0, 1, 2\]"),
        (tmp_path / "new", {"seeds": range(10**12)}, "1 to 1000 seeds"),
        (tmp_path / "new", {"scheduler": "tcp://127.0.0.1:1"}, "Only a study"),
        (tmp_path / "new", {"init": many}, "Give one of them"),
    ):
        with pytest.raises(ValueError, match=message):
            train(out, **options)
    assert files_in(tmp_path) == before


def test_the_commands_train_compare_and_draw_a_study(quick, command):
    changes = [f"{name}={value}" for name, value in TINY.items()]
    status, printed = command(
        "train", "--scenario", "starter", "--seeds", 3, 4, "--workers", 1, "--steps", 8, "--set", *changes
    )
    assert status == 0 and printed.count("100%") == 1
    assert command("train", "--resume", "--steps", 16, "--workers", 1)[0] == 0
    assert steps_in(Path("runs/ppo/seed-4")) == 16
    options = "--scenario", "starter", "--episodes", 2, "--max-episode-steps", 2, "--workers", 1
    assert "runs/ppo (2 runs)" in command("compare", "--policies", "runs/ppo", *options)[1]
    assert command("curves", "runs/ppo", "one=runs/ppo/seed-3", "--out", "c.pdf") == (0, "Wrote c.pdf\n")


@pytest.mark.slow
def test_workers_hand_over_each_checkpoint_and_leave_no_scratch(quick, tmp_path, monkeypatch):
    kept, keep = [], study.Study._keep
    monkeypatch.setattr(
        study.Study, "_keep", lambda self, *given: kept.append(given[:2]) or keep(self, *given)
    )
    (tmp_path / ".training-killed").mkdir()
    train(tmp_path, seeds=[0, 1], workers=2)
    assert {(0, 0), (1, 0), (0, 24), (1, 24)} <= set(kept)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["seed-0", "seed-1", "study.json"]


def test_a_worker_without_the_callers_disk_hands_over_its_files_at_the_end(quick, tmp_path, monkeypatch):
    def far_away(spec, files, mailbox):
        return real_train(spec, files, study._ProgressQueue(tmp_path / "not there", None, is_on_dask=False))

    real_train = study._train
    alone = weights(train(tmp_path / "alone", seed=5))
    monkeypatch.setattr(study, "_train", far_away)
    (remote,) = train(tmp_path / "study", seeds=[5])
    np.testing.assert_equal(weights(remote), alone)
