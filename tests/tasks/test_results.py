"""Comparisons, sweeps, records and films of a task."""

import dataclasses
import json

import numpy as np
import pytest
from distributed import LocalCluster
from PIL import Image
from sample_tasks import ROOM, Tanks, task_with
from scipy import stats
from support import read_rows, started

import pass_gym
from pass_gym import baselines
from pass_gym.tasks import Outcome
from pass_gym.wrappers import AimedAntennas, DelayRamp

SHORT = {"episodes": 3, "steps": 4, "verbose": False}
NOTEBOOK = """
import dataclasses
from pass_gym.tasks import Outcome, Task

@dataclasses.dataclass(frozen=True)
class Cell(Task):
    def step(self, config, block, controls, state, draws):
        return Outcome(FACTOR * block.rates[:, 1] + draws.normal(), metrics={"second": block.rates[:, 1]})
"""


def resting(config):
    return {"at-rest": baselines.make_policy("at-rest", config)}


def steady(observation):
    return np.full(17, 0.1)


def by_hand(policy, seed, key):
    (env, observation), values = started(seed, config=ROOM), []
    for _ in range(4):
        observation, reward, *_, info = env.step(policy(observation))
        values.append({**info, "reward": reward}[key])
    return values


def test_a_comparison_has_the_tasks_reward_and_metrics_and_no_references(tmp_path, capsys):
    policies = {**resting(ROOM), "mine": steady}
    result = pass_gym.compare(policies, ROOM, out=tmp_path, **{**SHORT, "verbose": True})
    assert list(result.summary()) == ["at-rest", "mine"]
    for name, policy in ("at-rest", lambda seen: policies["at-rest"].predict(seen)[0]), ("mine", steady):
        for key in "reward", "first flow":
            means = [np.mean(by_hand(policy, 2_000_000 + seed, key)) for seed in range(3)]
            expected = np.mean(means), stats.t.ppf(0.975, 2) * stats.sem(means)
            assert (result.summary()[name][key], result.summary()[name][key + "_ci95"]) == pytest.approx(
                expected
            )
    printed = capsys.readouterr().out
    assert (
        "reward (litres)" in printed
        and "Blind to the task: at-rest." in printed
        and "bit/s/Hz" not in printed
    )
    assert "first flow" in result.latex() and "first flow" not in result.latex(metrics=["age"])
    assert "(litres)" in result.plot().axes[0].get_xlabel()
    axes = result.plot(metric="age").axes[0]
    assert "age" in axes.get_xlabel() and axes.containers[0].lines[0].get_xdata() == pytest.approx([1.5])
    opened = pass_gym.load_comparison(tmp_path)
    assert (opened.rows, opened.latex()) == (result.rows, result.latex())
    assert json.loads((tmp_path / "comparison.json").read_bytes())["format_version"] == 3
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        result.plot(metric="ages")


def test_names_and_units_stay_text_and_small_figures_keep_their_digits(tmp_path):
    task = task_with(
        step=lambda block, *_: Outcome(block.seconds, {}, {"=$\\Bad_{$": 1.234e-8 * block.seconds})
    )
    type(task).unit = "$\\x_{ 100%"
    config = dataclasses.replace(ROOM, task=task)
    result = pass_gym.compare(resting(config), config, out=tmp_path, **SHORT)
    assert "'=$\\Bad_{$" in read_rows(tmp_path / "results.csv")[0]
    assert all(part in result.latex() for part in (r"=\$\textbackslash{}Bad\_\{\$", r"100\%", "0.000000123"))
    result.plot(metric="=$\\Bad_{$").savefig(tmp_path / "metric.png")
    assert pass_gym.load_comparison(tmp_path).rows == result.rows
    pass_gym.render(resting(config), config, out=tmp_path / "film.gif", steps=1)


