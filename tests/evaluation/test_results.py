import csv
import dataclasses
import html
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from rich import console
from support import read_rows, sum_of_roots

import pass_gym
from pass_gym import SCENARIOS, Config, agents, baselines
from pass_gym._results.comparison import Comparison

HALL = SCENARIOS["hall"]
RELEASED = Path(__file__).parents[1] / "released/fixtures/0.1.0"
NASTY = ["=1+1", "'=1+1", "[1] 50% & $x_1^2$ \\input{a} <b>--", "two,\r\nlines"]


def resting(observation):
    return np.zeros(5)


def compare(policies, config=HALL, **options):
    return pass_gym.compare(policies, config, **{"episodes": 3, "steps": 5, "verbose": False, **options})


def column(result, key):
    return [row[key] for row in result.rows if row["kind"] == "policy"]


@pytest.mark.parametrize("name", ["at-rest", "lookahead", "ppo"])
def test_batches_play_the_same_episodes(name):
    policy = agents.load(name, HALL) if name == "ppo" else baselines.make_policy(name, HALL)
    together = compare({name: policy}, episodes=27, references=False)
    policy.batched = False
    alone = compare({name: policy}, episodes=27, references=False)
    for key in "seed", "reward", "travel_m", "tight_bound", "search_effort":
        # A network's sums round differently in a batch, and a search may then break a near tie otherwise.
        assert column(together, key) == pytest.approx(
            column(alone, key), abs=0.02 if name == "ppo" else 1e-12
        )


def test_all_rows_have_one_effort_which_is_shown(capsys):
    ours = baselines.make_policy("at-rest", HALL, search_effort=1)
    policies = {"at-rest": ours, "mine": resting, "hidden": lambda seen: ours.predict(seen)[0]}
    policies["sparse-fpw"] = baselines.make_policy("sparse-fpw", HALL)
    assert column(compare(policies, verbose=True), "search_effort")[::3] == [8, 8, None, None]
    assert "though these were made with another: at-rest." in capsys.readouterr().out
    equal = compare(policies, verbose=True, search_effort=3)
    assert column(equal, "search_effort")[::3] == [3, 3, None, None]
    third = compare({"third": baselines.make_policy("at-rest", HALL)}, search_effort=3)
    assert column(equal, "reward")[:6] == pytest.approx(2 * column(third, "reward"), abs=1e-4)
    first = compare({"first": "at-rest"}, search_effort=1)
    assert column(equal, "reward")[6:9] == column(first, "reward")  # the function is played as it is
    with pytest.raises(ValueError, match="search_effort must be from 1 to 64"):
        compare(policies, search_effort=0)


def test_a_policy_that_never_moves_is_flagged():
    policies = {name: baselines.make_policy(name, HALL) for name in ("at-rest", "sparse-fpw", "lookahead")}
    policies.update(mine=resting, seeds=[resting, policies["lookahead"]])
    text = compare(policies).latex()
    assert text.count("never moved") == 2
    assert "mine never moved" in text
    assert "seeds never moved a waveguide in 1 of its 2 runs" in text
    assert (
        "never moved" not in compare({"mine": resting}, dataclasses.replace(HALL, waveguide_speed=0)).latex()
    )


@pytest.mark.parametrize("spread_of_runs", [0, 0.3, 3])
def test_an_interval_over_runs_covers_the_truth(spread_of_runs):
    """Both methods have the mean 0. Episodes alone would give an interval that misses it most of the time."""
    rng, covered, widths = np.random.default_rng(0), [], []
    for _ in range(300):
        luck, rows = rng.normal(size=12), []
        for name in "ab":
            values = luck + spread_of_runs * rng.normal(size=(3, 1)) + 0.2 * rng.normal(size=(3, 12))
            rows += [
                {"policy": name, "run": run, "seed": seed, "reward": value, "kind": "policy"}
                for (run, seed), value in np.ndenumerate(values)
            ]
        entry = Comparison(HALL, 1, "a", rows).summary()["b"]
        covered.append([abs(entry[key]) < entry[key + "_ci95"] for key in ("reward", "difference")])
        widths.append(entry["difference_ci95"])
    assert np.mean(covered, axis=0).min() > 0.93
    assert np.mean(widths) < 4.5 * np.sqrt(2 * (spread_of_runs**2 + 0.04 / 12) / 3) + 0.05


