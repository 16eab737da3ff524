"""Each release's runs and studies open, and go on training unless their recipe is retired."""

import dataclasses
import shutil
import warnings

import numpy as np
import pytest
from support import files_in, read_rows

import pass_gym
from pass_gym import agents

from . import cases
from . import fifth_cases as fifth
from . import fourth_cases as fourth
from . import second_cases as second
from . import third_cases as third
from .records import FIFTH, FIRST, FOURTH, NETWORKS_WARN, SECOND, THIRD, each

pytestmark = NETWORKS_WARN


def copy_of(release, name, tmp_path):
    return shutil.copytree(release / name, tmp_path / name)


def assert_trained_on(run, released, steps):
    """The curve has kept its points, and the weights are a short way from the released ones."""
    before = read_rows(released / "learning_curve.csv")
    *kept, last = read_rows(run / "learning_curve.csv")
    assert [{key: row[key] for key in before[0]} for row in kept] == before
    assert int(last["steps"]) == steps
    changes = []
    with np.load(released / "weights.npz") as then, np.load(run / "weights.npz") as now:
        for name in set(then) - {"about"}:
            today = name
            if name not in now:  # since 0.2.0 the layers have other names, and some have more inputs
                today = (
                    name.removeprefix("network.").replace("guide", "waveguide").replace("radius", "budget")
                )
            changes.append(np.abs(now[today][tuple(map(slice, then[name].shape))] - then[name]).max())
    assert 0 < max(changes) < 0.1


@pytest.mark.slow
@each({SECOND: ["scratch"], THIRD: third.RUNS, FOURTH: ["traffic"], FIFTH: ["real-time"]})
def test_a_checkpoint_restores_its_agent_and_trains_on(release, name, command, tmp_path, short_validation):
    run = copy_of(release, name, tmp_path)
    (run / "weights.npz").unlink()
    assert command("train", "--resume", "--out", run)[0] == 0
    room = {FOURTH: fourth.room("traffic"), FIFTH: fifth.ROOM}.get(release, second.ROOM)
    restored = agents.load(run, room, search_effort=2)
    cases.assert_decides_as(release, "run" if release == FIFTH else name, restored, is_network=True)

    steps = {SECOND: second.STEPS["scratch"] + 3200, THIRD: 2 * third.STEPS}.get(release, 2 * fourth.STEPS)
    status, printed = command("train", "--resume", "--steps", steps, "--out", run)
    assert status == 0, printed
    assert_trained_on(run, release / name, steps)


@each({FIRST: ["guided", "plain"], SECOND: ["guided", "plain", "sac"]})
def test_a_retired_recipe_is_refused_by_name_and_its_run_stays(release, name, command, tmp_path):
    run = copy_of(release, name, tmp_path)
    before = files_in(run)
    for flags in ["--resume", "--out", run], ["--init", run, "--out", "new", *cases.flags(cases.TINY)]:
        status, printed = command("train", *flags)
        assert (status, f"of the recipe {name}, which pass-gym no longer trains" in printed) == (2, True)
    assert files_in(run) == before


