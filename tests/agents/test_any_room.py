"""Training on many rooms and from other weights, and what `ppo` means outside the scenarios."""

import dataclasses
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import python, read_rows, started
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pass_gym
from pass_gym import BENCHMARK_ROOMS, SCENARIOS, Config, agents, baselines, draw_room
from pass_gym.agents import _weights
from pass_gym.agents._load import SHIPPED

pytestmark = pytest.mark.usefixtures("blank_plots")

HALL = SCENARIOS["hall"]
NEARLY_HALL = dataclasses.replace(HALL, power_dbm=10.01)
QUICK = {"episodes": 2, "steps": 5, "references": False}
SMALL = {"envs": 8, "rollout": 10, "episode": 20, "minibatch": 40}


def record(run):
    return json.loads(Path(run, "run.json").read_text())


@pytest.mark.slow
def test_the_general_agent_earns_most_of_the_planners_gain_in_rooms_that_it_never_met():
    shares = []
    for room in NEARLY_HALL, *(draw_room(seed) for seed in range(7)):
        policies = {name: baselines.make_policy(name, room) for name in ("at-rest", "lookahead")}
        options = {"episodes": 4, "steps": 100, "search_effort": 1, "references": False, "verbose": False}
        result = pass_gym.compare({**policies, "ppo": agents.load("ppo", room)}, room, **options).summary()
        assert result["ppo"]["weights"] == ["ppo-general"]
        shares.append([result[name]["difference"] / result[name]["reward"] for name in ("ppo", "lookahead")])
    agent, planner = np.transpose(shares)
    assert agent[0] > 0.9 * planner[0] > 0.2
    assert agent.sum() > 0.9 * planner.sum()
    about = _weights.read(SHIPPED["ppo-general"])[0]
    assert (about["recipe"], about["init"], about["rooms"]) == ("scratch", None, {"function": "wider_room"})
    assert SHIPPED["ppo-general"].stat().st_size < 2e6


def test_tables_plots_and_files_name_the_weights(tmp_path):
    policies = {"ppo": agents.load("ppo", HALL), "at-rest": baselines.make_policy("at-rest", HALL)}
    played = pass_gym.compare(policies, HALL, out=tmp_path, verbose=False, **QUICK)
    assert [row["weights"] for row in read_rows(tmp_path / "results.csv")] == ["ppo-hall"] * 2 + [""] * 2
    for one in played, pass_gym.load_comparison(tmp_path):
        assert one.rows == played.rows
        assert "ppo (ppo-hall)" in one.latex()
        assert "ppo (ppo-hall)" in [label.get_text() for label in one.plot().axes[0].get_yticklabels()]
    scored = pass_gym.benchmark(
        lambda room: {"ppo": agents.load("ppo", room)}, 1, rooms="drawn-02", verbose=False
    )
    assert ("ppo (ppo-general)" in scored.latex(), scored.rows[0]["weights"]) == (True, "ppo-general")


def test_a_sweep_says_if_a_label_changes_its_weights(command):
    def make(config):
        return {"ppo": agents.load("ppo", config), "one": agents.load("ppo-hall", config)}

    with pytest.warns(UserWarning, match="ppo stands for .*ppo-general at 9, 11; ppo-hall at 10") as caught:
        curves = pass_gym.sweep(make, "power_dbm", [9, 10, 11], HALL, verbose=False, **QUICK)
    assert len(caught) == 1
    assert "stands for different weights" in curves.latex()
    assert [text.get_text() for text in curves.plot().legends[0].texts] == [
        "ppo (ppo-general, ppo-hall)",
        "one (ppo-hall)",
    ]
    flags = (
        "--scenario",
        "hall",
        "--policies",
        "ppo",
        "--episodes",
        1,
        "--max-episode-steps",
        2,
        "--workers",
        1,
    )
    printed = command("sweep", "power-dbm", 9, 10, *flags)[1]
    assert "ppo (ppo-hall)" in printed and "stands for" not in printed


