"""`antenna_error`, `index_error` and `position_delay`."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
import twin
import twin_link
from scipy import stats
from support import AUTO_ID, ENV_ID, in_turns, started

import pass_gym
from pass_gym import SCENARIOS, Config, Placement, read_observation
from pass_gym.tasks import Outcome, Task

ERRORS = {"antenna_error": 1e-3, "index_error": 3e-3, "position_delay": 0.5}
ROOMS = {
    "hall": {"scenario": "hall"},
    "multipath": {"scenario": "warehouse", "rician_factor_db": 3, "attenuation_db_per_m": 0.1},
    "slots": {"scenario": "crowd"},
    "walking": {"scenario": "real-time"},
    "clutter": {"scenario": "clutter"},
    "rate_model": {"scenario": "hall", "rate_model": in_turns},
}


def some_action(env, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape)


def twin_channel(world):
    """Each waveguide alone, in a room that has its true index and its true antennas."""
    block = world.last_block
    boxes = (*world.config.obstacles, *world.clutter.tolist())
    columns = []
    for y, sent, (share, *offsets) in zip(
        *vars(block.placement).values(), world._worlds.state.flaws[0], strict=True
    ):
        index = world.config.refractive_index * (1 + share)
        room = dataclasses.replace(world.config, refractive_index=index, clutter=0, obstacles=boxes)
        true = Placement([y], [sent + offsets])
        columns.append(twin.elements(room, true, block.users, block.scatterers).sum(axis=(0, 1)))
    return np.transpose(columns)


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("room", ROOMS)
def test_the_channel_and_the_reward_are_the_twins_on_the_true_hardware(env_id, room):
    env, _ = started(1, env_id, **ROOMS[room], **ERRORS)
    world = env.unwrapped
    for step in range(3):
        info = env.step(some_action(env, step))[4]
        expected = twin_channel(world)
        np.testing.assert_allclose(world.last_block.channel, expected, rtol=1e-6, atol=1e-14)
        rates = twin_link.rates_over(world.config, expected)
        if world.config.rate_model:
            rates = in_turns(expected, twin.power_over_noise(world.config), 1)
        assert info["rate"] == pytest.approx(rates.min(), abs=1e-6)


def phases_off(steps, worlds, **errors):
    """Return the turns by which a lone antenna, 0.5 m from the feed and above its user, misses its phase."""
    room = {
        "num_waveguides": 3,
        "antennas_per_waveguide": 1,
        "num_users": 1,
        "size_x": 1,
        "mobility": "static",
    }
    envs = gym.make_vec(ENV_ID, worlds, **room, **errors)
    envs.reset(seed=0, options={"users": [[0.5, 50]]})
    turns = []
    for _ in range(steps):
        envs.step(np.zeros(envs.action_space.shape))
        block = envs.last_block
        exact = pass_gym.channel(Config(**room), block.placement, block.users)
        turns.append(np.angle(exact / block.channel)[:, 0] / (2 * np.pi))
    return np.array(turns)


def test_each_antenna_is_off_by_a_new_normal_draw_in_each_block():
    metres = phases_off(20, 50, antenna_error=2e-4) * 0.01 / 1.4
    assert stats.kstest(metres.ravel(), stats.norm(0, 2e-4).cdf).pvalue > 0.01
    for first, second in (metres[1:], metres[:-1]), (metres[..., 0], metres[..., 1]):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.1


def test_each_waveguide_has_a_uniform_error_of_its_index_for_the_whole_episode():
    shares = phases_off(2, 500, index_error=0.005) * 0.01 / (1.4 * 0.5)
    np.testing.assert_array_equal(shares[0], shares[1])
    assert stats.kstest(shares[0].ravel(), stats.uniform(-0.005, 0.01).cdf).pvalue > 0.01
    assert abs(np.corrcoef(shares[0, :, 0], shares[0, :, 1])[0, 1]) < 0.15


@pytest.mark.parametrize("room", ["hall", "multipath", "walking"])
def test_the_hardwares_errors_change_nothing_but_the_channel(room):
    settings = {**ROOMS[room], "location_error": 0.3}
    exact, first = started(**settings)
    flawed, second = started(**settings, antenna_error=1e-3, index_error=0.01)
    np.testing.assert_array_equal(first, second)
    for step in range(3):
        one, other = (env.step(some_action(env, step)) for env in (exact, flawed))
        np.testing.assert_array_equal(one[0], other[0])
        np.testing.assert_array_equal(exact.unwrapped.last_block.users, flawed.unwrapped.last_block.users)
        assert exact.unwrapped.last_block.placement == flawed.unwrapped.last_block.placement
        assert one[1] != other[1]


def test_the_draws_depend_on_neither_the_actions_nor_the_other_error_nor_python():
    both = {"antenna_error": 1e-3, "index_error": 0.01}
    flaws = []
    for seed, settings in enumerate([both, {**both, "rate_model": in_turns}, {"antenna_error": 1e-3}]):
        env, _ = started(scenario="hall", **settings)
        for _ in range(3):
            env.step(some_action(env, seed))
        flaws.append(env.unwrapped._worlds.state.flaws[0])
    np.testing.assert_array_equal(flaws[0], flaws[1])
    np.testing.assert_array_equal(flaws[0][:, 1:], flaws[2][:, 1:])


class Jitter:
    def reset(self, config, users, rng):
        return users, np.zeros_like(users)

    def step(self, config, users, rng):
        return np.clip(users + rng.normal(0, 3, users.shape), 0, 30), np.zeros_like(users)


@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize("settings", [*ROOMS.values(), {"scenario": "hall", "mobility": Jitter()}])
def test_late_positions_lie_on_the_straight_way_from_the_last_ones(settings, share):
    seconds = SCENARIOS[settings["scenario"]].block_duration
    env, observation = started(**settings, position_delay=share * seconds)
    prompt, _ = started(**settings)
    world = env.unwrapped
    np.testing.assert_allclose(read_observation(world.config, observation).users, world.users, atol=1e-5)
    for step in range(4):
        last = world.users
        observation, reward, *_ = env.step(some_action(env, step))
        expected, prompt_reward, *_ = prompt.step(some_action(env, step))
        shown = read_observation(world.config, observation).users
        np.testing.assert_allclose(shown, share * last + (1 - share) * world.users, atol=1e-5)
        np.testing.assert_array_equal(observation[shown.size :], expected[shown.size :])
        assert reward == prompt_reward


def test_a_newcomer_in_a_trace_is_shown_where_they_are(tmp_path):
    rows = [
        f"{t},{person},{2 + 6 * person + 0.5 * (t % 4)},{person}"
        for person in range(4)
        for t in range(4 * person, 4 * person + 4)
    ]
    (tmp_path / "walks.csv").write_text("\n".join(["time,id,x,y", *rows]))
    trace = pass_gym.load_trace(tmp_path / "walks.csv")
    size_x, size_y = trace.size
    room = {"size_x": size_x, "size_y": size_y, "num_users": 1, "num_waveguides": 1, "block_duration": 1}
    env, _ = started(mobility=trace, position_delay=0.5, **room)
    lags = set()
    for _ in range(12):
        shown = read_observation(env.unwrapped.config, env.step(some_action(env))[0]).users
        lags.add(round(abs(env.unwrapped.users - shown).max(), 3))
    assert lags == {0, 0.25}


@pytest.mark.parametrize("room", ["hall", "rate_model"])
def test_a_batch_is_its_single_envs_and_keeps_the_last_block_over_an_autoreset(room):
    envs = gym.make_vec(ENV_ID, 2, **ROOMS[room], **ERRORS, max_episode_steps=2, autoreset_mode="SameStep")
    envs.reset(seed=4)
    env, _ = started(5, **ROOMS[room], **ERRORS)
    for step in range(2):
        actions = some_action(envs, step)
        assert envs.step(actions)[1][1] == env.step(actions[1])[1]
    for batch in envs, pickle.loads(pickle.dumps(envs)):
        np.testing.assert_array_equal(batch.last_block.channel[1], env.unwrapped.last_block.channel)


def test_a_copy_in_mid_episode_plays_on_alike():
    env, _ = started(scenario="hall", **ERRORS)
    env.step(some_action(env))
    other = copy.deepcopy(env)
    np.testing.assert_equal(env.step(some_action(env, 1)), other.step(some_action(env, 1)))


class AsksForTheChannel(Task):
    def step(self, config, block, controls, state, draws):
        one_user = pass_gym.channel(config, block.placement, block.users[:, :1])
        gap = np.abs(one_user / block.channel[:, :1] - 1).max(axis=(1, 2))
        return Outcome(pass_gym.max_min_rate(config, block.placement, block.users), metrics={"gap": gap})


def test_the_channels_that_a_task_works_out_are_on_the_true_hardware():
    env, _ = started(scenario="hall", task=AsksForTheChannel(), **ERRORS)
    _, reward, _, _, info = env.step(some_action(env))
    assert info["gap"] < 1e-9
    assert reward == pytest.approx(
        twin_link.rates_over(SCENARIOS["hall"], twin_channel(env.unwrapped)).min(), abs=1e-6
    )


def test_a_path_model_gets_the_true_antennas():
    given = []

    def noting(placement, users, rng):
        given.append(placement.antennas)
        return np.ones((len(users), *placement.antennas.shape))

    env, _ = started(scenario="hall", path_model=noting, antenna_error=1e-3)
    env.step(some_action(env))
    offsets = env.unwrapped._worlds.state.flaws[0, :, 1:]
    np.testing.assert_array_equal(given[-1], env.unwrapped.last_block.placement.antennas + offsets)


def test_simulate_and_the_functions_take_the_hardware_as_exact():
    import torch

    from pass_gym import differentiable

    env, observation = started(scenario="hall", **ERRORS)
    results = []
    for config in env.unwrapped.config, SCENARIOS["hall"]:
        after = pass_gym.simulate(config, read_observation(config, observation), some_action(env))
        there, users = after.scene.placement, after.scene.users
        rates = differentiable.user_rates(config, *map(torch.tensor, (*vars(there).values(), users)))
        results.append([after.reward, pass_gym.tight_bound(config, there, users), rates.tolist()])
    assert results[0] == results[1]


def test_a_comparisons_tight_bound_is_that_of_the_true_hardware():
    config = dataclasses.replace(SCENARIOS["hall"], rician_factor_db=-10, antenna_error=2e-3)
    env, _ = started(7, config=config)
    action = some_action(env)
    env.step(action)
    block = env.unwrapped.last_block
    true = Placement(
        block.placement.waveguides, block.placement.antennas + env.unwrapped._worlds.state.flaws[0, :, 1:]
    )
    result = pass_gym.compare({"one": lambda _: action}, config, episodes=1, steps=1, seed=7, verbose=False)
    expected = twin.tight_bound(config, true, block.users, block.scatterers)
    assert result.summary()["tight-bound"]["reward"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"position_delay": 10.5}, "Lower position_delay, or raise block_duration"),
        *(({name: -1}, name) for name in ERRORS),
        ({"index_error": 3}, "index_error"),
    ],
)
def test_a_value_out_of_range_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Config(**settings)
