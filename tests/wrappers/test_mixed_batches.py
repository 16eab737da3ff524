"""Our wrappers round Gymnasium's own batches, whose envs may differ."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from support import AUTO_ID, ENV_ID

from pass_gym.wrappers import AimedAntennas, DelayRamp, DiscreteMoves, RelativeObservation

ROOMS = [
    {"frequency_ghz": 28},
    {"frequency_ghz": 20, "size_y": 25, "block_duration": 4},
    {"frequency_ghz": 28},
]
WRAPPERS = {
    "aimed": AimedAntennas,
    "relative": RelativeObservation,
    "discrete": DiscreteMoves,
    "ramp": functools.partial(DelayRamp, steps=10**15),
}


def makers(name, rooms):
    env_id = f"pass_gym:{AUTO_ID if name == 'discrete' else ENV_ID}"
    return [functools.partial(gym.make, env_id, scenario="hall", max_episode_steps=2, **one) for one in rooms]


def assert_as_wrapped_one_by_one(name, batch, rooms, **options):
    wrapper = WRAPPERS[name]
    outside = wrapper(batch(makers(name, rooms), **options))
    inside = gym.vector.SyncVectorEnv(
        [lambda one=one: wrapper(one()) for one in makers(name, rooms)], **options
    )
    np.testing.assert_array_equal(outside.reset(seed=3)[0], inside.reset(seed=3)[0])
    inside.action_space.seed(0)
    for _ in range(4):
        actions = inside.action_space.sample()
        (seen, rewards, *_, infos), expected = outside.step(actions), inside.step(actions)
        np.testing.assert_array_equal(seen, expected[0])
        np.testing.assert_allclose(rewards, expected[1], rtol=1e-9)
        for final, own in zip(infos.get("final_obs", ()), expected[4].get("final_obs", ()), strict=True):
            np.testing.assert_array_equal(final, own)
    outside.close()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", WRAPPERS)
def test_each_env_is_served_by_its_own_room(name, mode):
    assert_as_wrapped_one_by_one(name, gym.vector.SyncVectorEnv, ROOMS, autoreset_mode=mode)


@pytest.mark.parametrize("name", WRAPPERS)
def test_an_async_batch_may_have_functions_that_pickle_refuses(name):
    rooms = [{"objective": lambda rates: rates.max(), "size_y": size} for size in (30, 40)]
    assert_as_wrapped_one_by_one(name, gym.vector.AsyncVectorEnv, rooms)


def test_rooms_that_would_have_different_spaces_are_refused():
    batch = gym.vector.SyncVectorEnv(makers("relative", [{}, {"antenna_speed": 1}]))
    with pytest.raises(ValueError, match="different spaces"):
        RelativeObservation(batch)
