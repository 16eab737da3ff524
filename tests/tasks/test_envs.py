"""A task in the envs and under the wrappers."""

import copy
import dataclasses
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import twin_link
from gymnasium.utils.env_checker import check_env, data_equivalence
from sample_tasks import (
    CONTROLS,
    ROOM,
    SEEN,
    WORTH,
    Tanks,
    flows_by_hand,
    reward_by_hand,
    rule_by_hand,
    task_with,
)
from scipy import stats
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import DummyVecEnv
from support import AUTO_ID, ENV_ID, in_turns, rest, started, sum_of_roots, tracks

import pass_gym
from pass_gym import Config, agents, read_observation
from pass_gym.tasks import Entry, Outcome
from pass_gym.wrappers import AimedAntennas, DelayRamp, DiscreteMoves, RelativeObservation

BARE = dataclasses.replace(ROOM, task=None)
both_ids = pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])


def fading(placement, users, rng):
    return rng.uniform(0.5, 1, (len(users), *placement.antennas.shape))


def some_actions(space, steps, seed=0):
    return np.random.default_rng(seed).uniform(-1.1, 1.1, (steps, *space.shape))


FEATURES = {
    "none": {},
    "boxes": {"obstacles": [(5, 18, 30, 20, 2.8)]},
    "multipath": {"rician_factor_db": 3},
    "slots": {"users_per_slot": 2},
    "error": {"location_error": 1},
    "energy": {"motor_energy_per_m": 2, "energy_weight": 1, "antenna_speed": 3},
    "functions": {"objective": sum_of_roots, "rate_model": in_turns, "path_model": fading},
    "trace": {},
}


@both_ids
@pytest.mark.parametrize("feature", FEATURES)
def test_the_task_gets_the_plain_envs_block_and_its_word_is_final(env_id, feature, load):
    settings = dict(FEATURES[feature])
    if feature == "trace":
        settings["mobility"] = load(
            "".join(f"{s} {i} {s / 2} {3 * i}\n" for s in range(30) for i in range(4)), fps=1
        )
    (env, seen), (plain, _) = (started(3, env_id, config=one, **settings) for one in (ROOM, BARE))
    for at, action in enumerate(some_actions(env.action_space, 5)):
        before = read_observation(env.unwrapped.config, seen).state
        (seen, reward, *_, info), (same, *_, theirs) = env.step(action), plain.step(action[:-CONTROLS])
        block, state = plain.unwrapped.last_block, read_observation(env.unwrapped.config, seen).state
        np.testing.assert_array_equal(seen[:-SEEN], same)
        assert {key: info[key] for key in theirs} == pytest.approx(theirs)
        assert reward == pytest.approx(reward_by_hand(action, block, theirs))
        flows = flows_by_hand(action, block.rates, block.delay)
        level = before["level"] / 2 + np.minimum(flows, 40) + np.abs(state["rain"][:, 0])
        assert state["level"] == pytest.approx(level, abs=1e-3)
        assert (info["first flow"], info["age"], list(state)) == (
            pytest.approx(flows[0]),
            at,
            ["level", "rain", "toll"],
        )
        assert seen[-SEEN:-7] == pytest.approx(level / (50 * WORTH[:3]) - 1, abs=1e-4)


@both_ids
@pytest.mark.filterwarnings("error")
def test_the_checkers_give_no_warning(env_id):
    env = gym.make(env_id, config=ROOM, render_mode="rgb_array")
    check_env(env.unwrapped)
    env_checker.check_env(env)
    assert list(env.reset()[1]) == list(env.step(rest(env))[4])


def played(envs, steps=7):
    """Everything that a batch returns, with restarts by hand where it does none."""
    found = [envs.reset(seed=5)[0]]
    for actions in some_actions(envs.action_space, steps):
        seen, rewards, _, ended, infos = envs.step(actions)
        last = infos.get("final_info", infos)
        found += [seen, rewards, last.get("first flow", np.zeros(envs.num_envs)), *infos.get("final_obs", ())]
        if ended.any() and envs.metadata["autoreset_mode"] == gym.vector.AutoresetMode.DISABLED:
            found.append(envs.reset(options={"reset_mask": ended})[0])
    envs.close()
    return np.concatenate([one.ravel() for one in found])


@both_ids
@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_a_native_batch_is_a_batch_of_single_envs(env_id, mode):
    options = {"config": ROOM, "max_episode_steps": 3}
    theirs = gym.vector.SyncVectorEnv([lambda: gym.make(env_id, **options)] * 3, autoreset_mode=mode)
    np.testing.assert_allclose(
        played(gym.make_vec(env_id, 3, autoreset_mode=mode, **options)), played(theirs)
    )


def test_worlds_that_restart_at_different_times_keep_their_own_state():
    ours = gym.make_vec(ENV_ID, 4, config=ROOM, max_episode_steps=3)
    theirs = gym.vector.SyncVectorEnv([lambda: gym.make(ENV_ID, config=ROOM, max_episode_steps=3)] * 4)
    found = []
    for envs in ours, theirs:
        envs.reset(seed=1)
        envs.step(rest(envs))
        envs.reset(options={"reset_mask": np.array([True, False, False, True])})
        found.append([np.c_[envs.step(actions)[:2]] for actions in some_actions(envs.action_space, 7)])
    np.testing.assert_allclose(*found)


