"""`continuous_walking`: users walk on within a block."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import twin
import twin_link
from sample_tasks import task_with
from scipy import stats
from support import AUTO_ID, ENV_ID, read_rows, started

import pass_gym
from pass_gym import SCENARIOS, agents, baselines
from pass_gym.tasks import Outcome
from pass_gym.wrappers import AimedAntennas, FollowUsers

FROZEN = replace(SCENARIOS["hall"], block_duration=2, user_speed=1)
HALL = replace(FROZEN, continuous_walking=True)
PAPERS_REWARD = task_with(step=lambda block, *_: Outcome(block.rates.min(axis=1) * block.seconds / 2))


class Walker:
    """User 0 walks along x at 1 m/s. User 1 leaps between two corners, and claims to stand."""

    def reset(self, config, users, rng):
        return [[5, 10], [2, 2]], [[1, 0], [0, 0]]

    def step(self, config, users, rng):
        moved = [users[0] + [config.block_duration, 1e-3 * rng.random()], 40 - users[1]]
        return moved, [[1, 0], [0, 0]]


ROOMS = {
    **{name: {"mobility": name} for name in ("random-waypoint", "relocating", "gauss-markov")},
    "boxes": {"obstacles": [(10, 18, 30, 20, 2.5)]},
    "multipath and an error": {"rician_factor_db": 5, "location_error": 0.3},
    "a task": {"task": PAPERS_REWARD},
    "a path model": {"path_model": lambda placement, users, rng: np.ones((2, 4, 4))},
}


def actions_for(env, steps):
    return np.random.default_rng(0).uniform(-0.9, 0.9, (steps, *env.action_space.shape))


@pytest.mark.parametrize("room", ROOMS)
def test_a_block_is_scored_on_the_way_to_the_next_and_nothing_else_changes(room):
    env, _ = started(config=replace(HALL, **ROOMS[room]))
    frozen, _ = started(config=replace(FROZEN, **ROOMS[room]))
    plain = replace(env.unwrapped.config, task=None, path_model=None)
    for action in actions_for(env, 12):
        start = env.unwrapped.users
        observation, reward, *_ = env.step(action)
        np.testing.assert_array_equal(observation, frozen.step(action)[0])
        block, way = env.unwrapped.last_block, env.unwrapped.users - start
        share = ((block.users - start) * way).sum() / (way * way).sum()
        np.testing.assert_allclose(block.users, start + share * way, atol=1e-9)
        assert block.delay / 2 <= share <= 1
        channel = twin_link.channel(plain, block.placement, block.users, block.scatterers)
        rate = twin.zero_forcing_rate(plain, channel.T)
        assert reward == pytest.approx((1 - block.delay / 2) * rate, abs=2e-3)


@pytest.mark.parametrize("task", [None, PAPERS_REWARD], ids=["compiled", "a task"])
def test_the_mean_reward_is_the_throughput_over_a_fine_grid_of_instants(task):
    class Straight:
        def reset(self, config, users, rng):
            return [[12, 14], [25, 26]], [[1, 0], [0, -1]]

        def step(self, config, users, rng):
            return users + np.array([[2, 0], [0, -2]]), [[1, 0], [0, -1]]

    config = replace(HALL, mobility=Straight(), task=task)
    envs = gym.make_vec(ENV_ID, 2000, config=config)
    observations, _ = envs.reset(seed=0)
    action = baselines.make_policy("chase", replace(config, task=None)).predict(observations[0])[0]
    action[0] = 0.25  # half a second
    rewards = envs.step(np.tile(action, (2000, 1)))[1]
    block = envs.unwrapped.last_block
    placement = pass_gym.Placement(block.placement.waveguides[0], block.placement.antennas[0])
    instants = np.linspace(0.5, 2, 400)
    rates = [twin.rate(HALL, placement, np.array([[12 + t, 14], [25, 26 - t]])) for t in instants]
    assert rewards.mean() == pytest.approx(0.75 * np.mean(rates), abs=3 * stats.sem(rewards))
    assert stats.kstest(block.users[:, 0, 0] - 12, "uniform", (0.5, 1.5)).pvalue > 0.01

    scene = pass_gym.read_observation(config, observations[0])
    imagined = [pass_gym.simulate(config, scene, action, seed).reward for seed in range(300)]
    assert np.mean(imagined) == pytest.approx(0.75 * np.mean(rates), abs=3 * stats.sem(imagined))
    assert np.std(imagined) == pytest.approx(0.75 * np.std(rates), rel=0.2)
    np.testing.assert_array_equal(pass_gym.simulate(config, scene, action).scene.users, scene.users)


def shares_of_the_sending(config, budget, seed=0):
    env, _ = started(seed, config=replace(config, mobility=Walker()))
    shares = []
    for _ in range(6):
        start = env.unwrapped.users[0, 0]
        env.step(np.r_[budget, np.ones(4) * (-1) ** len(shares), np.zeros(16)])
        block = env.unwrapped.last_block
        shares.append((block.users[0, 0] - start - block.delay) / (2 - block.delay))
    return shares


def test_the_draw_depends_only_on_the_seed_and_the_block():
    shares = shares_of_the_sending(HALL, 0)
    assert shares_of_the_sending(HALL, 0.4) == pytest.approx(shares)
    assert shares_of_the_sending(replace(HALL, task=PAPERS_REWARD, rician_factor_db=3), 0) == pytest.approx(
        shares
    )
    assert len({*shares, *shares_of_the_sending(HALL, 0, seed=1)}) == 12


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_with_static_users_it_changes_nothing(env_id):
    envs = [started(0, env_id, config=replace(room, mobility="static"))[0] for room in (HALL, FROZEN)]
    for action in actions_for(envs[0], 4):
        np.testing.assert_equal(*(env.step(action) for env in envs))


def test_a_user_who_jumps_is_not_drawn_across_the_room():
    env, _ = started(config=HALL, mobility=Walker())
    for action in actions_for(env, 4):
        start = env.unwrapped.users
        env.step(action)
        served = env.unwrapped.last_block.users
        assert served[0, 0] > start[0, 0] and (served[1] == start[1]).all()


def test_a_person_of_a_trace_walks_on_and_one_who_is_replaced_stands(load):
    rows = [
        (t, person, t - 3 * person, 0.5 * person) for person in range(6) for t in (3 * person, 3 * person + 7)
    ]
    trace = load("time id x y\n" + "".join(f"{t} {person} {x} {y}\n" for t, person, x, y in rows))
    env, _ = started(config=HALL, mobility=trace, num_users=1)
    kinds = set()
    for action in actions_for(env, 30):
        (start,) = env.unwrapped.users
        env.step(action)
        (served,), (end,) = env.unwrapped.last_block.users, env.unwrapped.users
        is_same_person = np.allclose(end - start, [2, 0])
        kinds.add(is_same_person)
        assert served[1] == pytest.approx(start[1]) and (served[0] > start[0]) == is_same_person
    assert kinds == {True, False}


def test_a_task_that_fails_leaves_a_users_model_where_it_was():
    fails = []

    def step(block, *_):
        return Outcome(block.users[:, 0, 1] * (np.nan if fails else 1))

    envs = [started(config=HALL, mobility=Walker(), task=task_with(step=step))[0] for _ in range(2)]
    fails.append(True)
    with pytest.raises(ValueError, match="NaN"):
        envs[0].step(np.zeros(21))
    fails.clear()
    np.testing.assert_equal(*(env.step(np.zeros(21)) for env in envs))


@pytest.mark.parametrize(
    "settings", [{}, {"task": "traffic"}, {"mobility": Walker()}], ids=["plain", "task", "model"]
)
@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_a_batch_and_its_copies_play_as_single_envs_do(env_id, settings):
    options = {"config": replace(HALL, **settings), "max_episode_steps": 3}
    native, singles = (gym.make_vec(env_id, 3, mode, **options) for mode in ("vector_entry_point", "sync"))
    native.reset(seed=4)
    singles.reset(seed=4)
    for action in actions_for(native, 6):
        native = pickle.loads(pickle.dumps(native)) if "mobility" not in settings else copy.deepcopy(native)
        np.testing.assert_allclose(native.step(action)[1], singles.step(action)[1], rtol=1e-9)


def test_records_bounds_arrays_and_pictures_are_of_the_instant():
    recorded = pass_gym.record("at-rest", HALL, episodes=1, steps=5, seed=0)
    env, _ = started(config=HALL, render_mode="rgb_array")
    for step in range(5):
        env.step(np.zeros(21))
        np.testing.assert_array_equal(env.unwrapped.last_block.users, recorded["users"][0, step])
    np.testing.assert_array_equal(env.unwrapped._viewers[0].shot.trail[-1], recorded["users"][0, -1])

    class Replay:
        def reset(self, config, users, rng):
            self.places = iter([*recorded["users"][0], users])
            return self.step(config, users, rng)

        def step(self, config, users, rng):
            return next(self.places), np.zeros((2, 2))

    options = {"episodes": 1, "seed": 0, "steps": 5, "verbose": False}
    walking = pass_gym.compare({"at-rest": "at-rest"}, HALL, **options).summary()
    standing = pass_gym.compare(
        {"at-rest": "at-rest"}, replace(FROZEN, mobility=Replay()), **options
    ).summary()
    for name in "centralized-fpa", "distributed-fpa":
        assert walking[name]["reward"] == pytest.approx(standing[name]["reward"])
    placements = pass_gym.Placement(recorded["waveguides"][0], recorded["antennas"][0])
    bounds = pass_gym.tight_bound(HALL, placements, recorded["users"][0])
    assert walking["tight-bound"]["reward"] == pytest.approx(bounds.mean(), rel=1e-5)


@pytest.mark.parametrize("aimer", ["search", "shares", "spots", "ppo-aimed"])
def test_antennas_aim_where_the_user_will_be(aimer):
    class Lone(Walker):
        def reset(self, config, users, rng):
            return [[20, 20]], [[1, 0]]

        def step(self, config, users, rng):
            return users + np.array([config.block_duration, 0]), [[1, 0]]

    config = replace(HALL, num_waveguides=1, num_users=1, block_duration=4, mobility=Lone())
    env, observation = started(config=config)
    if aimer in ("shares", "spots"):
        env = (FollowUsers if aimer == "shares" else AimedAntennas)(env)
        env.reset(seed=0)
        action = np.zeros(env.action_space.shape)
    else:
        policy = baselines.make_policy("at-rest", config) if aimer == "search" else agents.load(aimer, config)
        action = policy.predict(observation)[0]
    env.step(action)
    placement = env.unwrapped.placement
    parts = twin.elements(config, placement, np.array([[22.2, 20.0]])).ravel()
    assert abs(parts.sum()) > 0.98 * np.abs(parts).sum()
    assert aimer == "spots" or placement.antennas.mean() == pytest.approx(22.2, abs=0.7)


def spreads(policy, config):
    return np.ptp(pass_gym.record(policy, config, episodes=1, steps=4)["antennas"], axis=-1)


@pytest.mark.parametrize(
    "name", ["at-rest", "best-fixed", "chase", "lookahead", "mpc", "two-scale+search", "ppo-general"]
)
def test_rows_keep_to_the_span(name):
    assert spreads(name, HALL).max() < 0.05 < spreads(f"{name}:span=0.2", FROZEN).max() < 0.2 + 1e-5
    assert spreads(name, FROZEN).max() > 0.4


@pytest.mark.parametrize(
    "settings",
    [
        {"antennas_per_waveguide": 12},
        {"antenna_pitch": 0.012},
        {"min_antenna_gap": 0.06},
        {"num_users": 6, "users_per_slot": 2},
        {"size_x": 0.3},
    ],
    ids=str,
)
def test_the_span_holds_in_every_kind_of_room_and_costs_little(settings):
    config = replace(FROZEN, **settings)
    short, free = (
        pass_gym.record(word, config, episodes=1, steps=8) for word in ("at-rest:span=0.2", "at-rest")
    )
    assert np.ptp(short["antennas"], axis=-1).max() < 0.2 + 1e-5
    assert short["reward"].mean() > 0.7 * free["reward"].mean()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: baselines.make_policy("at-rest", HALL, span=0.01), "Give at least 0.015"),
        (lambda: baselines.make_policy("chase", HALL, span=0.1, env_id=AUTO_ID), "the env places"),
        (lambda: agents.load("ppo-aimed", FROZEN, span=0.1), "does not use"),
        (lambda: replace(HALL, continuous_walking="no"), "True or False"),
    ],
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_setting_is_a_flag_can_be_swept_and_is_stored(command):
    size = "--episodes", 1, "--max-episode-steps", 2, "--workers", 1, "--policies", "at-rest"
    assert command("compare", "--scenario", "hall", "--continuous-walking", *size)[0] == 0
    assert pass_gym.load_comparison("results/compare").config.continuous_walking
    assert command("compare", "--scenario", "real-time", "--no-continuous-walking", *size)[0] == 0
    assert not pass_gym.load_comparison("results/compare-2").config.continuous_walking
    assert command("sweep", "continuous-walking", "false", "true", "--scenario", "hall", *size)[0] == 0
    assert len({row["reward"] for row in read_rows("results/sweep/results.csv")}) == 2
    assert [
        one.config.continuous_walking for one in pass_gym.load_comparison("results/sweep").comparisons
    ] == [
        False,
        True,
    ]


def test_a_run_cannot_be_resumed_with_the_setting_changed(tmp_path, short_validation):
    options = {"out": tmp_path, "steps": 8, "hyperparameters": {"envs": 4, "rollout": 2, "minibatch": 8}}
    agents.train(FROZEN, **options)
    with pytest.raises(ValueError, match="continuous_walking=False, not True"):
        agents.train(HALL, resume=True, **options)
