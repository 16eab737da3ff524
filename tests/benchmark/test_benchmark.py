import json

import numpy as np
import pytest
from support import read_rows, started

import pass_gym
from pass_gym import BENCHMARK_ROOMS, baselines
from pass_gym._benchmark import plans
from pass_gym._benchmark.rooms import first_seed

QUICK = ["drawn-02", "drawn-04"]


def resting(room):
    return {"mine": baselines.make_policy("at-rest", room, search_effort=1)}


def papers_best(room):
    name = next(name for name, one in BENCHMARK_ROOMS.items() if one == room)
    scheme, period, _ = plans.references()[name]
    return baselines.make_policy(scheme, room, **{"period": period} if scheme == "two-timescale" else {})


def by_hand(policy, seed):
    layout = policy.initial_layout or "sparse"
    (env, observation), state, total = started(seed, config=policy.config, initial_layout=layout), None, 0
    for _ in range(200):
        action, state = policy.predict(observation, state)
        observation, reward, *_ = env.step(action)
        total += reward
    return total / 200


@pytest.mark.slow
def test_a_sample_of_the_stored_episodes_repeats():
    """Another CPU may break a near tie the other way, which changes that episode a little."""
    stored, errors = plans.references(), []
    assert list(stored) == list(BENCHMARK_ROOMS)
    assert {len(one.rewards) for one in stored.values()} == {16}
    for index, (name, room) in enumerate(BENCHMARK_ROOMS.items()):
        if room.num_waveguides <= 6 and (index % 2 or not name.startswith("drawn")):
            seed = 3_000_000 + 1000 * index + index % 16
            errors.append(abs(by_hand(papers_best(room), seed) / stored[name].rewards[index % 16] - 1))
    assert len(errors) >= 10
    assert np.median(errors) < 1e-3
    assert max(errors) < 0.02


def test_a_score_is_the_share_of_the_papers_best_also_beyond_the_stored_episodes(monkeypatch, tmp_path):
    stored = {name: one._replace(rewards=one.rewards[:1]) for name, one in plans.references().items()}
    whole = plans.references()["drawn-02"].rewards
    monkeypatch.setattr(plans, "references", lambda: stored)
    result = pass_gym.benchmark(
        lambda room: {**resting(room), "=theirs": papers_best(room)},
        2,
        rooms=QUICK,
        out=tmp_path,
        search_effort=1,
        verbose=False,
    )
    mine, theirs = result.summary().values()
    policy = resting(BENCHMARK_ROOMS["drawn-02"])["mine"]
    earned = [by_hand(policy, first_seed("drawn-02") + at) for at in range(2)]
    assert mine["by_room"]["drawn-02"] == pytest.approx(100 * sum(earned) / sum(whole[:2]), rel=2e-3)
    assert mine["score"] == pytest.approx(np.mean(list(mine["by_room"].values())))
    assert (mine["worst_score"], mine["worst_room"]) == min((s, room) for room, s in mine["by_room"].items())
    assert mine["rooms_won"] == sum(score > 100 for score in mine["by_room"].values())
    assert (theirs["low"], theirs["high"]) == pytest.approx((100, 100), abs=0.2)
    assert theirs["difference"] == pytest.approx(theirs["score"] - mine["score"])

    rows = read_rows(tmp_path / "results.csv")
    assert list(rows[0])[:5] == ["room", "policy", "seed", "reward", "score"]
    assert {row["policy"] for row in rows} == {"mine", "'=theirs"}
    assert np.mean([float(row["score"]) for row in rows[:2]]) == pytest.approx(mine["by_room"]["drawn-02"])
    saved = json.loads((tmp_path / "benchmark.json").read_text())
    assert (saved["format_version"], saved["summary"]["mine"]) == (1, mine)

    # Wherever the score is shown, it says that rooms are missing.
    assert not mine["complete"]
    labels = result.plot().axes[0].get_xlabel().lower()
    for text in result.latex().partition("tabular")[2], result._repr_html_(), repr(result), labels:
        assert "partial score, 2 of 24 rooms" in text


