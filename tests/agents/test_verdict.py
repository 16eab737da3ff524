"""What a training says at its end."""

from dataclasses import replace

from sample_tasks import task_with
from support import read_rows

from pass_gym import SCENARIOS, agents
from pass_gym.tasks import Outcome

TINY = {"envs": 4, "rollout": 2, "minibatch": 8}


def test_it_names_the_recorded_baselines_that_are_above_the_agent(tmp_path, capsys, short_validation):
    agents.train(SCENARIOS["hall"], out=tmp_path, steps=8, hyperparameters=TINY, verbose=False)
    curve = read_rows(tmp_path / "learning_curve.csv")
    levels = {row["policy"]: float(row["reward"]) for row in curve if not row["steps"]}
    assert list(levels) == ["sparse-fpw", "at-rest", "best-fixed", "chase", "lookahead"]
    said = capsys.readouterr().err
    above = [name for name, reward in levels.items() if reward > float(curve[-1]["reward"])]
    assert above == [name for name in levels if f"{name} (" in said] != []


def test_it_says_nothing_if_none_is_above(tmp_path, capsys, short_validation):
    config = replace(SCENARIOS["hall"], task=task_with(step=lambda block, *_: Outcome(0 * block.seconds)))
    agents.train(config, out=tmp_path, recipe="scratch", steps=8, hyperparameters=TINY, verbose=False)
    assert "below" not in capsys.readouterr().err
