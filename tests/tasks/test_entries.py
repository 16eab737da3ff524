"""Whole numbers, ranges that change, and state that leaves its range."""

import dataclasses
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from sample_tasks import ROOM, task_with
from support import AUTO_ID, ENV_ID, rest, started

import pass_gym
from pass_gym import Config, baselines, read_observation, simulate
from pass_gym.tasks import Entry, Outcome, Task
from pass_gym.wrappers import AimedAntennas, DiscreteMoves, RelativeObservation

pytestmark = pytest.mark.filterwarnings("error:The state")
either_kind = pytest.mark.parametrize("integer", [False, True])


def round_robin(integer):
    """It pays 1 if the control names the turn."""

    def step(block, controls, state, draws):
        return Outcome(controls["user"] == state["turn"], {"turn": (state["turn"] + 1) % 8})

    entry = Entry(0, 7, integer=integer)
    task = task_with(
        {"turn": entry},
        {"user": entry},
        step=step,
        rule=lambda block, state, draws: {"user": state["turn"].astype(int)},
    )
    return dataclasses.replace(ROOM, task=task)


def echo(entry):
    """Its reward and its next state are the control."""

    def step(block, controls, state, draws):
        return Outcome(controls["x"], {"x": controls["x"]})

    return dataclasses.replace(ROOM, task=task_with({"x": entry}, {"x": entry}, step=step))


def played(config, controls):
    """The rewards and the observed states of a batch."""
    envs = gym.make_vec(ENV_ID, len(controls), config=config)
    envs.reset(seed=0)
    actions = np.zeros(envs.action_space.shape, controls.dtype)
    actions[:, -1] = controls
    seen, rewards, *_ = envs.step(actions)
    return rewards, read_observation(config, seen).state["x"]


@either_kind
def test_round_robin_earns_all_under_baselines(integer):
    config = round_robin(integer)
    policies = {name: baselines.make_policy(name, config) for name in ("at-rest", "sparse-fpw")}
    result = pass_gym.compare(policies, config, episodes=2, steps=8, verbose=False)
    assert [row["reward"] for row in result.rows] == [1] * 4


@either_kind
def test_round_robin_earns_all_in_simulate_and_under_wrappers(integer):
    config = round_robin(integer)
    aimed = RelativeObservation(AimedAntennas(gym.make(ENV_ID, config=config)))
    by_rule = DiscreteMoves(gym.make(AUTO_ID, config=config))
    shown, seen = aimed.reset(seed=0)[0], by_rule.reset(seed=0)[0]
    for turn in range(8):
        scene = read_observation(config, seen)
        after = simulate(config, scene, pass_gym.action_for(config, scene.placement, scene.placement))
        assert (scene.state["turn"], after.reward, after.scene.state["turn"]) == (turn, 1, (turn + 1) % 8)
        action = np.zeros(aimed.action_space.shape, np.float32)
        action[-1] = shown[-1]
        shown, copied, *_ = aimed.step(action)
        seen, ruled, *_ = by_rule.step(0)
        assert copied == ruled == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("low", "high"), [(0, 7), (-3, 46), (0.1, 9.3), (0, 10**6), (10**9, 10**9 + 11)])
def test_whole_numbers_survive_actions_and_observations(low, high, dtype):
    wanted = np.unique(np.linspace(np.ceil(low), np.floor(high), 50).round())
    controls = (wanted - low).astype(dtype) / dtype(high - low) * 2 - 1
    for found in played(echo(Entry(low, high)), controls):
        np.testing.assert_array_equal(found, wanted)


def test_other_numbers_are_left_as_they_are():
    wanted = np.array([1e-9, 2.5, 3 - 1e-8, 3 + 1e-8])
    rewards, _ = played(echo(Entry(0, 7)), wanted / 3.5 - 1)
    np.testing.assert_allclose(rewards, wanted, rtol=0, atol=1e-14)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-2, 2), (4, 4)])