@pytest.mark.parametrize("recipe", ["plain", "sac"])
def test_an_agent_with_fixed_inputs_refuses_another_size_and_acts_in_a_task(recipe):
    with pytest.raises(ValueError, match="trained with num_waveguides = 3, not 16"):
        agents.load(SECOND / recipe, pass_gym.Config())
    blind = agents.load(SECOND / recipe, second.ROOM)
    in_task = agents.load(SECOND / recipe, fourth.room("traffic"))
    observation, _ = fourth.env("traffic").reset(seed=0)
    users = second.ROOM.num_users  # each has one number of state, and one control
    np.testing.assert_array_equal(
        in_task.predict(observation)[0][:-users], blind.predict(observation[:-users])[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("task", ["harvest", "lottery"])
def test_a_run_on_a_users_task_loads_and_trains_on(task, tmp_path, short_validation, capsys):
    run = copy_of(FOURTH, task, tmp_path)
    agents.train(fourth.room(task), out=run, resume=True, steps=2 * fourth.STEPS, verbose=False)
    assert_trained_on(run, FOURTH / task, 2 * fourth.STEPS)
    assert "keeps no rewards by which a change" in capsys.readouterr().err


def test_a_task_whose_fields_were_only_named_is_known_in_full_after_a_resume(tmp_path, quick_curves):
    run = copy_of(FOURTH, "harvest", tmp_path)
    config = fourth.room("harvest")
    with warnings.catch_warnings(action="error"):
        agents.load(run, config)
    with pytest.raises(ValueError, match=r"differs in its .*bonus"):
        agents.train(dataclasses.replace(config, task=fourth.Harvest(bonus=1)), out=run, resume=True)
    agents.train(config, out=run, resume=True, verbose=False)
    with pytest.warns(UserWarning, match="was trained for Harvest"):
        agents.load(run, dataclasses.replace(config, task=fourth.Harvest({"watts": 1, "travel": 1})))


@pytest.mark.slow
def test_a_study_takes_another_seed_and_keeps_its_own(tmp_path, short_validation):
    study = copy_of(FOURTH, "study", tmp_path)
    agents.train(out=study, resume=True, seeds=[*fourth.SEEDS, 8], verbose=False)
    assert len(agents.load(study, fourth.room("energy-efficiency"))) == 3
    for name in (f"study/seed-{seed}" for seed in fourth.SEEDS):
        cases.assert_decides_as(FOURTH, name, fourth.agent(name, tmp_path), is_network=True)


@pytest.mark.slow
def test_an_unfinished_study_is_finished(command, tmp_path, short_validation):
    released = FOURTH / "unfinished"
    study = copy_of(FOURTH, "unfinished", tmp_path)
    status, printed = command("train", "--resume", "--workers", 1, "--out", study)
    assert status == 0, printed
    assert (study / "seed-3/weights.npz").read_bytes() == (released / "seed-3/weights.npz").read_bytes()
    assert_trained_on(study / "seed-5", released / "seed-5", 2 * fourth.STEPS)
    assert len(agents.load(study, second.ROOM)) == 2


def test_the_spares_of_a_run_are_what_opens_and_what_resumes(tmp_path, quick_curves):
    run = copy_of(FIFTH, "real-time", tmp_path)
    spares = {}
    for path in run / "weights.npz", run / "checkpoint.npz", run / "learning_curve.csv":
        spare = path.rename(path.with_stem(f"{path.stem}.newer2"))
        spares[spare] = spare.read_bytes()
        path.write_text("out of date")
    cases.assert_decides_as(FIFTH, "run", fifth.decider("run", tmp_path), is_network=True)
    assert pass_gym.plot_curves({"mine": run}).axes[0].lines[0].get_xdata().tolist() == [0, fifth.STEPS]

    agents.train(out=run, resume=True, steps=2 * fifth.STEPS, verbose=False)
    assert_trained_on(run, FIFTH / "real-time", 2 * fifth.STEPS)
    assert agents.load(run, fifth.ROOM)._origin.steps == 2 * fifth.STEPS
    assert {spare: spare.read_bytes() for spare in spares} == spares


@pytest.mark.parametrize(
    ("folder", "metric", "column"), [("study", "reward", "reward"), ("harvest", "watts", "task.watts")]
)
def test_learning_curves_are_drawn_as_they_were_logged(folder, metric, column):
    curves = [read_rows(path) for path in (FOURTH / folder).rglob("learning_curve.csv")]
    mean = np.mean([[float(row[column]) for row in curve if row["steps"]] for curve in curves], axis=0)
    lines = pass_gym.plot_curves({"mine": FOURTH / folder}, metric).axes[0].lines
    assert pytest.approx(list(mean)) in [list(line.get_ydata()) for line in lines]