def test_a_sweep_takes_a_field_of_the_task(tmp_path):
    result = pass_gym.sweep(lambda _: {"mine": steady}, "task.price", [0.5, 2], ROOM, out=tmp_path, **SHORT)
    cheap, dear = (entries["mine"] for entries in result.summary().values())
    travel = np.mean([row["travel_m"] for row in result.comparisons[0].rows])
    assert result.values == [0.5, 2] and cheap["reward"] - dear["reward"] == pytest.approx(1.5 * travel)
    assert result.plot(metric="age").axes[0].containers[0].lines[0].get_ydata() == pytest.approx([1.5, 1.5])
    assert "litres" in result.plot().axes[0].get_ylabel() and "mine & age & " in result.latex(metrics=["age"])
    assert r"task.price = 0.5 & 2 \\" in result.latex()
    assert pass_gym.load_comparison(tmp_path).rows == result.rows


def test_a_sweep_over_tasks_has_each_ones_metrics(tmp_path):
    result = pass_gym.sweep(resting, "task", [None, Tanks()], ROOM, out=tmp_path, **SHORT)
    assert result.values == ["None", "Tanks(price=0.5, rainy=True)"]
    assert pass_gym.load_comparison(tmp_path).rows == result.rows and "each task's own unit" in result.latex()


@pytest.mark.slow
def test_a_notebooks_task_plays_alike_everywhere_and_again_once_it_has_changed(tmp_path):
    def rewards(**options):
        config = dataclasses.replace(ROOM, task=cells["Cell"]())
        result = pass_gym.sweep(resting, "height", [3, 4], config, **SHORT, **options)
        return np.array([(row["reward"], row["second"]) for row in result.rows])

    exec(NOTEBOOK, cells := {"__name__": "__main__", "FACTOR": 1})
    first = rewards(out=tmp_path)
    np.testing.assert_array_equal(rewards(workers=2), first)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        np.testing.assert_array_equal(rewards(scheduler=cluster.scheduler_address), first)
    cells["FACTOR"] = 3
    np.testing.assert_allclose(rewards(out=tmp_path)[:, 0], first @ [1, 2])
    exec(NOTEBOOK.replace("FACTOR *", "2 *"), cells)
    np.testing.assert_allclose(rewards(out=tmp_path)[:, 0], first @ [1, 1])


def test_a_record_has_the_metrics():
    arrays = pass_gym.record(steady, ROOM, episodes=2, steps=4, seed=0)
    for key in "reward", "first flow":
        assert arrays[key][1] == pytest.approx(by_hand(steady, 1, key))


@pytest.mark.filterwarnings("error")
def test_a_ramp_among_the_wrappers_does_not_raise_the_score():
    def moving(observation):
        return np.full(13, 0.3)

    ramped = pass_gym.with_wrappers(moving, AimedAntennas, lambda env: DelayRamp(env, 10**6))
    result = pass_gym.compare(
        {"plain": pass_gym.with_wrappers(moving, AimedAntennas), "ramped": ramped}, ROOM, **SHORT
    )
    assert result.summary()["ramped"]["difference"] == 0 < result.summary()["ramped"]["moving_share"]


def test_a_policy_made_without_the_task_is_named():
    config = dataclasses.replace(ROOM, task=task_with())
    with pytest.raises(ValueError, match=r"task=None, not 'Mine\(\)'"):
        pass_gym.compare(resting(dataclasses.replace(ROOM, task=None)), config, **SHORT)


def test_a_frame_shows_the_reward_its_unit_and_the_first_state_of_each_user(tmp_path):
    env, _ = started(config=ROOM, render_mode="rgb_array")
    seen, first = env.step(steady(None))[:2]
    second = env.step(steady(None))[1]
    env.render()
    canvas = env.unwrapped._viewers[0]._canvas
    assert canvas._strip.get_ylabel() == "Reward (litres)"
    assert canvas._curves[0].get_ydata() == pytest.approx([first, second])
    assert stats.pearsonr(canvas._views[0]._levels.get_sizes(), seen[-10:-7])[0] > 0.9999
    pass_gym.render({"mine": steady}, ROOM, out=tmp_path / "film.gif", steps=3)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3


def test_the_benchmark_takes_no_task():
    with pytest.raises(ValueError, match=r"another room .* task='Mine\(\)', not None"):
        pass_gym.benchmark(
            lambda room: resting(dataclasses.replace(room, task=task_with())), 1, rooms=["drawn-01"]
        )
