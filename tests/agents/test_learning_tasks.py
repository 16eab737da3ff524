"""`agents.train` on tasks: what it learns, what its weights fit, and what it refuses."""

import dataclasses
import functools
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from sample_tasks import ROOM, Tanks, task_with
from support import AUTO_ID, ENV_ID, read_rows, started

import pass_gym
from pass_gym import SCENARIOS, agents, draw_room
from pass_gym.agents import _weights
from pass_gym.tasks import Downlink, Entry, Outcome, Task, Uplink

HALL = SCENARIOS["hall"]
TINY = {"envs": 8, "rollout": 4, "episode": 8, "minibatch": 16, "control_updates": 2}
pytestmark = pytest.mark.usefixtures("short_validation", "blank_plots")


def train(config, out, steps=64, changes=None, **options):
    return agents.train(
        config, out=out, steps=steps, hyperparameters={**TINY, **(changes or {})}, verbose=False, **options
    )


def with_task(task, **settings):
    return dataclasses.replace(HALL, task=task, **settings)


def observations_of(config, count=16, seed=0):
    return gym.make_vec(ENV_ID, count, config=config).reset(seed=seed)[0]


class Mimic(Task):
    """Each user's control should equal that user's wish, and the shared one the mood. The rule is wrong."""

    def state_entries(self, config):
        return {"mood": Entry(0, 1), "wish": Entry(0, 1, per_user=True)}

    def control_entries(self, config):
        return {"each": Entry(0, 1, per_user=True), "all": Entry(0, 1)}

    def start(self, config, draws):
        return {"mood": draws.uniform(), "wish": draws.uniform(config.num_users)}

    def rule(self, config, block, state, draws):
        return {"each": 1 - state["wish"]}

    def step(self, config, block, controls, state, draws):
        errors = np.c_[controls["each"] - state["wish"], controls["all"] - state["mood"]]
        return Outcome(-1e6 * np.square(errors).sum(axis=1), self.start(config, draws))


class Savings(Task):
    """What is put aside costs now, and comes back threefold in the next block."""

    def state_entries(self, config):
        return {"saved": Entry(0, 1)}

    def control_entries(self, config):
        return {"put": Entry(0, 1)}

    def step(self, config, block, controls, state, draws):
        return Outcome(3 * state["saved"] - controls["put"], {"saved": controls["put"]})


@pytest.mark.slow
def test_controls_follow_the_state_of_their_own_user_also_for_more_users(tmp_path):
    run = train(with_task(Mimic()), tmp_path, 3200, {"envs": 32, "control_updates": 8}, recipe="scratch")
    config = with_task(Mimic(), num_users=3)
    observations = observations_of(config, 64)
    state = pass_gym.read_observation(config, observations).state
    controls = (agents.load(run, config).predict(observations)[0][:, -4:] + 1) / 2
    assert np.abs(controls - np.c_[state["wish"], state["mood"]]).mean() < 0.05  # the middle has 0.25


@pytest.mark.slow
@pytest.mark.parametrize(("discount", "best"), [(0.9, 1), (0.0, -1)])
def test_a_control_is_judged_by_the_state_that_it_leaves(discount, best, tmp_path):
    config = with_task(Savings(), waveguide_speed=0)
    run = train(
        config,
        tmp_path,
        4800,
        {"envs": 32, "discount": discount, "control_learning_rate": 0.01},
        recipe="scratch",
    )
    assert agents.load(run, config).predict(observations_of(config))[0][:, -1].mean() * best > 0.7


@pytest.mark.slow
def test_the_defaults_cut_short_halve_the_wait_of_the_blind_planner(tmp_path):
    config = SCENARIOS["downloads"]
    run = agents.train(config, out=tmp_path, steps=50_000, verbose=False)
    policies = {
        "mine": agents.load(run, config),
        "blind": pass_gym.baselines.make_policy("lookahead", config, search_effort=1),
    }
    result = pass_gym.compare(policies, config, episodes=8, steps=100, seed=1_000_100, verbose=False)
    assert result.summary()["mine"]["reward"] > 0.5 * result.summary()["blind"]["reward"]
    assert {row["policy"] for row in result.rows if row["blind"]} == {"blind"}
    assert json.loads((run / "run.json").read_text())["recipe"] == "aimed"


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["scratch", "aimed"])
def test_the_order_of_the_users_does_not_matter(recipe, tmp_path):
    config = with_task(Mimic(), num_users=3)
    agent, order = agents.load(train(config, tmp_path, 320, recipe=recipe), config), [2, 0, 1]
    observations = observations_of(config)
    swapped = observations.copy()
    for first, width in (0, 2), (6, 2), (12, 1), (observations.shape[1] - 3, 1):
        part = observations[:, first : first + 3 * width].reshape(-1, 3, width)
        swapped[:, first : first + 3 * width] = part[:, order].reshape(-1, 3 * width)
    before, after = agent.predict(observations)[0], agent.predict(swapped)[0]
    assert after[:, :5] == pytest.approx(before[:, :5], abs=1e-3)
    assert (
        np.median(np.abs(after[:, -4:-1] - before[:, -4:-1][:, order]))
        < 1e-3
        < np.ptp(before[:, -4:-1], axis=1).min()
    )