@pytest.mark.parametrize("wrappers", [[], [AimedAntennas, RelativeObservation]])
def test_the_batch_for_stable_baselines3_is_like_its_own(wrappers):
    def single():
        return functools.reduce(
            lambda env, wrap: wrap(env), wrappers, gym.make(ENV_ID, config=ROOM, max_episode_steps=3)
        )

    ours, theirs = (
        agents.make_vec_env(ROOM, 3, wrappers=wrappers, max_episode_steps=3),
        DummyVecEnv([single] * 3),
    )
    for envs in ours, theirs:
        envs.seed(2)
        envs.reset()
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, 3, *ours.action_space.shape)):
        assert data_equivalence(ours.step(actions)[:3], theirs.step(actions)[:3])
        assert ours.step_wait()[3][1]["first flow"] == pytest.approx(theirs.step_wait()[3][1]["first flow"])


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_wrappers_work_round_gymnasiums_batches_with_a_task_that_pickle_refuses(mode):
    class Local(Tanks):
        pass

    def through(envs):
        envs = RelativeObservation(DelayRamp(DiscreteMoves(envs), 30))
        envs.reset(seed=0)
        found = [np.c_[envs.step(np.array([at, 5 - at]))[:2]] for at in range(4)]
        envs.close()
        return found

    theirs = gym.make_vec(AUTO_ID, 2, vectorization_mode=mode, config=ROOM, task=Local())
    np.testing.assert_allclose(through(theirs), through(gym.make_vec(AUTO_ID, 2, config=ROOM)))


def test_aimed_antennas_pass_the_controls_on():
    (env, _), (plain, _) = started(config=ROOM), started(config=BARE)
    action = some_actions((aimed := AimedAntennas(env)).action_space, 1)[0]
    reward, info = aimed.step(action)[1], AimedAntennas(plain).step(action[:-CONTROLS])[4]
    assert reward == pytest.approx(reward_by_hand(action, plain.unwrapped.last_block, info))


@pytest.mark.parametrize("sort", [True, False])
@pytest.mark.parametrize("outside", [True, False])
def test_state_and_controls_go_with_their_sorted_users(sort, outside):
    bare = gym.make(ENV_ID, config=ROOM)
    env = (
        RelativeObservation(AimedAntennas(bare), sort)
        if outside
        else AimedAntennas(RelativeObservation(bare, sort))
    )
    options, order = {"users": [[5, 30], [9, 4], [20, 15]]}, [1, 2, 0] if sort else [0, 1, 2]
    env.reset(seed=0, options=options)
    action = some_actions(env.action_space, 1)[0]
    shown, reward, *_, info = env.step(action)
    action[-3:][order] = action[-3:].copy()
    assert reward == pytest.approx(reward_by_hand(action, bare.unwrapped.last_block, info))
    own = AimedAntennas(started(options=options, config=ROOM)[0]).step(action)[0][-SEEN:]
    np.testing.assert_array_equal(
        shown[-SEEN:], np.r_[own[:3][order], own[3:9].reshape(3, 2)[order].ravel(), own[9]]
    )


def test_sorting_refuses_an_action_whose_controls_it_cannot_find():
    env = RelativeObservation(
        gym.wrappers.RescaleAction(gym.make(ENV_ID, config=ROOM), np.float32(0), np.float32(1))
    )
    env.reset()
    with pytest.raises(ValueError, match="cannot find the task's per-user controls"):
        env.step(rest(env))


def test_the_ramp_shortens_the_delay_that_the_task_sees_and_adds_nothing():
    env = DelayRamp(started(config=ROOM)[0], 2)
    for share, action in zip([0.01, 0.1, 1], np.abs(some_actions(env.action_space, 3)), strict=True):
        _, reward, *_, info = env.step(action * np.sign(share - 0.05))
        if share > 0.01:
            assert info["delay"] == env.unwrapped.last_block.delay > 0
        expected = reward_by_hand(action * np.sign(share - 0.05), env.unwrapped.last_block, info, share)
        assert reward == pytest.approx(expected)


def test_discrete_moves_take_the_rules_controls():
    env, seen = started(0, AUTO_ID, config=ROOM)
    _, reward, *_, info = DiscreteMoves(env).step(3)
    block = env.unwrapped.last_block
    assert reward == pytest.approx(
        reward_by_hand(rule_by_hand(ROOM, seen, block.rates), block, info), rel=1e-3
    )
    assert env.step(-np.ones(env.action_space.shape))[1] == -3  # the next step has its own controls again


@pytest.mark.parametrize("again", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, functools.partial(gym.make_vec, num_envs=2)])
def test_a_copy_in_mid_episode_goes_on_alike(again, make):
    env = make(ENV_ID, config=ROOM, render_mode="rgb_array")
    env.reset(seed=0)
    first, *others = some_actions(env.action_space, 3)
    env.step(first)
    twin = again(env)
    for action in others:
        assert data_equivalence(twin.step(action), env.step(action), exact=True)
    np.testing.assert_array_equal(twin.render(), env.render())


