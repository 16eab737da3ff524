"""What `train`, `load` and `compare` refuse or warn of, because it would give a wrong number."""

import dataclasses
import errno
import functools
import json
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import stable_baselines3 as sb3
from sample_tasks import task_with
from support import files_in, started

import pass_gym
from pass_gym import SCENARIOS, agents
from pass_gym.agents import _weights
from pass_gym.agents._running import run
from pass_gym.agents._training import recipes
from pass_gym.tasks import Entry, Outcome, Task

pytestmark = pytest.mark.usefixtures("quick_curves")
HALL = SCENARIOS["hall"]
TINY = {"envs": 4, "rollout": 2, "episode": 4, "minibatch": 8, "control_updates": 1}
CHANGED = "has changed since the run"


def train(out, config=HALL, steps=8, **options):
    options = {"recipe": "scratch", "hyperparameters": TINY, "verbose": False, **options}
    return agents.train(config, out=out, steps=steps, **options)


def hall(**settings):
    return dataclasses.replace(HALL, **settings)


def steps_in(folder):
    return _weights.read(folder / "weights.npz")[0]["steps"]


def edit_json(path, **changes):
    path.write_text(json.dumps({**json.loads(path.read_text()), **changes}))


def compare(runs):
    return pass_gym.compare({"mine": runs}, HALL, episodes=1, steps=1, references=False, verbose=False)


def assert_refused(message, out, *arguments, **options):
    before = files_in(out)
    with pytest.raises(ValueError, match=message):
        train(out, *arguments, **options)
    assert files_in(out) == before


# The runs of one row


