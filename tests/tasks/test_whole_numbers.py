"""Whole numbers that name a user, and those that are too large to keep."""

import gymnasium as gym
import numpy as np
import pytest
from sample_tasks import task_with
from support import ENV_ID, rest, started

from pass_gym.tasks import Entry, Outcome
from pass_gym.wrappers import FollowUsers, RelativeObservation

HALL_ID = "MovableWaveguidePASS-Hall-v0"
USERS = 4


def shown_y(observations):
    return observations[..., 1 : 2 * USERS : 2]


def picking(first):
    """It pays for naming the user with the highest y. The users are numbered from `first`."""

    def step(block, controls, state, draws):
        return Outcome(controls["user"] - first == block.users[..., 1].argmax(axis=1))

    return task_with(controls={"user": Entry(first, first + USERS - 1, integer=True)}, step=step)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    "make",
    [
        lambda **settings: gym.make_vec(HALL_ID, 8, **settings),
        lambda **settings: gym.make_vec(HALL_ID, 8, "sync", **settings),
        lambda **settings: RelativeObservation(gym.make_vec(ENV_ID, 8, scenario="hall", **settings)),
        lambda **settings: FollowUsers(
            RelativeObservation(gym.make_vec(ENV_ID, 8, scenario="hall", **settings))
        ),
    ],
    ids=["ready batch", "ready ids", "wrapper", "inside"],
)
def test_the_user_whom_a_policy_names_is_the_one_that_it_saw(make, first):
    envs = make(num_users=USERS, task=picking(first))
    observations, _ = envs.reset(seed=0)
    for _ in range(3):
        actions = np.zeros(envs.action_space.shape)
        actions[:, -1] = (2 * shown_y(observations).argmax(axis=1) + 1) / USERS - 1
        observations, rewards, *_ = envs.step(actions)
        assert rewards.tolist() == [1] * 8


def test_the_shares_are_then_in_the_same_order():
    settings = {"num_users": USERS, "task": picking(0)}
    ready = gym.make(HALL_ID, **settings)
    unsorted = RelativeObservation(FollowUsers(gym.make(ENV_ID, scenario="hall", **settings)), sort=False)
    for env in ready, unsorted:
        env.reset(seed=3)
    action = np.array([1, 1, -1, -1, -1, 0])
    np.testing.assert_array_equal(ready.step(action)[0], unsorted.step(action)[0])


@pytest.mark.parametrize(
    ("entries", "is_sorted"),
    [
        ({"state": {"turn": Entry(0, 3, integer=True)}}, False),
        ({"controls": {"pair": Entry(-1, 3, integer=True, shape=(2,))}}, False),
        ({"controls": {"switch": Entry(0, 1, integer=True)}}, True),
        ({"controls": {"share": Entry(0, 3)}}, True),
        ({"state": {"queue": Entry(0, 9, integer=True, per_user=True)}}, True),
        ({"state": {"clock": Entry(0, 9, integer=True, observed=False)}}, True),
    ],
)
def test_the_users_are_sorted_unless_a_shared_number_could_name_one(entries, is_sorted):
    observations, _ = gym.make_vec(HALL_ID, 16, num_users=USERS, task=task_with(**entries)).reset(seed=0)
    assert (np.diff(shown_y(observations)) >= 0).all() == is_sorted


def keeping(value, integer):
    entry = Entry(0, 2**53, integer=integer, observed=False)

    def step(block, controls, state, draws):
        return Outcome(state["key"] % 2, {"key": value})

    return started(scenario="hall", task=task_with(state={"key": entry}, step=step))[0]


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("value", [[2**53 + 1], np.array([-(2**63)]), np.array([2**63], np.uint64)])
def test_state_that_would_be_rounded_is_refused(value, integer):
    env = keeping(value, integer)
    with pytest.raises(ValueError, match=r"'key' got a whole number past 2\*\*53"):
        env.step(rest(env))


def test_state_up_to_the_limit_is_kept_and_a_range_past_it_is_refused():
    env = keeping(np.array([2**53 - 1]), True)
    assert [env.step(rest(env))[1] for _ in range(2)] == [0, 1]
    with pytest.raises(ValueError, match=r"range of 'key' goes past 2\*\*53"):
        gym.make(ENV_ID, task=task_with(state={"key": Entry(0, 2**62, integer=True, observed=False)}))
