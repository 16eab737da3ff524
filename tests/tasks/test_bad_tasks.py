"""A slip in a task gets an error that names the task, the method and the entry, and changes nothing."""

import dataclasses
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from sample_tasks import ROOM, Tanks, task_with
from support import ENV_ID, rest, started

from pass_gym import Config
from pass_gym.tasks import Entry, Outcome, Task

AGE = {"age": Entry(0, 9, per_user=True)}


def batch(count, task):
    envs = gym.make_vec(ENV_ID, count, config=ROOM, task=task)
    envs.reset(seed=0)
    return envs


def learned(array):
    return torch.tensor(array, requires_grad=True)


def write(block, state):
    state["age"][:] = 1


@pytest.mark.parametrize("count", [1, 3, 5])
@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda block, state: Outcome(block.rates.min()), "the reward must have the shape"),
        (lambda block, state: Outcome(block.rates.mean(axis=0)), "the reward must have the shape"),
        (lambda block, state: Outcome(block.seconds, {"age": state["age"][0]}), "'age' must have the shape"),
        (lambda block, state: Outcome(block.seconds, {"age": state["age"] * np.nan}), "'age' has NaN"),
        (lambda block, state: Outcome(block.seconds * np.inf), "the reward has NaN or infinity"),
        (lambda block, state: Outcome(block.channel[:, 0, 0]), "the reward must be .* real numbers"),
        (lambda block, state: Outcome(block.seconds, {"ages": 0}), "'ages'. Did you mean 'age'"),
        (lambda block, state: Outcome(state["old"]), "KeyError: 'old'"),
        (lambda block, state: Outcome(block.seconds, {}, {"m": block.rates}), "'m' must have the shape"),
        (lambda block, state: Outcome(block.seconds, {}, {"m": block.delay * np.nan}), "'m' has NaN"),
        *(
            (
                lambda block, state, name=name: Outcome(block.seconds, {}, {name: block.delay}),
                f"{name}' is named like",
            )
            for name in ("rate", "Seed", "episode", "users", "height", "x_ci95", "_x")
        ),
        (
            lambda block, state: Outcome(block.seconds, {}, dict.fromkeys(map(str, range(65)))),
            "the limit is 64",
        ),
        (lambda block, state: block.seconds, "must return Outcome"),
        (lambda block, state: Outcome(block.seconds, terminated=True), "cannot end an episode"),
        (lambda block, state: Outcome(learned(block.seconds)), r"the reward is a tensor .*\.detach\(\)"),
        (lambda block, state: Outcome(block.seconds, {"age": learned(state["age"])}), "'age' is a tensor"),
        (write, "must not change its arguments"),
        (lambda block, state: block.placement.antennas.sort(), "must not change its arguments"),
        (
            lambda block, state: Outcome(np.random.default_rng().random(len(block.delay))),
            "randomness from draws",
        ),
    ],
)
def test_a_bad_step_is_named_and_leaves_the_env(step, message, count):
    envs = batch(count, task_with(AGE, step=lambda block, controls, state, draws: step(block, state)))
    before = pickle.dumps(envs._worlds._arrays())
    with pytest.raises(ValueError, match=f"The task Mine, in step: .*{message}"):
        envs.step(rest(envs) + 0.3)
    assert pickle.dumps(envs._worlds._arrays()) == before


@pytest.mark.parametrize("count", [3, 4, 6])
@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (lambda block: (block.rates * block.seconds).sum(axis=1), r"Is a \[:, None\] missing"),
        (lambda block: (block.rates - block.rates.mean()).sum(axis=1), "the reward differs when a world"),
        (lambda block: block.seconds + block.users[0, 0, 0], "the reward differs when a world"),
    ],
)
def test_a_forgotten_axis_of_worlds_is_noticed_also_with_as_many_worlds_as_users(reward, message, count):
    envs = batch(count, task_with(step=lambda block, *_: Outcome(reward(block))))
    with pytest.raises(ValueError, match=message):
        envs.step(rest(envs))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e-30, 0), (1, 1e4), (1, 1e9)])
@pytest.mark.parametrize("best", [0, 2, 4])
def test_a_max_over_all_worlds_is_noticed_at_any_scale_and_whichever_world_has_it(scale, offset, best):
    def step(block, *_):
        return Outcome(offset + scale * np.full_like(block.delay, block.delay.max()))

    envs = batch(5, task_with(step=step))
    actions = rest(envs)
    actions[best, :2] = 0.01, 1
    with pytest.raises(ValueError, match="the reward differs when a world"):
        envs.step(actions)