def test_a_list_of_runs_is_one_row_with_a_wider_interval():
    def make(room):
        runs = [
            baselines.make_policy("at-rest", room, search_effort=1),
            baselines.make_policy("random", room),
        ]
        return {"both": runs, "first": runs[0], "second": runs[1]}

    both, first, second = pass_gym.benchmark(make, 2, rooms=QUICK[:1], verbose=False).summary().values()
    assert (both["runs"], both["score"]) == (2, pytest.approx((first["score"] + second["score"]) / 2))
    assert both["high"] - both["score"] >= 12.7 * (first["score"] - second["score"]) / 2 > 0


def test_all_rooms_give_the_whole_score_and_a_stopped_run_goes_on(command, tmp_path):
    arguments = "benchmark", "--policies", "random", "--episodes", 1, "--workers", 1
    status, printed = command(*arguments)
    assert (status, "partial" in printed, "over 24 rooms" in printed) == (0, False, True)
    before = read_rows("results/benchmark/results.csv")
    assert [row["room"] for row in before] == list(BENCHMARK_ROOMS)
    for path in sorted(tmp_path.glob("results/benchmark/points/*"))[:5]:
        path.unlink()
    assert "19 of 24 jobs are already done" in command(*arguments)[1]
    assert [row["score"] for row in read_rows("results/benchmark/results.csv")] == [
        r["score"] for r in before
    ]


def test_a_network_that_is_trained_room_after_room_plays_each_as_it_was_then():
    move = np.zeros(1)

    def make(room):
        move[:] = 0.5 * (room == BENCHMARK_ROOMS[QUICK[1]])
        size, own = 1 + room.num_waveguides, move.copy()
        return {"shared": lambda _: move.repeat(size), "own": lambda _: own.repeat(size)}

    shared, own = pass_gym.benchmark(make, 1, rooms=QUICK, verbose=False).summary().values()
    assert shared["by_room"] == own["by_room"]


def test_a_cluster_gives_the_same_scores():
    from distributed import LocalCluster

    def scores(**options):
        result = pass_gym.benchmark(resting, 1, rooms=QUICK, verbose=False, **options)
        return result.summary()["mine"]["by_room"]

    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as c:
        assert scores(scheduler=c.scheduler_address) == scores()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda room: {"mine": lambda observation: np.zeros(4)}, "drawn-03: Policy 'mine'.*shape"),
        (
            lambda room: {"mine": lambda o: (np.zeros(1 + room.num_waveguides), o[14])[0]},
            "drawn-04.*IndexError",
        ),
        (lambda room: {"mine": baselines.make_policy("single-user", room)}, "drawn-03.*serves one user"),
        (lambda room: resting(BENCHMARK_ROOMS["drawn-02"]), "drawn-03.*made for another room"),
        (lambda room: {f"k{room.num_users}": resting(room)["mine"]}, "drawn-03: 'k1' is not there"),
    ],
)
def test_a_policy_that_does_not_fit_is_reported_before_the_work(make, message, tmp_path):
    with pytest.raises(ValueError, match="In the benchmark room " + message):
        pass_gym.benchmark(make, rooms=["drawn-02", "drawn-03", "drawn-04"], out=tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rooms": []}, "list of names"), ({"rooms": ["ofice"]}, "'office'"), ({"episodes": 1001}, "1,000")],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pass_gym.benchmark(resting, **options)


@pytest.mark.usefixtures("blank_plots")
def test_the_command_gives_two_timescale_the_rooms_period_unless_told(command):
    period = plans.references()["drawn-02"].period
    words = "two-timescale", f"two-timescale:period={period}", f"two-timescale:period={period + 3}"
    assert period != 40
    assert (
        command("benchmark", "--rooms", "drawn-02", "--episodes", 1, "--workers", 1, "--policies", *words)[0]
        == 0
    )
    default, same, other = (row["reward"] for row in read_rows("results/benchmark/results.csv"))
    assert default == same != other