@pytest.mark.parametrize("recipe", ["scratch", "aimed"])
def test_a_run_resumes_records_metrics_and_acts_on_both_ids(recipe, tmp_path):
    train(ROOM, tmp_path, recipe=recipe)
    with pytest.raises(ValueError, match="has a task of its own, which it only names"):
        agents.train(out=tmp_path, resume=True)
    with pytest.raises(ValueError, match=r"has task=.*0\.5.*, not .*0\.7"):
        agents.train(dataclasses.replace(ROOM, task=Tanks(0.7)), out=tmp_path, resume=True)
    agents.train(ROOM, out=tmp_path, steps=128, resume=True, verbose=False)
    assert _weights.read(tmp_path / "checkpoint.npz")[1]["control_optimizer/0/step"] == 4 * 2
    rows = read_rows(tmp_path / "learning_curve.csv")
    assert {float(row["task.age"]) for row in rows} == {0.5}  # the mean number of two blocks
    for env_id in ENV_ID, AUTO_ID:
        env, observation = started(0, env_id, config=ROOM)
        for deterministic in True, False:
            action = agents.load(tmp_path, ROOM, env_id=env_id).predict(
                observation, deterministic=deterministic
            )[0]
            assert action in env.action_space


@pytest.mark.slow
def test_a_run_on_a_built_in_task_resumes_by_itself_also_in_drawn_rooms(tmp_path):
    rooms = functools.partial(draw_room, task=Uplink("power", 7), obstacles=())
    train(rooms, tmp_path, changes={"rooms": 2})
    agents.train(out=tmp_path, steps=128, resume=True, verbose=False)
    about = _weights.read(tmp_path / "weights.npz")[0]
    assert (about["steps"], about["experience"]["tasks"]) == (
        128,
        ["Uplink(control=power, user_power_dbm=7)"],
    )


@pytest.mark.parametrize("name", ["ppo-general", "ppo-aimed"])
def test_init_from_a_blind_agent_places_as_that_does(name, tmp_path):
    still = {"learning_rate": 0, **({"aim_learning_rate": 0} if name == "ppo-aimed" else {})}
    run, observations = train(ROOM, tmp_path, changes=still, init=name), observations_of(ROOM)
    new, old = (agents.load(one, ROOM).predict(observations)[0] for one in (run, name))
    assert new[:, :5] == pytest.approx(old[:, :5], abs=1e-4) and (new[:, 0] > 0).any()
    assert np.median(np.abs(new[:, 5:-4] - old[:, 5:-4])) < 1e-5


@pytest.mark.slow
def test_init_from_an_agent_of_the_same_task_keeps_all_weights(tmp_path):
    first = train(ROOM, tmp_path / "a", changes={"control_width": 8})
    still = dict.fromkeys(("learning_rate", "aim_learning_rate", "control_learning_rate"), 0)
    second = train(ROOM, tmp_path / "b", changes=still, init=first)
    before, after = (_weights.read(one / "weights.npz")[1] for one in (first, second))
    for weights in before, after:
        del weights["controls.log_std"]  # its floor starts high again
    torch.testing.assert_close(before, after)


def test_an_agent_of_other_entries_is_refused_by_name_and_one_of_another_task_warns(tmp_path):
    run = train(with_task(Downlink("power")), tmp_path / "a")
    for config, now in (ROOM, "Tanks has the state 'level' per user"), (HALL, "this config has no task"):
        message = f"trained on Downlink.*the controls 'power_db' per user; but {now}"
        with pytest.raises(ValueError, match=message):
            agents.load(run, config)
        with pytest.raises(ValueError, match=message):
            train(config, tmp_path / "b", init=run)
    with pytest.warns(UserWarning, match=r"trained for Downlink\(.*, not Uplink\("):
        agents.load(run, with_task(Uplink("power")))
    assert not (tmp_path / "b").exists()


def test_entries_that_cannot_be_learned_are_refused(tmp_path):
    def rooms(seed):
        return with_task(task_with({"load": Entry(0, 1, shape=(1 + seed % 2,))}))

    with pytest.raises(ValueError, match=r"same entries in all rooms.*'load' of shape \(2,\)"):
        train(rooms, tmp_path / "a")
    with pytest.raises(ValueError, match=r"Mine has 2,000 numbers .* up to 1,024"):
        train(with_task(task_with({"map": Entry(0, 1, shape=(2000,))})), tmp_path / "b")