def test_each_integer_has_an_equal_part_of_the_action(low, high):
    controls = np.r_[-1, (np.arange(100) + 0.5) / 50 - 1, 1].astype(np.float32)
    wanted = np.r_[low, np.arange(low, high + 1).repeat(100 // (high - low + 1)), high]
    for found in played(echo(Entry(low, high, integer=True)), controls):
        np.testing.assert_array_equal(found, wanted)


def test_an_integer_can_index_and_a_rule_is_rounded():
    def step(block, controls, state, draws):
        return Outcome(block.rates[np.arange(draws.worlds), controls["user"]], rates=block.rates)

    def rule(block, state, draws):
        return {"user": np.full(draws.worlds, 1.6)}

    task = task_with(controls={"user": Entry(0, 2, integer=True)}, step=step, rule=rule)
    env, seen = started(config=ROOM, task=task, power_allocation="equal")
    reward = env.step(baselines.make_policy("at-rest", env.unwrapped.config).predict(seen)[0])[1]
    assert reward == pytest.approx(env.unwrapped.last_block.rates[2])


def test_integer_state_must_stay_whole():
    entries = {"n": Entry(0, 5, integer=True)}
    with pytest.raises(ValueError, match=r"in start: 'n' has integer=True, and got 2\.5"):
        started(config=ROOM, task=task_with(entries, start=lambda draws: {"n": np.full(draws.worlds, 2.5)}))


@pytest.mark.parametrize(("high", "message"), [(1.5, "whole ends"), (10**8, "cannot tell apart")])
def test_a_bad_range_of_integers_is_refused(high, message):
    with pytest.raises(ValueError, match=message):
        echo(Entry(0, high, integer=True))


def test_an_entry_that_was_pickled_without_integer_is_continuous():
    entry = Entry(0, 7)
    del vars(entry)["integer"]
    assert played(echo(pickle.loads(pickle.dumps(entry))), np.zeros(1))[0] == 3.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class Subclass(Config):
    height: float = 3


def task_that_reads(constants):
    @dataclasses.dataclass(frozen=True)
    class Reading(Task):
        def state_entries(self, config):
            return {"x": Entry(0, constants["high"])}

        control_entries = state_entries

        def step(self, config, block, controls, state, draws):
            return Outcome(controls["x"], {"x": controls["x"]})

    return Reading


@pytest.mark.parametrize("kind", [Config, Subclass])
def test_equal_tasks_with_other_ranges_share_nothing(kind):
    constants = {}
    reading = task_that_reads(constants)
    for high in 1, 5:
        constants["high"] = high
        config = kind(task=reading())
        env, _ = started(config=config)
        seen, reward, *_ = env.step(rest(env))
        scene = read_observation(config, seen)
        assert reward == scene.state["x"] == simulate(config, scene, rest(env)).reward == high / 2
        assert seen[-1] == 0


def test_a_new_env_of_an_old_config_has_the_new_range_and_a_running_one_the_old():
    constants = {"high": 1}
    config = dataclasses.replace(ROOM, task=task_that_reads(constants)())
    old, _ = started(config=config)
    constants["high"] = 5
    with pytest.warns(UserWarning, match="entries of the task Reading have changed"):
        new, _ = started(config=config)
    assert [env.step(rest(env))[1] for env in (old, new)] == [0.5, 2.5]


def test_a_range_may_come_from_a_function_that_caches_by_config():
    class Bounded(Task):
        def state_entries(self, config):
            beams = pass_gym.tasks.link.beams(config, np.eye(3, 4)[None])
            return {"x": Entry(0, np.abs(beams).sum())}

        def step(self, config, block, controls, state, draws):
            return Outcome(block.seconds)

    task = Bounded()
    assert dataclasses.replace(ROOM, task=task) == dataclasses.replace(ROOM, task=task)


def test_each_observed_entry_that_leaves_its_range_is_named_once():
    def step(block, controls, state, draws):
        return Outcome(state["up"][:, 0], {"up": state["up"] + 1, "hidden": state["hidden"] + 9})

    entries = {
        "hidden": Entry(0, 1, observed=False),
        "early": Entry(0, 1),
        "up": Entry(0, 2, per_user=True),
    }
    task = task_with(entries, step=step, start=lambda draws: {"early": -np.ones(draws.worlds)})
    with pytest.warns(UserWarning, match="The state 'early' of the task Mine has left its range, 0 to 1"):
        env, _ = started(config=ROOM, task=task)
    counts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(5):
            env.step(rest(env))
            counts.append(len(caught))
    assert counts == [0, 0, 1, 1, 1] and "'up'" in str(caught[0].message)
