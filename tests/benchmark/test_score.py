"""The overall score and its interval, against SciPy and against a known truth."""

import numpy as np
import pytest
from scipy import stats

from pass_gym._benchmark import scores as score


def sample(rng, rooms=24, episodes=8, runs=1):
    """Rooms' true scores are normal round 105. An episode's luck is partly that of the paper's best."""
    best = rng.uniform(2, 14, (rooms, 1)) * rng.normal(1, 0.05, (rooms, episodes))
    return best * (rng.normal(1.05, 0.05, (rooms, 1)) + rng.normal(0, 0.03, (runs, rooms, episodes))), best


def by_scipy(rewards, best):
    return stats.trim_mean(
        [100 * sum(own) / sum(theirs) for own, theirs in zip(rewards, best, strict=True)], 0.25
    )


@pytest.mark.parametrize("rooms", [1, 3, 6, 24])
def test_the_score_is_the_interquartile_mean(rooms):
    rewards, best = sample(np.random.default_rng(rooms), rooms)
    assert score.overall(rewards, best).value == pytest.approx(by_scipy(rewards[0], best))


def test_the_interval_is_that_of_a_plain_bootstrap_over_rooms_and_episodes():
    rng = np.random.default_rng(0)
    (rewards, best), scores = sample(rng, episodes=2), []
    for _ in range(1500):
        drawn = [(room, rng.choice(2, 2)) for room in rng.choice(24, 24)]
        scores.append(by_scipy([rewards[0][one] for one in drawn], [best[one] for one in drawn]))
    assert score.overall(rewards, best)[1:] == pytest.approx(np.percentile(scores, [2.5, 97.5]), abs=0.25)


def test_in_one_room_the_episodes_alone_make_the_interval():
    rewards, best = sample(np.random.default_rng(1), 1, 200)
    found = stats.bootstrap(
        (rewards[0, 0], best[0]),
        lambda own, theirs, axis: 100 * own.mean(axis) / theirs.mean(axis),
        paired=True,
        method="percentile",
        n_resamples=4000,
        random_state=0,
    )
    assert score.overall(rewards, best)[1:] == pytest.approx(found.confidence_interval, abs=0.07)


@pytest.mark.parametrize(("rooms", "episodes"), [(2, 2), (3, 4), (4, 8), (12, 8)])
def test_the_interval_of_a_partial_score_covers_the_truth(rooms, episodes):
    rng = np.random.default_rng(5)
    found = [score.overall(*sample(rng, rooms, episodes)) for _ in range(1500)]
    assert 0.925 <= np.mean([one.low <= 105 <= one.high for one in found]) <= 0.975


@pytest.mark.parametrize(("rooms", "runs"), [(2, 10), (3, 5), (3, 10), (7, 10)])
def test_it_does_so_with_several_runs_too(rooms, runs):
    rng = np.random.default_rng(5)
    found = [score.overall(*sample(rng, rooms, 8, runs)) for _ in range(1000)]
    assert 0.935 <= np.mean([one.low <= 105 <= one.high for one in found]) <= 0.985


def test_runs_and_rooms_are_pooled():
    rewards, best = sample(np.random.default_rng(6), runs=5)
    scores = 100 * rewards.sum(axis=2) / best.sum(axis=1)
    assert score.overall(rewards, best).value == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))
    failing = np.arange(24) // 4 == np.arange(5)[:, None]  # each run in four rooms of its own
    assert score.overall(np.where(failing, 0, 1.05)[..., None] * best, best).value == pytest.approx(105)


def test_the_interval_covers_the_truth_about_95_times_in_100(monkeypatch):
    monkeypatch.setattr(score, "_RESAMPLES", 400)
    rng = np.random.default_rng(2)
    found = [score.overall(*sample(rng)) for _ in range(600)]
    assert 0.92 <= np.mean([one.low <= 105 <= one.high for one in found]) <= 0.98


def test_training_runs_widen_it_by_their_t_interval():
    best = np.ones((24, 2))
    three = score.overall(np.array([1.03, 1.05, 1.07])[:, None, None] * best, best)
    over_runs = stats.t.ppf(0.975, 2) * 2 / 3**0.5
    assert three == pytest.approx((105, 105 - over_runs, 105 + over_runs))


@pytest.mark.parametrize("rooms", [1, 5, 24])
def test_a_difference_is_paired(rooms):
    rewards, best = sample(np.random.default_rng(4), rooms)
    assert score.overall(rewards + 0.01 * best, best, rewards) == pytest.approx((1, 1, 1))
