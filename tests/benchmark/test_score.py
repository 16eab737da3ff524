"""The overall score and its interval, against SciPy and against a known truth."""

import numpy as np
import pytest
from scipy import stats

from pass_gym._benchmark import score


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
    )
    assert score.overall(rewards, best)[1:] == pytest.approx(found.confidence_interval, abs=0.07)


def test_the_interval_covers_the_truth_about_95_times_in_100(monkeypatch):
    monkeypatch.setattr(score, "_RESAMPLES", 400)
    rng = np.random.default_rng(2)
    found = [score.overall(*sample(rng)) for _ in range(600)]
    assert 0.92 <= np.mean([one.low <= 105 <= one.high for one in found]) <= 0.98


def test_training_runs_widen_it_by_their_t_interval():
    rewards, best = sample(np.random.default_rng(3))
    one, three = (
        score.overall(rewards, best),
        score.overall(rewards + [[[-0.02]], [[0]], [[0.02]]] * best, best),
    )
    over_runs = stats.t.ppf(0.975, 2) * 2 / 3**0.5
    assert three.value == pytest.approx(one.value)
    assert three.high - three.value == pytest.approx(np.hypot(one.high - one.value, over_runs))
    assert three.value - three.low == pytest.approx(np.hypot(one.value - one.low, over_runs))


def test_a_difference_is_paired():
    rewards, best = sample(np.random.default_rng(4))
    assert score.overall(rewards + 0.01 * best, best, rewards) == pytest.approx((1, 1, 1))