@pytest.mark.parametrize(
    ("agent", "changes", "message"),
    [
        ("ppo", {"size_y": 900}, "ppo-general.*far from this one in: size_y over height"),
        ("ppo", {"num_waveguides": 200, "min_waveguide_gap": 0.1}, "num_waveguides"),
        ("ppo", {"objective": np.median}, "never seen the objective median"),
        (
            "ppo-hall",
            {"objective": "sum-rate"},
            "trained for max-min, and has never seen the objective sum-rate",
        ),
        ("ppo-hall", {"waveguide_speed": 0.5, "mobility": "relocating"}, "motors' reach.*relocating"),
    ],
)
def test_loading_warns_of_a_strange_room(agent, changes, message):
    with pytest.warns(UserWarning, match=message):
        agents.load(agent, dataclasses.replace(HALL, **changes))


@pytest.mark.parametrize(
    ("agent", "weak", "sound", "message"),
    [
        ("ppo-aimed", {"num_users": 16}, {"num_users": 8}, "16 users at once on 16 waveguides"),
        ("ppo-aimed", {"num_users": 18, "users_per_slot": 6}, {"users_per_slot": 3}, "more users than"),
        ("ppo-aimed", {"precoder": "mrt"}, {"precoder": "mrt", "num_users": 3}, "mrt"),
        ("ppo-aimed", {"antenna_pitch": 0.1}, {"antenna_pitch": 0.1, "num_users": 2}, "antenna_pitch"),
        ("ppo-aimed", {"antenna_speed": 1}, {"antenna_speed": 5}, "slow antenna motors"),
        ("ppo-aimed", {"rician_factor_db": 4}, {"rician_factor_db": 10}, "strong multipath"),
        ("ppo-aimed", {"attenuation_db_per_m": 0.2}, {"attenuation_db_per_m": 0.05}, "strong attenuation"),
        ("ppo", {"attenuation_db_per_m": 0.2}, {"precoder": "mrt", "num_users": 16}, "strong attenuation"),
    ],
)
def test_loading_warns_where_a_shipped_agent_is_known_to_be_poor(agent, weak, sound, message):
    with pytest.warns(UserWarning, match=f"less than at-rest.*{message}"):
        agents.load(agent, Config(**weak))
    with warnings.catch_warnings(action="error"):
        agents.load(agent, Config(**sound))


def test_loading_is_silent_in_familiar_rooms_and_the_command_warns_plainly(command):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for room in *SCENARIOS.values(), *BENCHMARK_ROOMS.values(), *map(draw_room, range(20)):
            agents.load("ppo", room)
        agents.load("ppo-hall", NEARLY_HALL)
    flags = "--policies", "ppo-hall", "--episodes", 1, "--max-episode-steps", 1, "--workers", 1
    assert "pass-gym: warning: The agent ppo-hall was trained on rooms" in command("compare", *flags)[1]


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_a_function_of_rooms_trains_logs_and_resumes(tmp_path):
    met = []

    def rooms(seed):
        met.append(seed)
        return dataclasses.replace(HALL, num_waveguides=2 + seed % 3, waveguide_speed=0)

    options = {"out": tmp_path, "verbose": False}
    agents.train(rooms, steps=960, hyperparameters={**SMALL, "rooms": 3, "width": 8, "rounds": 2}, **options)
    trained = [seed for seed in met if not 1_000_000 <= seed < 1_000_008]
    assert len(set(trained)) == len(trained) >= 6 and min(trained) > 2_000_000
    log = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    names = "approx_kl", "clip_fraction", "budget_entropy", "explained_variance"
    assert [len(log.Scalars(f"train/{name}")) for name in names] == [4] * 4
    returns = [one.value for one in log.Scalars("rollout/ep_rew_mean")]
    assert (
        len(returns) == 4 and 1 * 200 < np.mean(returns) < 2.9 * 200
    )  # resting earns 2.84 a step with N = 4
    with pytest.raises(ValueError, match="Pass that to agents"):
        agents.train(resume=True, **options)
    with pytest.raises(ValueError, match="drawn rooms="):
        agents.train(HALL, resume=True, **options)
    with pytest.raises(ValueError, match="width=8, not 16"):
        agents.train(rooms, resume=True, hyperparameters={"width": 16}, **options)
    met.clear()
    agents.train(rooms, resume=True, steps=1200, **options)
    assert not set(met) & set(trained)
    about, weights = _weights.read(tmp_path / "weights.npz")
    assert (about["steps"], weights["early_rounds.0.pair.weight"].shape) == (1200, (8, 8))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        agents.load(tmp_path, rooms(2))


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_the_command_draws_rooms_with_fixed_settings_and_keeps_its_hyperparameters(command):
    words = [f"{name}={value}" for name, value in SMALL.items()]
    flags = (
        "--drawn-rooms",
        "--num-waveguides",
        3,
        "--steps",
        1,
        "--set",
        *words,
        "--set",
        "learning-rate=1e-4",
    )
    assert command("train", *flags)[0] == 0
    first = record("runs/ppo")
    assert first["hyperparameters"].items() >= {**SMALL, "learning_rate": 1e-4}.items()
    assert Config(**first["config"]) == draw_room(1_000_000, num_waveguides=3)
    assert command("train", "--resume", "--steps", 1000)[0] == 0
    assert record("runs/ppo") == {**first, "steps": 1000}
    ranges = _weights.read(Path("runs/ppo/weights.npz"))[0]["experience"]["ranges"]
    assert np.ptp(ranges["num_waveguides"]) == 0 < np.ptp(ranges["size_y over height"])