def test_the_command_makes_one_row_of_several_runs(command):
    flags = [
        "--scenario",
        "hall",
        "--episodes",
        "2",
        "--max-episode-steps",
        "4",
        "--workers",
        "1",
        "--search-effort",
        "1",
    ]
    status, printed = command(
        "compare", "--policies", "both=at-rest,lookahead", "at-rest", "lookahead", *flags
    )
    assert (status, "both (2 runs)" in printed) == (0, True)
    means = {
        name: entry["reward"] for name, entry in pass_gym.load_comparison("results/compare").summary().items()
    }
    assert means["both"] == pytest.approx((means["at-rest"] + means["lookahead"]) / 2)
    assert {row["search_effort"] for row in read_rows("results/compare/results.csv")} == {"1", ""}


@pytest.mark.parametrize("config", [HALL, dataclasses.replace(HALL, objective=sum_of_roots)])
def test_a_saved_comparison_opens_whole(config, tmp_path):
    result = compare(
        {**dict.fromkeys(NASTY, resting), "runs": [resting, lambda seen: resting(seen)]},
        config,
        out=tmp_path / "a",
    )
    again = pass_gym.load_comparison(tmp_path / "a")
    assert (again.rows, again.steps, again.against) == (result.rows, 5, "=1+1")
    if config is HALL:
        assert again.config == HALL
    else:
        assert again.config["objective"] == {"object": "sum_of_roots"}
    again.save(tmp_path / "b")
    for name in "results.csv", "comparison.json", "results.tex":
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_a_released_comparison_opens():
    (record,) = RELEASED.rglob("comparison.json")
    result, stored = pass_gym.load_comparison(record.parent), json.loads(record.read_text())
    assert result.config == Config(**stored["config"])
    assert len(result.rows) == len(read_rows(record.with_name("results.csv")))
    for name, entry in stored["summary"].items():
        assert result.summary()[name] == pytest.approx(entry)
    assert result.against in result.latex()


@pytest.mark.usefixtures("blank_plots")
def test_rows_saved_by_a_spreadsheet_open_and_damaged_ones_do_not(tmp_path):
    result, path = compare({"a": resting, "b": resting}, out=tmp_path), tmp_path / "results.csv"
    text = path.read_text()
    with path.open("w", encoding="utf-16", newline="") as file:
        cells = [[cell.replace(".", ",") for cell in row] for row in csv.reader(text.splitlines())]
        csv.writer(file, delimiter=";").writerows(cells)
    assert pass_gym.load_comparison(tmp_path).rows == result.rows
    path.write_text(text.replace(",2000000,", ",2.000.000,"))
    assert pass_gym.load_comparison(tmp_path).rows == result.rows
    first = str(result.rows[0]["reward"])
    for damaged in (
        text[: len(text) // 2],
        text.replace(first, "x", 1),
        text.replace(first, "99", 1),
        text + text,
    ):
        path.write_text(damaged)
        with pytest.raises(ValueError, match="is damaged"):
            pass_gym.load_comparison(tmp_path)
    path.write_text("")
    with pytest.raises(ValueError, match="lacks the columns policy and seed"):
        pass_gym.load_comparison(tmp_path)
    with pytest.raises(ValueError, match=r"has no comparison\.json"):
        pass_gym.load_comparison(tmp_path / "elsewhere")


def test_names_stay_text_in_latex_notebooks_and_plots():
    result = compare(dict.fromkeys(NASTY, resting))
    escaped = r"{[}1{]} 50\% \& \$x\_1\textasciicircum{}2\$ "
    escaped += r"\textbackslash{}input\{a\} \textless{}b\textgreater{}-{}-{}"
    rows = [line for line in result.latex().splitlines() if line.endswith(r"\\")]
    assert any(row.startswith(escaped) for row in rows)
    assert {row.count(" & ") for row in rows} == {6}
    assert html.escape(NASTY[2]) in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert len(repr(result)) < 200
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("gap", [0.01, 0.4, -2, 6, -13, 200])
def test_the_size_of_any_difference_can_be_read_off_the_plot(gap):
    rows = compare({"rest": resting}, references=False).rows
    rows += [{**row, "policy": "other", "reward": row["reward"] + gap} for row in rows]
    axes = Comparison(HALL, 5, "rest", rows).plot().axes[1]
    low, high = axes.get_xlim()
    ticks = [tick / gap for tick in axes.get_xticks() if low <= tick <= high]
    assert low < gap < high
    assert len(ticks) >= 3
    assert max(ticks) > 1 / 3


def test_progress_in_a_notebook_raises_no_warning(monkeypatch):
    shown = []
    monkeypatch.setattr(console, "_is_jupyter", lambda: True)
    monkeypatch.setattr("rich.jupyter.display", lambda segments, text: shown.append(text))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compare({"mine": resting}, verbose=True)
    assert "mine" in "".join(shown)
