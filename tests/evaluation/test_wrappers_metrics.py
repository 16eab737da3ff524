"""The numbers that a wrapper puts in `info` are kept as metrics."""

import gymnasium as gym
import numpy as np
import pytest

import pass_gym
from pass_gym import SCENARIOS

HALL_ID = "MovableWaveguidePASS-Hall-v0"
SHORT = {"episodes": 3, "steps": 4, "seed": 0}


class Costs(gym.Wrapper):
    def step(self, action):
        *others, info = self.env.step(action)
        more = {"Cost": 2 * info["travel"], "is_slow": info["delay"] > 5, "seed": np.array([7]), "word": "a"}
        if info["delay"] > 9.99:
            more["flat_out"] = np.float32(1)
        return *others, {**info, **more, "path": np.zeros(2), "broken": np.nan}


def by_hand(seed):
    env = Costs(gym.make(HALL_ID))
    env.reset(seed=seed)
    return [env.step(np.ones(3))[4] for _ in range(4)]


def policies():
    return {"chase": "chase", "mine": lambda _: np.ones(3), "resting": lambda _: np.zeros(3)}


def test_a_comparison_shows_them_saves_them_and_opens_them_again(tmp_path, capsys):
    result = pass_gym.compare(policies(), Costs(gym.make(HALL_ID)), out=tmp_path, **SHORT)
    infos = [info for seed in range(3) for info in by_hand(seed)]
    for one in result, pass_gym.load_comparison(tmp_path):
        summary = one.summary()
        assert summary["mine"]["Cost"] == pytest.approx(np.mean([info["Cost"] for info in infos]))
        assert summary["mine"]["is_slow"] == pytest.approx(np.mean([info["is_slow"] for info in infos]))
        assert (summary["mine"]["info.seed"], summary["resting"]["Cost"]) == (7, 0)
        assert not {"word", "path", "broken"} & set(summary["mine"])
        assert "Cost" not in summary["chase"] and "flat_out" not in summary["resting"]
        assert len(one.plot(metric="Cost").axes[0].get_yticklabels()) == 2
    printed = capsys.readouterr().out
    assert f"{summary['mine']['Cost']:.3f} ±" in printed
    assert "info['broken'] was NaN" in printed


def test_a_record_has_them_for_each_step():
    arrays = pass_gym.record(lambda _: np.ones(3), Costs(gym.make(HALL_ID)), **SHORT)
    for name in "Cost", "flat_out":
        expected = [[info.get(name, np.nan) for info in by_hand(seed)] for seed in range(3)]
        np.testing.assert_array_equal(arrays[name], expected)


def test_a_sweep_has_them_for_the_rows_that_went_through_the_wrapper(tmp_path):
    rows = {"chase": "chase", "mine": pass_gym.with_wrappers("chase", Costs)}
    result = pass_gym.sweep(rows, "waveguide_speed", [1, 2], SCENARIOS["hall"], out=tmp_path, **SHORT)
    for one in result, pass_gym.load_comparison(tmp_path):
        travel = np.mean([row["travel_m"] for row in one.comparisons[1].rows if row["policy"] == "mine"])
        assert one.summary()[2]["mine"]["Cost"] == pytest.approx(2 * travel)
        assert "mine & Cost" in one.latex() and "chase & Cost" not in one.latex()
        figure = one.plot(metric="Cost")
        assert [text.get_text() for text in figure.legends[0].get_texts()] == ["mine"]
        assert figure.axes[1].get_ylabel() == "Paired difference\nto mine"


def test_the_references_are_explained_below_the_table(capsys):
    for references in True, False:
        pass_gym.compare({"chase": "chase"}, SCENARIOS["hall"], references=references, **SHORT)
        notes = capsys.readouterr().out.partition("Mean reward for a step")[2]
        for name in "references", "loose-bound", "tight-bound", "centralized-fpa", "distributed-fpa":
            assert (name in notes) == references
