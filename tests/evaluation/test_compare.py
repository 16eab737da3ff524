import json
import sys

import gymnasium as gym
import numpy as np
import pytest
import twin
from distributed import LocalCluster
from scipy import stats
from support import AUTO_ID, ENV_ID, SMALL, SMALL_FLAGS, read_rows, tracks

import pass_gym
from pass_gym import Config, baselines
from pass_gym._physics.bounds import centralized_array

CONFIG = Config(**SMALL)
SHORT = ["--episodes", 3, "--max-episode-steps", 5, *SMALL_FLAGS]


def still(observation):
    return np.linspace(-1, 1, 13)


def compare(policies, **options):
    return pass_gym.compare(policies, CONFIG, **{"episodes": 4, "steps": 6, "verbose": False, **options})


def by_hand(env_id, action, seed):
    env = gym.make(env_id, config=CONFIG)
    env.reset(seed=seed)
    return np.mean([env.step(action)[1] for _ in range(6)])


def timeless(rows):
    return [{name: value for name, value in row.items() if name != "decision_ms"} for row in rows]


def test_rewards_and_intervals_against_a_loop_by_hand():
    summary = compare(
        {"still": still, "auto": lambda observation: np.full(5, 0.1)}, seed=7, search_effort=2
    ).summary()
    first = [by_hand(ENV_ID, still(None), seed) for seed in range(7, 11)]
    second = [by_hand(AUTO_ID, np.full(5, 0.1), seed) for seed in range(7, 11)]
    for key, test in ("reward", stats.ttest_1samp(second, 0)), ("difference", stats.ttest_rel(second, first)):
        mean, half = summary["auto"][key], summary["auto"][key + "_ci95"]
        assert (mean - half, mean + half) == pytest.approx(test.confidence_interval())


def test_reference_rows_are_on_the_same_tracks():
    summary = compare(
        {"sparse-fpw": baselines.make_policy("sparse-fpw", CONFIG)}, episodes=1, seed=3
    ).summary()
    channels = [twin.free_space(CONFIG, centralized_array(CONFIG), users) for users in tracks(6, 3, **SMALL)]
    expected = np.mean([twin.zero_forcing_rate(CONFIG, channel) for channel in channels])
    assert summary["centralized-fpa"]["reward"] == pytest.approx(expected, abs=1e-6)
    assert (
        summary["sparse-fpw"]["reward"] < summary["tight-bound"]["reward"] < summary["loose-bound"]["reward"]
    )


def test_any_predict_will_do():
    class Bare:
        def predict(self, observation):
            return still(observation)

    class Counting:
        def __init__(self):
            self.seen = []

        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            self.seen.append((state, bool(episode_start[0]), deterministic))
            return still(observation), (state or 0) + 1

    counting = Counting()
    summary = compare(
        {"function": still, "bare": Bare(), "counting": counting}, episodes=2, steps=2
    ).summary()
    assert summary["bare"]["difference"] == summary["counting"]["difference"] == 0
    assert counting.seen == [(None, True, True), (1, False, True)] * 2


@pytest.mark.slow
def test_results_depend_on_neither_workers_nor_cluster():
    policies = {name: baselines.make_policy(name, CONFIG) for name in ("random", "two-timescale")}
    policies["mine"] = lambda observation: observation[:13]
    alone = timeless(compare(policies).rows)
    assert timeless(compare(policies, workers=2).rows) == alone
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=3, **local) as cluster:
        assert timeless(compare(policies, scheduler=cluster.scheduler_address).rows) == alone


def test_names_stay_text(tmp_path, capsys):
    names = ["=1+1", "[bold]a[/red] $\\frac$", "two\x1b[31m,\nlines"]
    compare(dict.fromkeys(names, still), out=tmp_path, verbose=True, references=False, episodes=1)
    assert [row["policy"] for row in read_rows(tmp_path / "results.csv")] == ["'=1+1", *names[1:]]
    printed = capsys.readouterr().out
    assert names[1] in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        (["random"], {}, "must be a dict"),
        ({"a": "randon"}, {}, "Did you mean 'random'"),
        (
            {"a": lambda observation: np.zeros(3)},
            {},
            r"Policy 'a', seed 2000000 or later: The action must have shape \(13,\)",
        ),
        ({"a": still}, {"episodes": 0}, "episodes must be"),
        ({"a": still}, {"against": "b"}, "not among"),
        ({"a": still}, {"out": __file__}, "it is a file"),
    ],
)
def test_bad_requests_are_named(policies, options, message):
    with pytest.raises(ValueError, match=message):
        compare(policies, **options)


def test_the_command_writes_a_row_for_each_policy_and_episode(command, tmp_path):
    status, printed = command("compare", *SHORT, "--seed", 5, "--out", "here", "--workers", 1)
    rows = [row for row in read_rows(tmp_path / "here/results.csv") if row["kind"] == "policy"]
    names = {name for name in (*baselines.POLICIES, "ppo") if "+" not in name} - {
        "mapping",  # without clutter it would repeat lookahead
        "mpc",
        "particle-swarm",
        "single-user",
        "cross-entropy",
    }
    assert status == 0
    assert sorted((row["policy"], row["seed"]) for row in rows) == sorted(
        (n, s) for n in names for s in "567"
    )
    assert all(name in printed for name in [*names, "vs best-fixed", "distributed-fpa"])
    stored = json.loads((tmp_path / "here/comparison.json").read_text())
    assert (stored["format_version"], Config(**stored["config"])) == (3, CONFIG)
    assert (tmp_path / "here/comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --num-user 3", "--num-users"),
        ("compare --num-users 17", "zero forcing"),
        ("compare --height nan", "height must be"),
        ("compare --policies single-user", "num_users=6"),
        ("compare --policies lookahed", "Did you mean 'lookahead'"),
        ("compare --policies random random", "twice"),
        ("compare --movable-waveguides some", "a count, several indices or None"),
        ("compare --fps 25", "Add --trace"),
        ("compare --config absent.toml", "Cannot read absent.toml"),
        ("train --steps 0", "steps must be"),
        ("train --resume", "no run to resume"),
        ("reproduce tabel2", "Did you mean 'table2'"),
        ("reproduce --min-waveguide-gap 2", "rate-vs-region-size cannot run"),
        ("render --out film.avi --policies random", ".gif"),
    ],
)
def test_the_command_explains_bad_input_and_writes_nothing(command, tmp_path, arguments, message):
    status, printed = command(*arguments.split())
    assert status == 2
    assert message in printed
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("blank_plots")
def test_a_missing_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    for name in [name for name in sys.modules if name.startswith("pass_gym.agents")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr(pass_gym, "agents", raising=False)
    for arguments, extra in (
        ("train", "agents"),
        ("compare --policies ppo", "agents"),
        ("compare --policies random --scheduler x", "cluster"),
    ):
        status, printed = command(*arguments.split())
        assert (status, f"'{extra}' extra" in printed) == (2, True)
    status, printed = command("compare", *SHORT, "--workers", 1)
    assert (status, "Leaving out ppo" in printed) == (0, True)
