"""`plot_curves`, on our runs and on the logs of Stable-Baselines3."""

import json

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.monitor import Monitor
from support import ENV_ID

from pass_gym import plot_curves


def run_with(folder, steps, rewards, level=1.5, task=None):
    folder.mkdir(parents=True)
    lines = ["policy,steps,reward,task.outage", f"at-rest,,{level},0.5"]
    lines += [f"ppo,{step},{reward},{reward / 100}" for step, reward in zip(steps, rewards, strict=True)]
    (folder / "learning_curve.csv").write_text("\n".join(lines))
    (folder / "run.json").write_text(json.dumps({"format_version": 3, "config": {"task": task}}))
    return folder


def lines_of(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def test_the_mean_and_its_band_over_runs_of_different_lengths(tmp_path):
    runs = [
        run_with(tmp_path / "a", [0, 10, 20], [1, 3, 9]),
        run_with(tmp_path / "b", [0, 20, 30], [2, 6, 7]),
        run_with(tmp_path / "c", [0, 10, 20], [0, 8, 3]),
    ]
    figure = plot_curves({"$x^$": runs})
    axes, lines = figure.axes[0], lines_of(figure)
    np.testing.assert_allclose(lines["$x^$ (3 seeds)"].get_ydata(), [1, 5, 6, np.nan])
    assert axes.lines[1].get_ydata()[-1] == 7 and lines["at-rest"].get_ydata()[0] == 1.5
    band = axes.collections[0].get_paths()[0].vertices
    expected = stats.t.interval(0.95, 2, 5, stats.sem([3, 4, 8]))
    assert np.unique(band[band[:, 0] == 10, 1]) == pytest.approx(expected) and band[:, 0].max() == 20
    assert axes.get_ylabel() == "Mean reward (bit/s/Hz)"
    figure.savefig(tmp_path / "curves.pdf")  # the name is no valid formula


def test_a_metric_and_baselines_that_differ_from_curve_to_curve(tmp_path):
    runs = {
        name: run_with(tmp_path / name, [0, 5], [10, 20], level, {"name": "traffic"})
        for name, level in (("a", 1), ("b", 2))
    }
    axes = plot_curves(runs).axes[0]
    assert [(line.get_ydata()[0], line.get_color()) for line in axes.lines[2:]] == [
        (level, line.get_color()) for level, line in zip((1, 2), axes.lines, strict=False)
    ]
    assert axes.get_ylabel() == "Mean reward (s)"
    own = Figure().subplots()
    assert plot_curves(runs, "outage", own) is own.figure and own.get_ylabel() == "Mean outage"
    assert [list(line.get_ydata()) for line in own.lines] == [[0.1, 0.2], [0.1, 0.2], [0.5, 0.5]]
    with pytest.warns(UserWarning, match="may differ in more than their seeds"):
        plot_curves({"both": list(runs.values())})


def test_the_logs_of_stable_baselines3_give_the_mean_reward_of_a_step(tmp_path):
    def env(log, reward):
        inner = gym.make(ENV_ID, scenario="starter", max_episode_steps=4)
        return Monitor(gym.wrappers.TransformReward(inner, lambda _: reward), log and str(log))

    (tmp_path / "train").mkdir()
    training = env(tmp_path / "train", 2.5)
    callback = EvalCallback(
        env(None, 7.0), n_eval_episodes=2, eval_freq=8, log_path=tmp_path / "eval", verbose=0
    )
    PPO("MlpPolicy", training, n_steps=16, batch_size=16, n_epochs=1, device="cpu").learn(16, callback)
    training.close()
    lines = lines_of(plot_curves({"a": tmp_path / "eval", "b": tmp_path / "train"}))
    assert lines["a"].get_xydata().tolist() == [[8, 7], [16, 7]]
    assert lines["b, in training"].get_xydata().tolist() == [[steps, 2.5] for steps in (4, 8, 12, 16)]
    with pytest.raises(ValueError, match="no mean of 'outage'"):
        plot_curves({"a": tmp_path / "eval"}, "outage")
    with pytest.raises(ValueError, match="do not measure the same thing"):
        plot_curves({"a": [tmp_path / "eval", tmp_path / "train"]})


def test_the_monitors_of_several_envs_count_their_steps_together(tmp_path):
    (tmp_path / "0.monitor.csv").write_text('#{"t_start": 0}\nr,l,t\n10,10,1\n60,20,3\n')
    (tmp_path / "1.monitor.csv").write_bytes(
        '#{"t_start": 0}\r\nr;l;t\r\n12,5;5;2,5\r\n\r\n'.encode("utf-16")
    )
    assert plot_curves({"a": tmp_path}).axes[0].lines[0].get_xydata().tolist() == [
        [10, 1],
        [15, 2.5],
        [35, 3],
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("notes.txt", "", "no learning curve"),
        ("monitor.csv", "#{}\nr,l,t\n", "no point yet"),
        ("monitor.csv", "#{}\nr,l,t\n1,2,3\n4,5", "Line 4 .* 2 cells"),
        ("monitor.csv", "r,l,t\nnan,2,3", "Line 2 .* 'nan' for r"),
        ("evaluations.npz", "PK", "no whole archive"),
        ("learning_curve.csv", "policy,steps\nppo,0", "one column 'reward'"),
        ("learning_curve.csv", "policy,steps,reward\nppo,0,1\nppo,0,2", "two points at one step"),
        ("learning_curve.csv", "policy,steps,reward\nppo,1,1\nppo,2,2\nTotal,3,3", "of one policy"),
        ("learning_curve.csv", "policy,steps,reward\nppo,1,1\n,,1", "each baseline once by name"),
        ("study.json", '{"format_version": 3, "seeds": [4]}', "not yet trained seed-4"),
    ],
)
def test_a_bad_log_is_named(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        plot_curves({"a": tmp_path})


def test_bad_arguments_are_named(tmp_path):
    run = run_with(tmp_path / "a", [0], [1])
    for arguments, message in (
        ([[run]], "takes a dict"),
        ([{"a": [run, run]}], "twice"),
        ([{"a": run}, "outag"], "outage"),
    ):
        with pytest.raises(ValueError, match=message):
            plot_curves(*arguments)


@pytest.mark.filterwarnings("error")
def test_pairs_of_arrays_are_drawn_as_they_are(tmp_path):
    run = run_with(tmp_path / "a", [0, 10], [1, 3])
    curves = {
        "lists": [[0, 10], [4, 5]],
        "seeds": [(np.array([0, 10]), np.array([1.0, 2.0])), (range(0, 20, 10), (3, 6))],
        "mixed": (([0, 10], [3, 5]), run),
    }
    lines = lines_of(plot_curves(curves))
    assert lines["lists"].get_xydata().tolist() == [[0, 4], [10, 5]]
    assert lines["seeds (2 seeds)"].get_xydata().tolist() == [[0, 2], [10, 4]]
    assert lines["mixed (2 seeds)"].get_xydata().tolist() == [[0, 2], [10, 4]]


def test_arrays_that_may_be_returns_get_a_warning(tmp_path):
    run, returns = run_with(tmp_path / "a", [0, 10], [1, 3]), ([0, 10], [100, 300])
    with pytest.warns(UserWarning, match="arrays of b are far larger"):
        plot_curves({"a": run, "b": returns})
    with pytest.warns(UserWarning, match="arrays of b are drawn as they are"):
        plot_curves({"b": returns}, episode_steps=100)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([0, 1], [1]), "the same length"),
        (([0, 1], [[1, 2], [3, 4]]), "a list of pairs"),
        (([0, 1], [1, np.nan]), "NaN"),
        (([2.5, 1.5], [0, 10]), "in that order"),
        (([0, 1], "ab"), "real numbers"),
        ([1.0, 2.0], "a pair"),
        (np.zeros(5), "a pair"),
    ],
)
def test_a_bad_pair_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        plot_curves({"a": given})


def test_curves_with_different_baselines_get_the_one_with_the_best_reward_also_for_a_metric(tmp_path):
    runs = {name: run_with(tmp_path / name, [0, 5], [10, 20], level) for name, level in (("a", 1), ("b", 9))}
    for run in runs.values():
        with (run / "learning_curve.csv").open("a") as file:
            file.write("\nchase,,5,0.1\n")
    curve = runs["b"] / "learning_curve.csv"
    curve.write_text(curve.read_text().replace("9,0.5", "9,0.05"))
    for metric, expected in ("reward", [5, 9]), ("outage", [0.1, 0.05]):
        levels = plot_curves(runs, metric).axes[0].lines[2:]
        assert [line.get_label() for line in levels] == ["chase, a", "at-rest, b"]
        assert [line.get_ydata()[0] for line in levels] == expected


def test_the_axis_leaves_out_only_a_start_that_would_take_most_of_it(tmp_path):
    def limits(first):
        run = run_with(tmp_path / str(first), [0, 1, 2, 3], [first, 16, 17, 18], level=15)
        return plot_curves({"mine": run}).axes[0].get_ylim()

    low, high = limits(2)
    assert 14 < low < 15 and high > 18
    assert limits(14)[0] < 14
