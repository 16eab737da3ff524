"""A user's function that keeps state, and an objective that is negative."""

import copy
import functools
import itertools
import pickle
import threading
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from support import AUTO_ID, ENV_ID, in_turns, rest, started

import pass_gym
from pass_gym import SCENARIOS
from pass_gym.tasks import Downlink, Uplink
from pass_gym.wrappers import DelayRamp

HALL = SCENARIOS["hall"]


def clear(placement, users, rng):
    return np.ones((len(users), *placement.antennas.shape))


class Fading:
    """In its n-th call, it gives 1 / n of what the function does."""

    def __init__(self, function):
        self.function = function
        self.calls = 0

    def __call__(self, *arguments):
        self.calls += 1
        return self.function(*arguments) / self.calls


def at_rest(env, seed=None, steps=3):
    if seed is not None:
        env.reset(seed=seed)
    return [env.step(rest(env))[1] for _ in range(steps)]


@pytest.mark.parametrize(
    "form", [Fading, lambda f: Fading(f).__call__, lambda f: functools.partial(Fading(f))]
)
@pytest.mark.parametrize(
    ("name", "function"), [("path_model", clear), ("rate_model", in_turns), ("objective", sum)]
)
def test_each_episode_has_its_own_copy(name, function, form):
    config = replace(HALL, mobility="static", num_users=1, **{name: form(function)})
    env = gym.make(ENV_ID, config=config)
    first = at_rest(env, 0)
    assert first[0] > first[1] > first[2]

    scene = pass_gym.read_observation(config, env.reset(seed=0)[0])
    tried = pass_gym.simulate(config, scene, [rest(env)] * 2).reward
    assert tried[0] == tried[1] == pytest.approx(first[0], rel=0.05)
    pass_gym.user_rates(config, scene.placement, scene.users)
    assert at_rest(env, steps=1) == first[:1]
    for twin in copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env:
        assert at_rest(twin, steps=2) == first[1:]

    envs = gym.make_vec(ENV_ID, 2, config=config)
    envs.reset(seed=[0, 0])
    assert np.array(at_rest(envs)).T.tolist() == [first, first]


def test_copies_share_a_table_that_is_read_only():
    tables = []

    class Mapped:
        def __init__(self):
            self.table = np.ones(3)
            self.table.setflags(write=False)

        def __call__(self, *arguments):
            tables.append(self.table)
            return clear(*arguments)

    model = Mapped()
    at_rest(gym.make(ENV_ID, path_model=model), 0, 1)
    assert tables[0] is model.table


def test_one_that_cannot_be_copied_is_refused_and_the_mend_works():
    model = Fading(clear)
    model.lock = threading.Lock()
    with pytest.raises(ValueError, match=r"path_model Fading cannot be copied.*plain function"):
        started(path_model=model)
    assert at_rest(gym.make(ENV_ID, path_model=lambda *arguments: model(*arguments)), 0, 1)[0] > 0


def test_a_comparison_refuses_state_that_a_copy_would_share():
    calls = itertools.count(1)
    config = replace(HALL, path_model=lambda *arguments: clear(*arguments) / next(calls))
    with pytest.raises(
        ValueError, match="path_model gives other values when the same episode is played again"
    ):
        pass_gym.compare({"a": "sparse-fpw"}, config, episodes=1, steps=2)


def log_sum(rates):
    return np.log(rates + 1e-9).sum()


WEAK = replace(HALL, power_dbm=-5, objective=log_sum)


@pytest.mark.parametrize("task", [None, Downlink(), Uplink(user_power_dbm=-10)], ids=str)
def test_delay_costs_its_share_of_a_negative_objectives_size(task):
    env, _ = started(env_id=AUTO_ID, config=WEAK, task=task)
    _, reward, *_, info = env.step([0.3, 1, 1, -1, -1])
    objective = log_sum(env.unwrapped.last_block.rates)
    assert objective < 0 and info["delay"] > 2
    assert reward == pytest.approx(objective - abs(objective) * info["delay"] / 10)


def test_a_policy_that_never_transmits_ranks_last():
    def restless(observation):
        is_low = pass_gym.read_observation(WEAK, observation).placement.waveguides[0] < 10
        return np.array([1, *[1 if is_low else -1] * 4])

    policies = {"restless": restless, "at-rest": "at-rest", "chase": "chase"}
    summary = pass_gym.compare(
        policies, WEAK, episodes=3, steps=20, references=False, verbose=False
    ).summary()
    assert summary["restless"]["moving_share"] > 0.9
    assert min(summary, key=lambda name: summary[name]["reward"]) == "restless"


def test_the_ramp_eases_that_cost_too():
    env = DelayRamp(gym.make(AUTO_ID, config=WEAK), 100)
    env.reset(seed=0)
    _, reward, *_, info = env.step([0.3, 1, 1, -1, -1])
    assert reward == pytest.approx(info["rate"] * (1 + 0.01 * info["delay"] / 10))
