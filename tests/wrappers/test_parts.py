"""`split_observation`."""

import gymnasium as gym
import numpy as np
import pytest

import pass_gym
from pass_gym.wrappers import split_observation
from pass_gym.wrappers._ready import READY_IDS

HALL_ID = "MovableWaveguidePASS-Hall-v0"


@pytest.mark.parametrize("env_id", READY_IDS)
@pytest.mark.parametrize("antenna_speed", [None, 1])
def test_the_parts_cover_the_observation_and_the_manual_lists_them(env_id, antenna_speed, request):
    envs = gym.make_vec(env_id, 2, antenna_speed=antenna_speed)
    observations, _ = envs.reset(seed=0)
    parts = split_observation(envs.unwrapped.config, observations)
    np.testing.assert_array_equal(np.hstack([part.reshape(2, -1) for part in parts.values()]), observations)
    manual = (request.config.rootpath / "docs/learners.md").read_text(encoding="utf-8")
    assert [name for name in parts if f"`{name}`" not in manual and not name.startswith("state.")] == []


def test_each_name_has_what_it_says():
    env = gym.make("MovableWaveguidePASS-Downloads-v0")
    env.reset(seed=0)
    observation = [env.step(np.ones(env.action_space.shape))[0] for _ in range(20)][-1]
    world = env.unwrapped
    parts = split_observation(world.config, observation)
    order = world.users[:, 1].argsort()
    offsets = world.users[order, 1] - world.placement.waveguides[:, None]
    expected = {
        "users": world.users[order] / 20 - 1,
        "waveguides": world.placement.waveguides / 20 - 1,
        "offsets": offsets / 40,
        "near_offsets": np.tanh(offsets / 3),
        "gains": np.maximum(1 - 10 * np.log10(1 + (offsets / 3) ** 2) / 20, -1),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(parts[name], values, atol=1e-4, err_msg=name)
    state = pass_gym.read_observation(world.config, world._last_observations[0]).state
    for name, values in state.items():
        np.testing.assert_array_equal(
            parts[f"state.{name}"].argsort(stable=True), values[order].argsort(stable=True)
        )


def test_gradients_flow_through_the_parts_of_a_tensor():
    import torch

    observations = torch.zeros(5, 38, requires_grad=True)
    split_observation(pass_gym.SCENARIOS["hall"], observations)["gains"].sum().backward()
    assert observations.grad.sum(0).tolist() == [0] * 30 + [5] * 8


def test_each_reader_names_the_other():
    hall = pass_gym.SCENARIOS["hall"]
    with pytest.raises(ValueError, match="split_observation"):
        pass_gym.read_observation(hall, gym.make(HALL_ID).reset()[0])
    with pytest.raises(ValueError, match=r"has 38 entries.*read_observation"):
        split_observation(hall, gym.make("MovableWaveguidePASS-v0", config=hall).reset()[0])