def test_a_faint_max_in_a_metric_is_named_in_a_warning():
    def step(block, *_):
        return Outcome(block.delay, {}, {"m": 1e4 + block.rates.min(axis=1) / block.rates.max() / 10})

    envs = batch(5, task_with(step=step))
    with pytest.warns(UserWarning, match="'m' differs when a world"):
        envs.step(rest(envs))


@pytest.mark.filterwarnings("error:The task")
def test_rounding_that_depends_on_the_size_of_the_batch_is_no_slip():
    envs = batch(5, task_with(step=lambda block, *_: Outcome(block.seconds + 1e-6 * len(block.seconds))))
    assert envs.step(rest(envs))[1] == pytest.approx(10, rel=1e-5)


def test_reset_in_place_of_start_is_named():
    with pytest.raises(ValueError, match=r"has a method reset, .* start\(self, config, draws\)"):
        dataclasses.replace(ROOM, task=task_with(AGE, reset=lambda draws: {}))


def test_a_config_with_a_new_field_is_named():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Priced(Config):
        price: float = 1

    with pytest.raises(ValueError, match=r"Priced adds the field 'price' .* field of your task"):
        Priced()


@dataclasses.dataclass
class Forgetful(Task):
    in_place: bool
    total: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))

    def step(self, config, block, controls, state, draws):
        if self.in_place:
            self.total[:] += 1
        else:
            self.count = getattr(self, "count", 0) + 1
        return Outcome(block.seconds)


@pytest.mark.parametrize(("in_place", "message"), [(True, "holds on self"), (False, "self.count")])
def test_state_on_self_is_refused(in_place, message):
    env, _ = started(task=Forgetful(in_place))
    with pytest.raises(ValueError, match=f"Forgetful, in step: .*{message}"):
        env.step(rest(env))


def test_a_cached_property_is_no_state():
    class Caching(Task):
        @functools.cached_property
        def weight(self):
            return 3.0

        def step(self, config, block, controls, state, draws):
            return Outcome(self.weight * block.seconds)

    env, _ = started(task=Caching())
    assert env.step(rest(env))[1] == 30


def test_metrics_must_keep_their_names():
    env, _ = started(
        task=task_with(
            step=lambda block, *_: Outcome(block.delay, {}, {"m": block.delay} if block.delay.any() else {})
        )
    )
    env.step(rest(env))
    with pytest.raises(ValueError, match="only some blocks give the metric 'm'"):
        env.step(rest(env) + 0.5)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (Entry(1, 1), "range of 'x', 1 to 1, is empty"),
        (Entry(0, np.inf), "range of 'x'.*not finite"),
        (Entry(0, [1, 2], per_user=True), r"range of 'x'.*broadcast to \(3,\)"),
        (Entry(0, 1, shape=(0,)), "shape of 'x' must be at least 1"),
        (Entry(0, 1, shape=(10**6, 10**6)), "with 'x'.*the limit is 65,536"),
        ((0, 1), "'x' must be an Entry"),
    ],
)
@pytest.mark.parametrize("kind", ["state", "controls"])
def test_a_bad_entry_is_refused_when_the_config_is_made(entry, message, kind):
    with pytest.raises(ValueError, match=f"The task Mine, in {kind.rstrip('s')}_entries: .*{message}"):
        dataclasses.replace(ROOM, task=task_with(**{kind: {"x": entry}}))


@pytest.mark.parametrize(
    ("task", "message"), [(Tanks, r"task=Tanks\(\)"), (Task(), "no method step"), (len, "subclass of")]
)
def test_what_is_no_task_is_refused(task, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV_ID, task=task)


def test_a_bad_start_leaves_the_episode_running():
    env, _ = started(config=ROOM, task=task_with(AGE))
    env.unwrapped.configure(task=task_with(AGE, start=lambda draws: {"age": np.zeros(3)}))
    with pytest.raises(ValueError, match=r"The task Mine, in start: 'age' must have the shape \(1, 3\)"):
        env.reset()
    assert env.step(rest(env))[1] == 10


def test_a_spec_as_json_refuses_a_task_that_it_only_names():
    spec = gym.make(ENV_ID, task=Tanks()).spec
    with pytest.raises(ValueError, match="only names such a task"):
        gym.make(type(spec).from_json(spec.to_json()))