def test_unfinished_and_unequal_runs_are_named(tmp_path, command):
    study = tmp_path / "study"
    short, _ = train(study, seeds=[0, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert compare(agents.load(study, HALL)).summary()["mine"]["runs"] == 2

    train(study, steps=16, seeds=[1], resume=True)
    message = "unfinished: .*seed-0 has 8 of 16 steps"
    for model in study, short:
        with pytest.warns(UserWarning, match=message):
            agents.load(model, HALL)
    flags = "--scenario", "hall", "--episodes", 1, "--max-episode-steps", 1, "--workers", 1
    status, printed = command("compare", "--policies", study, *flags)
    assert status == 2 and "error: The training is unfinished" in printed
    assert command("compare", "--policies", f"alone={short}", *flags, "--out", "alone")[0] == 0
    assert "Their training is unfinished: alone." in (tmp_path / "alone/results.tex").read_text()

    apart = [
        agents.load(shutil.copytree(one, tmp_path / one.name), HALL) for one in (short, study / "seed-1")
    ]
    with pytest.raises(ValueError, match=r"unequal length: .*seed-0 has 8 steps; .*seed-1 has 16 steps"):
        compare(apart)


def test_a_run_is_not_counted_twice_under_any_name(tmp_path, command):
    study = tmp_path / "study"
    first, _ = train(study, seeds=[0, 1])
    others = [first, first / "weights.npz", study, shutil.copytree(first, tmp_path / "copy")]
    if sys.platform != "win32":  # a link needs a privilege there
        others.append(tmp_path / "link")
        others[-1].symlink_to(first)
    for other in others:
        with pytest.raises(ValueError, match="are the same run"):
            agents.load([first, other], HALL)
    with pytest.raises(ValueError, match="are the same run"):
        compare([agents.load(first, HALL), pass_gym.with_wrappers(agents.load(first, HALL))])
    for row, message in ("a=study,copy", "are the same run"), ("a=at-rest,at-rest", "one run twice"):
        status, printed = command("compare", "--scenario", "hall", "--policies", row)
        assert (status, message in printed) == (2, True)


def test_a_model_of_another_library_is_not_counted_twice(tmp_path):
    model = sb3.PPO("MlpPolicy", started(config=HALL)[0], n_steps=64, seed=0)
    model.save(tmp_path / "a.zip")
    model.save(tmp_path / "b.zip")
    with pytest.raises(ValueError, match="are the same run"):
        agents.load([tmp_path / "a.zip", tmp_path / "b.zip"], HALL)
    with pytest.raises(ValueError, match="one object as several runs"):
        compare([model, model])


# A task's fields


@dataclasses.dataclass(frozen=True)
class Motor:
    price: float = 1.0


@dataclasses.dataclass(frozen=True)
class Priced(Task):
    """The reward ignores the fields, so only their record can tell."""

    prices: dict
    motor: Motor = Motor()

    def step(self, config, block, controls, state, draws):
        return Outcome(block.seconds)


@pytest.mark.parametrize(
    ("task", "field"), [(Priced({"a": 2}), "prices"), (Priced({"a": 1}, Motor(2)), "motor")]
)
def test_a_change_inside_a_field_is_found(task, field, tmp_path):
    train(tmp_path, hall(task=Priced({"a": 1})))
    assert_refused(f"differs in its {field}\\.", tmp_path, hall(task=task), resume=True)
    with pytest.warns(UserWarning, match="was trained for Priced.*, not Priced.*2"):
        agents.load(tmp_path, hall(task=task))


# Edited code. Each function gives a config whose code has the same name, whatever the number.


def with_reward(number):
    def step(block, controls, state, draws):
        return Outcome(number * block.rates.min(axis=1))

    return hall(task=task_with(step=step))


def with_price_of_travel(number):
    return hall(task=task_with(step=lambda block, *_: Outcome(block.seconds - number * block.travel)))


def with_control_that_the_rule_avoids(number):
    def step(block, controls, state, draws):
        return Outcome(np.where(controls["power"] > 0.9, number, 1.0))

    return hall(task=task_with(controls={"power": Entry(0, 1)}, step=step))


def with_rule(number):
    def rule(block, state, draws):
        return {"power": number * draws.uniform() / 2}

    def step(block, controls, state, draws):
        return Outcome(controls["power"])

    return hall(task=task_with(controls={"power": Entry(0, 1)}, rule=rule, step=step))


def with_objective(number):
    return hall(objective=lambda rates: rates.min() + number)


def with_rooms(number):
    """The first of them, which `run.json` describes, stays as it is."""
    return lambda seed: hall(height=3 * number ** (seed % 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        with_reward,
        with_price_of_travel,
        with_control_that_the_rule_avoids,
        with_rule,
        with_objective,
        with_rooms,
    ],
)
def test_resume_refuses_an_edit_of_a_thousandth_but_not_rounding(make, tmp_path):
    train(tmp_path, make(1), hyperparameters={**TINY, "rooms": 1})
    assert_refused(CHANGED, tmp_path, make(1.001), 16, resume=True)
    train(tmp_path, make(1 + 1e-13), 16, resume=True)
    assert steps_in(tmp_path) == 16


def test_resume_allows_for_code_that_picks_among_equals(tmp_path):
    """The candidates differ only by rounding, which another CPU does otherwise."""

    def room(rounding, bonus=0):
        def step(block, controls, state, draws):
            factors = rounding * np.array([3, 7, 11])
            candidates = block.rates[:, :1] / factors * factors
            return Outcome(bonus + candidates.argmax(axis=1))

        return hall(task=task_with(step=step))

    def recorded():
        return np.array(json.loads((tmp_path / "run.json").read_text())["scripted_rewards"])

    train(tmp_path, room(1))
    before = recorded()
    train(tmp_path, room(0.7), 16, resume=True)
    assert (abs(recorded() - before) > 1e-3).sum() > 5
    assert_refused(CHANGED, tmp_path, room(1, bonus=10), resume=True)


def test_a_study_takes_no_seed_on_an_edited_reward(tmp_path):
    train(tmp_path, with_reward(1), seeds=[0])
    assert_refused(CHANGED, tmp_path, with_reward(2), seeds=[1], resume=True)
    assert_refused(CHANGED, tmp_path / "seed-0", with_reward(2), 16, resume=True)
    assert steps_in(train(tmp_path, with_reward(1), seeds=[1], resume=True)[0]) == 8


def test_a_run_that_saved_nothing_goes_on_with_mended_code(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(run, "validate", lambda *_: 1 / 0)
        train(tmp_path, with_reward(1))
    assert steps_in(train(tmp_path, with_reward(2), resume=True)) == 8


# Two trainings in one folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "inside", "second"),
    [
        ({}, ".", {}),
        ({}, ".", {"resume": True}),
        ({}, ".", {"overwrite": True, "seeds": [0]}),
        ({"seeds": [0, 1]}, ".", {"overwrite": True}),
        ({"seeds": [0, 1]}, ".", {"overwrite": True, "seeds": [0, 1]}),
        ({"seeds": [0, 1]}, "seed-0", {"resume": True}),
        ({"seeds": [0, 1]}, "seed-1", {}),
        ({}, "..", {"overwrite": True, "seeds": [5]}),
    ],
)
def test_the_folder_of_a_running_training_is_not_taken(first, inside, second, tmp_path, monkeypatch):
    out = tmp_path / "seed-5"
    errors = []

    def update(*_):
        monkeypatch.setattr(recipes, "update", lambda *_: {})
        before = set(tmp_path.rglob("*"))
        with pytest.raises(ValueError, match="still running in") as error:
            train(out / inside, **second)
        errors.append(error)
        assert set(tmp_path.rglob("*")) == before
        return {}

    monkeypatch.setattr(recipes, "update", update)
    train(out, **first)
    assert len(errors) == 1
    train(out, steps=16, resume=True)


def test_runs_side_by_side_do_not_lock_each_other_out(tmp_path, monkeypatch):
    def update(*_):
        monkeypatch.setattr(recipes, "update", lambda *_: {})
        train(tmp_path / "seed-1", seed=1)
        return {}

    monkeypatch.setattr(recipes, "update", update)
    train(tmp_path / "seed-0")
    assert steps_in(tmp_path / "seed-0") == steps_in(tmp_path / "seed-1") == 8


def test_a_lock_dies_with_its_process(tmp_path):
    code = (
        "import filelock, sys; (lock := filelock.FileLock(sys.argv[1])).acquire(); print(flush=True); input()"
    )
    start = functools.partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with start([sys.executable, "-c", code, tmp_path / ".training.lock"]) as holder:
        holder.stdout.readline()
        with pytest.raises(ValueError, match="still running in"):
            train(tmp_path)
        holder.kill()
    assert steps_in(train(tmp_path)) == 8
    assert not (tmp_path / ".training.lock").exists()


def test_a_run_of_another_release_is_checked_too(tmp_path):
    edit_json(train(tmp_path, with_reward(1)) / "run.json", versions={"pass-gym": "0.5.0"})
    assert_refused(CHANGED, tmp_path, with_reward(2), resume=True)
    assert steps_in(train(tmp_path, with_reward(1), 16, resume=True)) == 16


@pytest.mark.skipif(sys.platform == "win32", reason="It takes flock away.")
def test_a_drive_without_locks_gets_a_warning_and_no_marker_that_would_outlive_a_kill(
    tmp_path, monkeypatch, capsys
):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    (tmp_path / ".training.lock").write_text("4242\nanother-node\n")
    monkeypatch.setattr("fcntl.flock", no_locks)
    assert steps_in(train(tmp_path)) == 8
    assert "Cannot lock" in capsys.readouterr().err
