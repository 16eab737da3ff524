"""Which finished episodes a sweep uses again."""

import dataclasses
import functools
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from support import rewards

import pass_gym
from pass_gym import SCENARIOS, baselines
from pass_gym._evaluation import series
from pass_gym._evaluation.plan import Job

HALL = SCENARIOS["hall"]
SHORT = {"episodes": 3, "steps": 4, "verbose": False}


@pytest.fixture(autouse=True)
def played(monkeypatch, blank_plots):
    """The seeds of each job that was played."""
    jobs, play = [], Job.__call__
    monkeypatch.setattr(Job, "__call__", lambda job: jobs.append(list(job.seeds)) or play(job))
    return jobs


def heights(policy, out=None, config=HALL, **options):
    def make(room):
        return {"mine": baselines.make_policy(policy, room) if isinstance(policy, str) else policy}

    return rewards(pass_gym.sweep(make, "height", [3, 4], config, out=out, **SHORT | options))


def moving(move):
    return lambda observation: np.full(5, move)


def stopped_after(jobs, *arguments, **options):
    play, left = Job.__call__, iter(range(jobs))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Job, "__call__", lambda job: sys.exit() if next(left, None) is None else play(job))
        heights(*arguments, **options)


def test_our_own_are_used_again_by_themselves_until_anything_changes(tmp_path, played, monkeypatch, capsys):
    first = heights("at-rest", tmp_path)
    assert heights("at-rest", tmp_path) == heights("at-rest", tmp_path, resume=True) == first
    assert (len(played), capsys.readouterr().err) == (2, "")
    assert heights("lookahead", tmp_path) == heights("lookahead") != first
    assert "None is used" in capsys.readouterr().err

    played.clear()
    monkeypatch.setattr(series, "package_digest", lambda: "edited")
    heights("lookahead", tmp_path)  # while this process runs
    monkeypatch.setattr(series, "AS_IMPORTED", "edited")
    heights("lookahead", tmp_path)  # as the next one finds it
    heights("lookahead", tmp_path)
    assert len(played) == 4


def test_a_users_policy_is_played_again_unless_they_resume(tmp_path, played, capsys):
    file = tmp_path / "move.txt"

    def load_move(observation):
        return np.full(5, float(file.read_text()))

    for move in 0.1, 0.3:
        file.write_text(str(move))
        assert heights(load_move, tmp_path) == heights(moving(move))
    (line,) = capsys.readouterr().err.splitlines()
    assert "mine" in line and "resume=True" in line

    expected = heights(moving(0.3))
    played.clear()
    assert heights(load_move, tmp_path, resume=True) == expected
    assert (played, capsys.readouterr().err) == ([[2_000_000], [2_000_000]], "")


def test_a_stopped_sweep_goes_on_and_a_damaged_point_is_played_again(tmp_path, played):
    distribution = scipy.stats.uniform(0, 0.2)

    def policy(observation):
        return distribution.rvs(5)

    policy.seed_episode = lambda seed: None  # so each episode is a job
    stopped_after(3, policy, tmp_path)
    assert not (tmp_path / "results.csv").exists()
    damaged = min((tmp_path / "points").iterdir())
    damaged.write_text(damaged.read_text().replace('"reward": ', '"reward": 1'))
    played.clear()
    resumed = heights(policy, tmp_path, resume=True)
    assert len(played) == 1 + 1 + 3
    assert resumed == heights(policy)


def test_a_change_at_one_point_plays_everything_anew(tmp_path, played, capsys):
    def run(moves, **options):
        def make(room):
            return {"mine": moving(moves[room.height]), "other": moving(0.0), "ours": "at-rest"}

        return rewards(pass_gym.sweep(make, "height", [3, 4], HALL, **SHORT, **options))

    run({3: 0.1, 4: 0.1}, out=tmp_path)
    played.clear()
    resumed = run({3: 0.1, 4: 0.11}, out=tmp_path, resume=True)
    assert played[-6:] == [[2_000_000, 2_000_001, 2_000_002]] * 6
    assert "A kept episode of mine now gives another result" in capsys.readouterr().err
    assert resumed == run({3: 0.1, 4: 0.11})


def test_old_and_new_episodes_are_never_mixed(tmp_path):
    heights(moving(0.1), tmp_path)
    heights(moving(0.3), tmp_path, episodes=1)
    assert heights(moving(0.3), tmp_path, resume=True) == heights(moving(0.3))


def test_forgetting_resume_loses_nothing_before_the_first_new_episode(tmp_path, played):
    heights(moving(0.1), tmp_path)
    stopped_after(0, moving(0.1), tmp_path)
    played.clear()
    heights(moving(0.1), tmp_path, resume=True)
    assert len(played) == 2


def test_a_policy_that_draws_for_a_whole_batch_passes_the_check(tmp_path, capsys):
    def policy(observations):
        return np.random.rand(5, *observations.shape[:-1]).T / 5

    class Drawing:
        batched = True
        predict = staticmethod(policy)

    assert heights(Drawing(), tmp_path) == heights(Drawing(), tmp_path, resume=True)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("processor", "factor", "is_kept"),
    [("same", 1 + 1e-7, True), ("same", 1.005, False), ("other", 1.005, True), ("other", 1.1, False)],
)
def test_the_check_allows_for_rounding_and_no_more(processor, factor, is_kept, tmp_path, monkeypatch):
    def room(factor):
        return dataclasses.replace(HALL, objective=lambda rates: factor * rates.min())

    monkeypatch.setattr(series, "processor", lambda: "same")
    first = heights(moving(0.0), tmp_path, room(1.0))
    monkeypatch.setattr(series, "processor", lambda: processor)
    assert (heights(moving(0.0), tmp_path, room(factor), resume=True) == first) == is_kept


def served(rates, threshold):
    return float(np.mean(rates > threshold))


def test_each_partial_objective_has_its_own_points(tmp_path, played):
    def run():
        goals = [functools.partial(served, threshold=one) for one in (0, 1e3)]
        options = {"out": tmp_path, "resume": True, **SHORT}
        return rewards(pass_gym.sweep(lambda _: {"mine": moving(0)}, "objective", goals, HALL, **options))

    assert run() == run() == rewards(pass_gym.load_comparison(tmp_path)) == [1, 1, 1, 0, 0, 0]
    assert len(played) == 2 + 2


def test_resume_needs_a_folder_and_says_if_it_finds_nothing_there(tmp_path, capsys):
    with pytest.raises(ValueError, match="Give that folder as out="):
        heights("at-rest", resume=True)
    heights("at-rest", tmp_path)
    heights("at-rest", tmp_path, resume=True, steps=3)
    assert "None is used" in capsys.readouterr().err


@dataclasses.dataclass(frozen=True)
class Paid(pass_gym.tasks.Task):
    """It pays what a file says, but only to waveguides that move."""

    path: str

    def step(self, config, block, controls, state, draws):
        return pass_gym.tasks.Outcome(float(Path(self.path).read_text()) * block.delay)


def test_a_changed_task_that_one_row_shows_keeps_no_episode_of_the_others(tmp_path, played):
    def run():
        policies = {"rests": "at-rest", "moves": moving(0.1)}
        config = dataclasses.replace(HALL, task=Paid(str(tmp_path / "pay")))
        pass_gym.sweep(policies, "height", [3], config, out=tmp_path / "out", resume=True, **SHORT)

    for pay in "1", "2":
        (tmp_path / "pay").write_text(pay)
        played.clear()
        run()
    assert [len(seeds) for seeds in played] == [1, 1, 3, 3, 3]  # two checks, one again in full, both rows
