"""Runs that fail, runs on threads, and torch as a user may have left it."""

import contextlib
import dataclasses
import functools
import json
import random
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from support import files_in, started, sum_of_roots
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from pass_gym import SCENARIOS, agents, differentiable, draw_room
from pass_gym.agents import _torch_state, _weights
from pass_gym.agents._running import folder as run_folder
from pass_gym.agents._running import run
from pass_gym.agents._training import recipes

pytestmark = pytest.mark.usefixtures("quick_curves")
HALL = SCENARIOS["hall"]
TINY = {"envs": 4, "rollout": 2, "episode": 4, "minibatch": 8}
RECIPES = {
    "scratch": (24, TINY),
    "aimed": (24, {**TINY, "aim_updates": 1, "soap_period": 2}),
}


def train(out, config=HALL, recipe="scratch", **options):
    steps, changes = RECIPES[recipe]
    options = {"steps": steps, "hyperparameters": changes, "seed": 7, "verbose": False, **options}
    return agents.train(config, out=out, recipe=recipe, **options)


def weights(folder):
    return {name: one.numpy() for name, one in _weights.read(folder / "weights.npz")[1].items()}


def global_state():
    generators = random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()
    return *generators, torch.get_num_threads(), str(torch.get_default_dtype()), torch.is_grad_enabled()


@contextlib.contextmanager
def changed_torch():
    threads = torch.get_num_threads()
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(threads + 1)
    try:
        with torch.inference_mode(), torch.autocast("cpu"), torch.device("meta"):
            yield
    finally:
        torch.set_default_dtype(torch.float32)
        torch.set_num_threads(threads)


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (run, "validate", NameError),
        (recipes, "update", KeyboardInterrupt),
        (_weights, "write", OSError),
        (run_folder, "draw_curve", OSError),
    ],
)
def test_an_overwrite_that_fails_leaves_the_old_run_as_it_was(owner, name, error, tmp_path, monkeypatch):
    def fail(*_):
        raise error

    before = files_in(train(tmp_path))
    monkeypatch.setattr(owner, name, fail)
    with pytest.raises(error):
        train(tmp_path, init=tmp_path, overwrite=True)
    assert files_in(tmp_path) == before


def test_an_overwrite_gives_the_run_of_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_CHECKPOINT_SECONDS", -1)  # so that it takes the old run's place midway
    old, fresh = train(tmp_path / "old", steps=80), tmp_path / "fresh"
    train(fresh, init=old)
    train(old, init=old, overwrite=True)
    np.testing.assert_equal(weights(old), weights(fresh))
    assert {path.name for path in old.iterdir()} == {path.name for path in fresh.iterdir()}
    log = EventAccumulator(str(old / "tensorboard")).Reload()
    # TensorBoard reads files of the same second in the order of a counter's digits, so 10 comes before 9.
    points = sorted(log.Scalars("train/approx_kl"), key=lambda point: point.wall_time)
    assert [point.step for point in points] == [8, 16, 24]


def test_a_replacement_that_is_cut_short_keeps_the_new_run(tmp_path, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    train(tmp_path, steps=8)
    monkeypatch.setattr(shutil, "copyfile", fail)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, overwrite=True)
    assert _weights.read(tmp_path / "new-run.partial/weights.npz")[0]["steps"] == 24


@pytest.mark.parametrize(
    "settings",
    [
        {"frequency_ghz": 28},
        {"frequency_ghz": None, "obstacles": None, "users_per_slot": None},
        {"obstacles": np.array([[1, 1, 2, 2, 1]]), "movable_waveguides": range(2)},
    ],
    ids="-".join,
)
def test_a_run_on_drawn_rooms_resumes_with_its_fixed_settings(settings, tmp_path):
    rooms = functools.partial(draw_room, **settings)
    own, given = (train(tmp_path / name, rooms, hyperparameters={**TINY, "rooms": 1}) for name in "ab")
    record = json.loads((own / "run.json").read_text())
    record["rooms"]["fixed"] = sorted(settings)  # as 0.3.0 wrote it
    (own / "run.json").write_text(json.dumps(record))
    agents.train(out=own, resume=True, steps=40, verbose=False)
    agents.train(rooms, out=given, resume=True, steps=40, verbose=False)
    np.testing.assert_equal(weights(own), weights(given))


def test_a_function_among_the_fixed_settings_is_asked_for(tmp_path):
    given = functools.partial(draw_room, objective=sum_of_roots)
    train(tmp_path, given, steps=8, hyperparameters={**TINY, "rooms": 1})
    with pytest.raises(ValueError, match="again"):
        agents.train(out=tmp_path, resume=True)
    agents.train(given, out=tmp_path, resume=True, steps=16, verbose=False)
    assert _weights.read(tmp_path / "weights.npz")[0]["steps"] == 16


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.slow
def test_a_seed_gives_its_weights_on_threads_and_whatever_torch_is_set_to(recipe, tmp_path, monkeypatch):
    observation = started(config=HALL)[1]
    with changed_torch():
        before = global_state()
        alone = train(tmp_path / "alone", recipe=recipe)
        action = agents.load(alone, HALL).predict(observation)[0]
        np.testing.assert_equal(global_state(), before)
    np.testing.assert_array_equal(agents.load(alone, HALL).predict(observation)[0], action)

    monkeypatch.setattr(_torch_state, "_TURN_SECONDS", -1)
    before = global_state()
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(train, tmp_path / name, recipe=recipe) for name in "ab"]
        agents.load("ppo-general", HALL)
    for one in runs:
        np.testing.assert_equal(weights(one.result()), weights(alone))
    np.testing.assert_equal(global_state(), before)


def test_a_seed_repeats_a_run_whose_objective_draws_from_the_global_generators(tmp_path):
    config = dataclasses.replace(HALL, objective=lambda rates: rates.min() + np.random.random())
    np.testing.assert_equal(*(weights(train(tmp_path / name, config)) for name in "ab"))


def test_shipped_agents_zips_and_gradients_do_not_depend_on_what_torch_is_set_to(tmp_path):
    env, observation = started(config=HALL)
    sb3.PPO("MlpPolicy", env, n_steps=64).save(tmp_path / "mine.zip")
    placement, users = env.unwrapped.placement, env.unwrapped.users
    parts = [torch.tensor(part) for part in (placement.waveguides, placement.antennas, users)]

    def results():
        names = "ppo-general", "ppo-aimed", "ppo-hall", tmp_path / "mine.zip"
        return [
            *(agents.load(name, HALL).predict(observation)[0] for name in names),
            differentiable.user_rates(HALL, *parts).numpy(),
            differentiable.focus(HALL, parts[0], parts[1][:, 0], parts[2][:1].expand(4, 2)).numpy(),
        ]

    expected = results()
    with changed_torch():
        np.testing.assert_equal(results(), expected)


def test_a_pair_network_acts_in_its_own_precision():
    observation, network = started(config=HALL)[1], agents.load("ppo-general", HALL)._network
    single = network.policy(HALL).predict(observation)[0]
    double = network.double().policy(HALL).predict(observation)[0]
    np.testing.assert_allclose(double[:5], single[:5], atol=1e-5)
    assert network(network.inputs(HALL, observation)).values.dtype == torch.float64