@pytest.mark.usefixtures("short_validation")
@pytest.mark.parametrize("init", ["ppo-general", "ppo-hall"])
def test_init_starts_from_those_weights(init, tmp_path):
    still = {"learning_rate": 0, **SMALL}
    run = agents.train(HALL, out=tmp_path, init=init, steps=1, hyperparameters=still, verbose=False)
    observation = started(config=HALL)[1]
    with warnings.catch_warnings(action="ignore"):
        before, after = (agents.load(one, HALL).predict(observation)[0] for one in (init, run))
    np.testing.assert_array_equal(before, after)
    assert (record(run)["init"], record(run)["recipe"]) == (init, "scratch")


@pytest.mark.usefixtures("short_validation")
def test_a_run_resumes_after_its_init_has_gone(tmp_path):
    init, options = shutil.copy(SHIPPED["ppo-general"], tmp_path), {"out": tmp_path / "run", "verbose": False}
    agents.train(HALL, init=init, steps=80, hyperparameters=SMALL, **options)
    Path(init).unlink()
    agents.train(resume=True, steps=160, **options)
    assert _weights.read(tmp_path / "run/weights.npz")[0]["steps"] == 160


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "learnig_rate=1"], "Did you mean 'learning_rate'"),
        (["--set", "epochs=1.5"], "whole number"),
        (["--set", "discount=2"], "from 0 to"),
        (["--set", "epochs"], "with a value"),
        (["--set", "envs=6"], "multiples of group"),
        (["--set", "aim_rounds=2"], "Unknown hyperparameter"),
        (["--recipe", "sac"], "Unknown recipe"),
        (["--scenario", "hall", "--drawn-rooms"], "none to draw"),
        (["--init", "ppo-hall", "--recipe", "aimed"], "by the recipe scratch"),
        (["--init", "ppo-hall", "--set", "width=8"], "width=32"),
        (["--init", "nobody"], "no model"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(flags, message, command):
    status, printed = command("train", *flags)
    assert (status, message in printed, Path("runs").exists()) == (2, True, False), printed


def test_a_function_must_give_rooms(tmp_path):
    with pytest.raises(ValueError, match="must return a pass_gym"):
        agents.train(lambda seed: {"num_users": 2}, out=tmp_path)


def test_neither_lookahead_nor_its_oldest_pickle_needs_the_agents():
    pickled = Path(__file__).parents[1] / "released/fixtures/0.1.0/pickles/policy-lookahead.pickle"
    done = python(
        f"""
        import pathlib, pickle, sys
        from pass_gym import baselines
        print(any("teacher" in name for name in sys.modules))
        old = pickle.loads(pathlib.Path({str(pickled)!r}).read_bytes())
        print(type(pickle.loads(pickle.dumps(old))).__name__, "torch" in sys.modules)
        """
    )
    assert done.stdout.split() == ["False", "Teacher", "False"], done.stderr
