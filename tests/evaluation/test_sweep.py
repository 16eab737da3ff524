import dataclasses
import functools
import json
import sys
import threading

import numpy as np
import pytest
from distributed import LocalCluster
from support import read_rows

import pass_gym
from pass_gym import SCENARIOS, baselines
from pass_gym._evaluation.plan import Job
from pass_gym._evaluation.results.sweep import Sweep

HALL = SCENARIOS["hall"]
SHORT = {"episodes": 3, "steps": 4, "verbose": False}


def ours(config):
    return {name: baselines.make_policy(name, config) for name in ("at-rest", "lookahead")}


def rewards(result):
    return [row["reward"] for row in result.rows]


def test_a_sweep_is_a_comparison_at_each_value(tmp_path):
    curves = pass_gym.sweep(ours, "waveguide_speed", np.array([2, 0.5]), HALL, out=tmp_path, **SHORT)
    expected = []
    for speed in 2, 0.5:
        config = dataclasses.replace(HALL, waveguide_speed=speed)
        one = pass_gym.compare(ours(config), config, references=False, **SHORT)
        expected += [(speed, row["policy"], row["seed"], row["reward"]) for row in one.rows]
        assert f"{one.summary()['lookahead']['reward']:.3f}" in (tmp_path / "results.tex").read_text()
    stored = read_rows(tmp_path / "results.csv")
    assert [
        (float(r["waveguide_speed"]), r["policy"], int(r["seed"]), float(r["reward"])) for r in stored
    ] == expected
    assert json.loads((tmp_path / "sweep.json").read_text())["format_version"] == 1
    assert pass_gym.load_comparison(tmp_path) == curves
    line = curves.plot().axes[0].containers[1].lines[0]
    assert line.get_xydata().tolist() == [[v, curves.summary()[v]["lookahead"]["reward"]] for v in (0.5, 2)]
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0"
    ) as cluster:
        again = pass_gym.sweep(
            ours, "waveguide_speed", [2, 0.5], HALL, scheduler=cluster.scheduler_address, **SHORT
        )
    assert rewards(again) == rewards(curves)


@pytest.fixture
def played(monkeypatch):
    """The jobs that were played. The plots are left out, which take longer than the episodes."""
    jobs, play = [], Job.__call__
    monkeypatch.setattr(Job, "__call__", lambda job: jobs.append(job) or play(job))
    monkeypatch.setattr(Sweep, "_plot", lambda *_: None)
    return jobs


def heights(policy, out=None, **options):
    return rewards(
        pass_gym.sweep(lambda _: {"mine": policy}, "height", [3, 4], HALL, out=out, **SHORT | options)
    )


def moving(move):
    return lambda observation: np.full(5, move)


def test_a_stopped_sweep_goes_on_unless_the_policy_has_changed(tmp_path, played, monkeypatch):
    with monkeypatch.context() as patch:
        play = Job.__call__
        patch.setattr(Job, "__call__", lambda job: play(job) if len(played) < 4 else sys.exit())
        with pytest.raises(SystemExit):
            heights(moving(0.1), tmp_path)
    assert not (tmp_path / "results.csv").exists()
    damaged = min((tmp_path / "points").iterdir())
    damaged.write_text(damaged.read_text().replace('"reward": ', '"reward": 1'))
    resumed = heights(moving(0.1), tmp_path)
    assert len(played) == 4 + 3
    assert resumed == heights(moving(0.1))
    assert heights(moving(0.3), tmp_path) == heights(moving(0.3)) != resumed


def served(rates, threshold):
    return float(np.mean(rates > threshold))


def test_each_partial_objective_has_its_own_points(tmp_path, played):
    def run():
        goals = [functools.partial(served, threshold=one) for one in (0, 1e3)]
        curves = pass_gym.sweep(
            lambda _: {"mine": moving(0)}, "objective", goals, HALL, out=tmp_path, **SHORT
        )
        return rewards(curves)

    assert run() == run() == rewards(pass_gym.load_comparison(tmp_path)) == [1, 1, 1, 0, 0, 0]
    assert len(played) == 6


def test_a_policy_that_cannot_be_identified_is_played_every_time(tmp_path, played, capsys):
    moves = (0.1 for _ in range(1000))
    for _ in range(2):
        heights(lambda observation: np.full(5, next(moves)), tmp_path, verbose=True)
    assert (len(played), list((tmp_path / "points").iterdir())) == (12, [])
    assert "mine are not kept for another call: it holds a generator" in capsys.readouterr().out


NETWORK = np.zeros(5)


class OnTheGlobal:
    def predict(self, observation):
        return NETWORK


def test_each_value_plays_the_policy_as_it_was_made(played):
    def trained(config):
        NETWORK[:] = config.height / 10
        return {"function": lambda observation: NETWORK, "object": OnTheGlobal()}

    def apart(config):
        return dict.fromkeys(["function", "object"], moving(config.height / 10))

    mine, right = (pass_gym.sweep(make, "height", [3, 4], HALL, **SHORT) for make in (trained, apart))
    assert rewards(mine) == rewards(right)
    assert OnTheGlobal().predict(None) is NETWORK


def test_a_changed_policy_that_cannot_be_copied_is_refused():
    weights, lock = np.zeros(5), threading.Lock()

    def trained(config):
        weights[:] = config.height / 10
        return {"mine": lambda observation: lock and weights}

    with pytest.raises(ValueError, match="'mine' changed when make_policies was called again"):
        pass_gym.sweep(trained, "height", [3, 4], HALL, **SHORT)


@pytest.mark.parametrize(
    ("make", "setting", "values", "message"),
    [
        ({}, "height", [3], "must be a function"),
        (ours, "hieght", [3], "Did you mean 'height'"),
        (ours, "height", [], "1 to 200 values"),
        (ours, "height", range(3, 10**12), "1 to 200 values"),
        (ours, "precoder", "zf", "1 to 200 values"),
        (ours, "height", [3, 3.0], "twice"),
        (ours, "num_users", [2, 9], "users_per_slot"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(make, setting, values, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        pass_gym.sweep(make, setting, values, HALL, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("setting", "words", "cells"),
    [
        ("noise-dbm", ["-90", "-70.5"], ["-90.0", "-70.5"]),
        ("users_per_slot", ["None", "1"], ["None", "1"]),
        ("user-distribution", ["random", "vertical"], ["random", "vertical"]),
        ("obstacles", ["None", "5 5 9 9 2"], ["[]", "[[5.0, 5.0, 9.0, 9.0, 2.0]]"]),
    ],
)
def test_the_command_takes_values_as_their_flags_do(command, setting, words, cells):
    flags = [
        "--scenario",
        "hall",
        "--policies",
        "ppo",
        "--episodes",
        "1",
        "--max-episode-steps",
        "2",
        "--workers",
        "1",
    ]
    status, printed = command("sweep", setting, *words, *flags)
    assert status == 0, printed
    assert [row[setting.replace("-", "_")] for row in read_rows("results/sweep/results.csv")] == cells