def test_configure_brings_in_another_task_with_the_same_spaces():
    env, _ = started(config=ROOM)
    env.unwrapped.configure(task=Tanks(price=9))
    for price in 0.5, 9:
        _, reward, *_, info = env.step(action := np.full(env.action_space.shape, -0.5) * np.r_[-1, [1] * 16])
        assert reward == pytest.approx(reward_by_hand(action, env.unwrapped.last_block, info, price=price))
        assert info["travel"] > 1
        env.reset()
    with pytest.raises(ValueError, match="cannot change the task's observed numbers from 10 to 0"):
        env.unwrapped.configure(task=None)


def test_state_is_kept_beyond_its_range_and_shown_clipped():
    def step(block, controls, state, draws):
        return Outcome(state["sum"], {"sum": state["sum"] + controls["more"]})

    env, seen = started(config=BARE, task=task_with({"sum": Entry(1, 4)}, {"more": Entry(0, 2)}, step=step))
    with pytest.warns(UserWarning, match="The state 'sum'"):
        steps = [env.step(rest(env) + 5) for _ in range(4)]
    assert [seen[-1], *(one[0][-1] for one in steps)] == pytest.approx([-1, 1 / 3, 1, 1, 1])
    assert [one[1] for one in steps] == [1, 3, 5, 7]


def test_draws_depend_on_the_seed_alone_and_leave_the_tracks():
    rains = []
    for seed, actions in (0, 0), (0, 1), (1, 0):
        env, _ = started(seed, config=ROOM)
        rains.append([env.step(action)[0][-7:-1] for action in some_actions(env.action_space, 4, actions)])
    np.testing.assert_array_equal(rains[0], rains[1])
    assert len(np.unique([rains[0], rains[2]])) == 48
    np.testing.assert_array_equal(tracks(5, config=ROOM), tracks(5, config=BARE))


def test_the_draws_have_their_distributions_and_are_independent():
    means = [0, 0.02, 3.5, 40, 1e6]

    def step(block, controls, state, draws):
        columns = (
            draws.uniform(),
            draws.uniform(2)[:, 1],
            draws.normal(),
            *draws.poisson(means, 5).T,
            state["first"],
        )
        return Outcome(block.seconds, metrics=dict(zip("abcdefghi", columns, strict=True)))

    task = task_with({"first": Entry(0, 1)}, start=lambda draws: {"first": draws.uniform()}, step=step)
    envs = gym.make_vec(ENV_ID, 4000, scenario="starter", task=task)
    envs.reset(seed=0)
    first, second = (envs.step(rest(envs))[4] for _ in range(2))
    assert (
        min(
            stats.kstest(first[name], kind).pvalue
            for name, kind in zip("abc", ["uniform"] * 2 + ["norm"], strict=True)
        )
        > 0.001
    )
    assert not first["d"].any()
    for name, mean in zip("efgh", means[1:], strict=True):
        spread = stats.poisson.cdf(first[name], mean) - second["a"] * stats.poisson.pmf(first[name], mean)
        assert stats.kstest(spread, "uniform").pvalue > 0.001
    together = np.corrcoef([*(first[name] for name in "abcfi"), second["a"], np.roll(first["a"], 1)])
    assert np.abs(together - np.eye(7)).max() < 0.06


def test_tasks_compare_by_class_and_fields():
    @dataclasses.dataclass
    class Weighted(Tanks.__base__):
        weights: object

        step = Tanks.step

    assert len({ROOM, dataclasses.replace(ROOM, task=Tanks()), dataclasses.replace(ROOM, task=Tanks(1))}) == 2
    assert len({Config(task=Weighted(one)) for one in (np.ones(2), np.ones(2), np.zeros(2), [1], [1])}) == 3


@pytest.mark.parametrize("count", [1, 3, 300])
def test_the_channel_takes_any_number_of_points(count):
    room = dataclasses.replace(ROOM, users_per_slot=1, **FEATURES["boxes"], **FEATURES["multipath"])
    points, placement = (
        np.random.default_rng(0).uniform(0, 40, (2, count, 2)),
        started(config=room)[0].unwrapped.placement,
    )
    expected = [twin_link.channel(room, placement, one) for one in points]
    np.testing.assert_allclose(pass_gym.channel(room, placement, points), expected, rtol=1e-6)


def test_a_task_can_give_its_draws_to_a_path_model():
    def step(block, controls, state, draws):
        return Outcome(np.abs(pass_gym.channel(room, block.placement, [[3, 3]], rng=draws)).sum(axis=(1, 2)))

    room = dataclasses.replace(BARE, path_model=fading, task=task_with(step=step))
    envs, (env, _) = gym.make_vec(ENV_ID, 2, config=room), started(1, config=room)
    envs.reset(seed=0)
    rewards = envs.step(rest(envs))[1]
    assert rewards[0] != rewards[1] == env.step(rest(env))[1] != env.step(rest(env))[1]
