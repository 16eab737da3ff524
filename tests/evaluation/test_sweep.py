import dataclasses
import json

import numpy as np
import pytest
from distributed import LocalCluster
from support import read_rows

import pass_gym
from pass_gym import SCENARIOS, baselines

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
    line = curves.plot().axes[0].containers[1].lines[0]
    assert line.get_xydata().tolist() == [[v, curves.summary()[v]["lookahead"]["reward"]] for v in (0.5, 2)]
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0"
    ) as cluster:
        again = pass_gym.sweep(
            ours, "waveguide_speed", [2, 0.5], HALL, scheduler=cluster.scheduler_address, **SHORT
        )
    assert rewards(again) == rewards(curves)


class Counting:
    def __init__(self, move=0.1, stop=None):
        self.calls, self.move, self.stop = 0, move, stop

    def __call__(self, observation):
        self.calls += 1
        if self.calls == self.stop:
            raise KeyboardInterrupt
        return np.full(5, self.move)


def test_a_stopped_sweep_goes_on_unless_the_policy_has_changed(tmp_path):
    def run(policy, out=tmp_path):
        return rewards(
            pass_gym.sweep(lambda config: {"mine": policy}, "height", [3, 4], HALL, out=out, **SHORT)
        )

    probes, episode = 2 * 4, 4
    with pytest.raises(KeyboardInterrupt):
        run(Counting(stop=probes + 4 * episode + 2))
    assert not (tmp_path / "results.csv").exists()
    damaged = min((tmp_path / "points").iterdir())
    damaged.write_text(damaged.read_text().replace('"reward": ', '"reward": 1'))
    assert run(policy := Counting()) == run(Counting(), None)
    assert policy.calls == probes + 3 * episode
    assert run(Counting(0.3)) == run(Counting(0.3), None)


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
