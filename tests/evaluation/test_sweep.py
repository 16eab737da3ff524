import dataclasses
import json
import threading
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from distributed import LocalCluster
from support import AUTO_ID, read_rows, rewards

import pass_gym
from pass_gym import SCENARIOS, baselines

HALL = SCENARIOS["hall"]
SHORT = {"episodes": 3, "steps": 4, "verbose": False}


def ours(config):
    return {name: baselines.make_policy(name, config) for name in ("at-rest", "lookahead")}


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
    assert json.loads((tmp_path / "sweep.json").read_text())["format_version"] == 3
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


def moving(move):
    return lambda observation: np.full(5, move)


NETWORK = np.zeros(5)


class OnTheGlobal:
    def predict(self, observation):
        return NETWORK


class Holding:
    def __init__(self):
        self.network = NETWORK
        self.lock = threading.Lock()

    def predict(self, observation):
        return self.network


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_value_plays_the_policy_as_it_was_made(workers):
    def trained(config):
        NETWORK[:] = config.height / 10
        return {"function": lambda observation: NETWORK, "object": Holding(), "class": OnTheGlobal()}

    def apart(config):
        return dict.fromkeys(["function", "object", "class"], moving(config.height / 10))

    mine = pass_gym.sweep(trained, "height", [3, 4], HALL, workers=workers, **SHORT)
    assert rewards(mine) == rewards(pass_gym.sweep(apart, "height", [3, 4], HALL, **SHORT))
    assert OnTheGlobal().predict(None) is NETWORK


def test_a_policy_that_remembers_starts_each_value_as_it_was_made():
    def counting():
        calls = []
        return lambda observation: calls.append(1) or np.full(5, len(calls) / 50)

    swept = pass_gym.sweep({"mine": counting()}, "height", [3, 4], HALL, **SHORT)
    alone = pass_gym.compare(
        {"mine": counting()}, dataclasses.replace(HALL, height=4), references=False, **SHORT
    )
    assert rewards(swept.comparisons[1]) == rewards(alone)


def test_a_sweep_holds_a_models_buffer_once():
    from stable_baselines3 import SAC

    model = SAC(
        "MlpPolicy", gym.make(AUTO_ID, config=HALL), buffer_size=200_000, policy_kwargs={"net_arch": [8]}
    )
    policies = {"mine": lambda observation: model.predict(observation, deterministic=True)[0]}
    pass_gym.compare(policies, HALL, **SHORT)
    tracemalloc.start()
    try:
        pass_gym.sweep(policies, "height", range(3, 11), HALL, **SHORT)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < model.replay_buffer.observations.nbytes / 2


def test_a_policy_that_cannot_be_copied_plays_if_it_stays_the_same():
    lock = threading.Lock()

    def heights(policy):
        return rewards(pass_gym.sweep(lambda _: {"mine": policy}, "height", [3, 4], HALL, **SHORT))

    assert heights(lambda observation: lock and np.full(5, 0.1)) == heights(moving(0.1))


@pytest.mark.parametrize(
    ("make", "setting", "values", "message"),
    [
        ([], "height", [3], "must be a dict of policies.* or a function"),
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


@pytest.mark.slow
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
