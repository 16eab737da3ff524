"""The physics as functions of batches."""

import gymnasium as gym
import numpy as np
import pytest
import twin
import twin_link
from support import ENV_ID, EVERY_EFFECT, in_turns, started

import pass_gym
from pass_gym import Config, Placement, Scatterers

ROOMS = [{}, {**EVERY_EFFECT, "antenna_speed": 3}, {"scenario": "crowd", "antenna_pitch": 0.3}]


@pytest.mark.parametrize("settings", [*ROOMS, {"scenario": "warehouse", "rate_model": in_turns}])
def test_a_planner_can_foresee_a_step_of_a_batch(settings):
    envs = gym.make_vec(ENV_ID, 6, **settings)
    envs.reset(seed=0)
    bare, config = envs.unwrapped, envs.unwrapped.config
    actions = np.random.default_rng(0).uniform(-1.3, 1.3, envs.action_space.shape)
    actions[0, :2] = np.inf
    before, users, scatterers = bare.placement, bare.users, bare.scatterers
    there, delay = pass_gym.apply_action(config, before, actions)
    assert before == bare.placement
    infos, block = envs.step(actions)[4], bare.last_block
    assert there == block.placement
    np.testing.assert_array_equal(delay, infos["delay"])
    arguments = config, there, users, scatterers
    np.testing.assert_allclose(pass_gym.max_min_rate(*arguments), infos["rate"], rtol=1e-9)
    np.testing.assert_array_equal(pass_gym.user_rates(*arguments), block.rates)
    last = Placement(there.waveguides[-1], there.antennas[-1])
    paths = scatterers and Scatterers(scatterers.offsets[-1], scatterers.gains[-1])
    expected = twin_link.channel(config, last, users[-1], paths)
    np.testing.assert_allclose(pass_gym.channel(*arguments)[-1], expected, rtol=1e-7)


def test_axes_broadcast_and_one_world_gives_a_float():
    config, rng = Config(num_waveguides=3, num_users=2), np.random.default_rng(0)
    waveguides, antennas = np.array([10, 50, 70]), rng.uniform(0, 100, (4, 1, 3, 4))
    users, placements = rng.uniform(0, 100, (5, 2, 2)), Placement(waveguides, antennas)
    for function, plain in (pass_gym.max_min_rate, twin.rate), (pass_gym.tight_bound, twin.tight_bound):
        expected = [[plain(config, Placement(waveguides, x[0]), one) for one in users] for x in antennas]
        np.testing.assert_allclose(function(config, placements, users), expected, atol=1e-8)
        assert type(function(config, Placement(waveguides, antennas[0, 0]), users[0])) is float
    assert pass_gym.channel(config, placements, users).shape == (4, 5, 2, 3)
    assert pass_gym.user_rates(config, placements, users[:0]).shape == (4, 0, 2)


@pytest.mark.parametrize("settings", ROOMS)
def test_apply_action_undoes_action_for(settings):
    env, _ = started(**settings)
    config, here = env.unwrapped.config, env.unwrapped.placement
    actions = np.random.default_rng(1).uniform(-1, 1, (2, 3, *env.action_space.shape))
    targets, delays = pass_gym.apply_action(config, here, actions)
    reached, again = pass_gym.apply_action(config, here, pass_gym.action_for(config, here, targets))
    for got, wanted in zip([*vars(reached).values(), again], [*vars(targets).values(), delays], strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-9)
    assert pass_gym.apply_action(config, here, actions[1, 2])[1] == delays[1, 2]
    assert delays.max() > 1


@pytest.mark.parametrize(
    ("waveguides", "action", "message"),
    [
        ([10, 20], np.zeros(3), r"action must have shape \(5,\)"),
        ([10, 20], np.full(5, np.nan), "action contains NaN"),
        ([[10, 20], [20, 10]], np.zeros(5), r"gap after waveguides\[1, 0\]"),
        ([[10, 20]] * 2, np.zeros((3, 5)), "batch axes do not fit"),
    ],
)
def test_bad_input_to_the_motors_is_named(waveguides, action, message):
    config = Config(num_waveguides=2, antennas_per_waveguide=1, num_users=1)
    with pytest.raises(ValueError, match=message):
        pass_gym.apply_action(config, Placement(waveguides, [[1], [2]]), action)
