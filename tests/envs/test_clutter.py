"""Clutter: its boxes, its shadows, the users who walk round it, and what stays hidden."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import twin
from gymnasium.vector import AutoresetMode
from scipy import stats
from scipy.sparse import csgraph
from support import AUTO_ID, ENV_ID, rest, started

import pass_gym
from pass_gym import SCENARIOS, baselines, tasks
from pass_gym._envs import worlds
from pass_gym.wrappers import RelativeObservation

ROOM = SCENARIOS["clutter"]
READY_ID = "MovableWaveguidePASS-Clutter-v0"
RACK = [(10, 14, 30, 16, 2)]


def told(env):
    """The room with the episode's boxes as obstacles."""
    bare = env.unwrapped
    return replace(bare.config, clutter=0, obstacles=[*bare.config.obstacles, *bare.clutter.tolist()])


def halving(placement, users, rng):
    return np.full((len(users), *placement.antennas.shape), 0.5)


def test_the_boxes_keep_the_rules():
    envs = gym.make_vec(ENV_ID, 200, config=ROOM, obstacles=RACK)
    envs.reset(seed=0)
    boxes = envs.clutter
    assert boxes.shape == (200, 30, 5)
    sides = boxes[..., 2:4] - boxes[..., :2]
    assert stats.kstest(sides.ravel(), "uniform", (1.2, 2.8)).pvalue > 0.01
    assert stats.kstest(boxes[..., 4].ravel(), "uniform", (1.8, 0.9)).pvalue > 0.01
    assert (boxes[..., :2] >= 1).all() and (boxes[..., 2:4] <= (47, 29)).all()
    every = np.concatenate([boxes, np.tile(RACK, (200, 1, 1))], axis=1)
    one_way = (every[:, :, None, :2] - every[:, None, :, 2:4]).max(axis=3)
    gaps = np.maximum(one_way, one_way.swapaxes(1, 2))
    assert gaps[:, ~np.eye(31, dtype=bool)].min() >= 1


def test_the_boxes_depend_on_the_seed_alone():
    env, _ = started(5, config=ROOM)
    other, _ = started(5, AUTO_ID, config=ROOM, mobility="gauss-markov", num_users=2, location_error=1)
    ready, _ = started(5, READY_ID)
    envs = gym.make_vec(ENV_ID, 3, config=ROOM)
    envs.reset(seed=3)
    for boxes in (
        other.unwrapped.clutter,
        ready.unwrapped.clutter,
        envs.clutter[2],
        envs.get_attr("clutter")[2],
    ):
        np.testing.assert_array_equal(boxes, env.unwrapped.clutter)
    env.reset()
    assert not np.isin(env.unwrapped.clutter, other.unwrapped.clutter).any()
    assert started()[0].unwrapped.clutter.shape == (0, 5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"obstacles": RACK, "obstacle_loss_db": 7},
        {"rician_factor_db": 3},
        {"continuous_walking": True},
        {"users_per_slot": 2},
        {"path_model": halving, "continuous_walking": True},
        {"task": tasks.Traffic()},
    ],
    ids=lambda settings: "+".join(settings) or "plain",
)
def test_the_channel_and_the_shadows_are_the_twins_with_the_boxes_as_obstacles(settings):
    config = replace(ROOM, **settings)
    env, observation = started(1, config=config)
    assert not pass_gym.read_observation(config, observation).shadows.any()
    env.action_space.seed(0)
    factor = 0.5 if config.path_model else 1
    seen = []
    for _ in range(6):
        observation, _, _, _, info = env.step(env.action_space.sample())
        block = env.unwrapped.last_block
        arguments = block.placement, block.users, block.scatterers
        true = twin.elements(told(env), *arguments).sum(axis=1).T
        clear = twin.elements(config, *arguments).sum(axis=1).T
        np.testing.assert_allclose(abs(block.channel), factor * abs(true), rtol=1e-6)
        seen.append(pass_gym.read_observation(config, observation).shadows)
        np.testing.assert_allclose(seen[-1], (20 * np.log10(abs(clear / true))).clip(0, 40), atol=1e-4)
        if config.task is None:
            assert info["rate"] == pytest.approx(pass_gym.max_min_rate(told(env), *arguments))
    assert 0 < np.mean(np.array(seen) > 1) < 1
    assert not pass_gym.read_observation(config, env.reset()[0]).shadows.any()


@pytest.mark.parametrize("mobility", ["relocating", "random-waypoint", "gauss-markov", "static"])
@pytest.mark.parametrize("distribution", ["random", "hotspot", "horizontal"])
def test_nobody_walks_through_a_box(mobility, distribution):
    """A step is 0.2 m at most, so nobody can cross a box, or cut a corner unseen, between two blocks."""
    settings = {"mobility": mobility, "user_distribution": distribution, "obstacles": [(10, 4, 30, 6, 2)]}
    envs = gym.make_vec(ENV_ID, 8, config=ROOM, block_duration=0.2, dwell_time=3, **settings)
    envs.reset(seed=0)
    boxes = np.concatenate([envs.clutter, np.tile(settings["obstacles"], (8, 1, 1))], axis=1)[:, None]
    track = []
    for _ in range(199):
        envs.step(np.zeros(envs.action_space.shape))
        track.append(envs.users)
    users = np.array(track)[:, :, :, None]
    assert not ((users > boxes[..., :2]) & (users < boxes[..., 2:4])).all(axis=-1).any()
    steps = np.linalg.norm(np.diff(track, axis=0), axis=-1)
    assert steps.max() < 1 and (steps.mean() > 0.05) == (mobility != "static")


def shortest_way(boxes, start, goal):
    """By Dijkstra's method over all corners that keep 0.25 m from the boxes."""
    grown = boxes[:, :4] + [-0.25, -0.25, 0.25, 0.25]
    points = np.concatenate([[start, goal], grown[:, [[0, 1], [2, 1], [2, 3], [0, 3]]].reshape(-1, 2)])
    ways = points[None, :, None] - points[:, None, None] + 1e-12
    low = (grown[:, :2] + 1e-3 - points[:, None, None]) / ways
    high = (grown[:, 2:] - 1e-3 - points[:, None, None]) / ways
    enter = np.minimum(low, high).max(axis=-1).clip(0)
    leave = np.maximum(low, high).min(axis=-1).clip(max=1)
    lengths = np.linalg.norm(ways[:, :, 0], axis=-1) * ~(enter < leave).any(axis=-1)
    return csgraph.dijkstra(lengths, indices=0)[1]


def test_a_walk_takes_the_shortest_way_round_the_boxes():
    detours = 0
    for seed in range(12):
        env, _ = started(
            seed, config=ROOM, num_users=1, dwell_time=1e4, block_duration=0.5, max_episode_steps=-1
        )
        crowd = env.unwrapped._worlds.crowd
        crowd.clocks[:] = 0  # so that the user sets off now
        env.step(rest(env))
        start = env.unwrapped.users[0]
        blocks = 0
        while not crowd.rest_times[0, 0]:
            env.step(rest(env))
            blocks += 1
        goal = crowd.points[0, 1, 0]
        walked = 0.5 * blocks - crowd.rest_times[0, 0]
        assert walked == pytest.approx(
            shortest_way(env.unwrapped.clutter, start, (goal.real, goal.imag)), abs=0.02
        )
        detours += walked > abs(goal - complex(*start)) + 0.1
    assert detours >= 6


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("settings", [{}, {"task": tasks.Traffic(), "continuous_walking": True}])
def test_a_batch_plays_as_single_envs_do(mode, settings):
    options = {"config": ROOM, "max_episode_steps": 3, **settings}
    ours = gym.make_vec(ENV_ID, 3, autoreset_mode=mode, **options)
    singles = gym.make_vec(ENV_ID, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    ours.action_space.seed(0)
    np.testing.assert_array_equal(ours.reset(seed=0)[0], singles.reset(seed=0)[0])
    for step in range(9):
        actions = ours.action_space.sample()
        results = [envs.step(actions) for envs in (ours, singles)]
        np.testing.assert_equal(results[0][:4], results[1][:4])
        played = results[0][4]["final_info"] if "final_info" in results[0][4] else results[0][4]
        if not settings and np.all(played.get("rate", 0)):  # also where the same step has drawn new boxes
            np.testing.assert_allclose(ours.last_block.rates.min(axis=1), played["rate"])
        if mode == AutoresetMode.DISABLED and (step == 0 or results[0][3].any()):
            mask = results[0][3] | [False, step == 0, False]
            np.testing.assert_array_equal(
                *(e.reset(options={"reset_mask": mask})[0] for e in (ours, singles))
            )
        np.testing.assert_array_equal(ours.clutter, singles.get_attr("clutter"))


def test_a_pickle_goes_on_in_the_same_room():
    env, _ = started(2, config=ROOM, mobility="random-waypoint", render_mode="rgb_array")
    env.step(rest(env))
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(40):
        np.testing.assert_equal(copy.step(rest(env)), env.step(rest(env)))
    np.testing.assert_array_equal(copy.render(), env.render())


def test_the_references_stand_among_the_episodes_boxes():
    result = pass_gym.compare({"rest": "at-rest"}, ROOM, episodes=2, steps=3, seed=4, verbose=False)
    env, _ = started(5, config=ROOM)
    observation = env.reset(seed=5)[0]
    policy = baselines.make_policy("at-rest", ROOM)
    array = np.random.default_rng([5, 2]).uniform(0, (48, 30), (16, 2))
    bounds = []
    rates = []
    for _ in range(3):
        observation, *_ = env.step(policy.predict(observation)[0])
        block = env.unwrapped.last_block
        bounds.append(twin.tight_bound(told(env), block.placement, block.users))
        rates.append(twin.zero_forcing_rate(ROOM, twin.free_space(told(env), array, block.users)))
    earned = {row["policy"]: row["reward"] for row in result.rows if row["seed"] == 5}
    assert earned["tight-bound"] == pytest.approx(np.mean(bounds))
    assert earned["distributed-fpa"] == pytest.approx(np.mean(rates))


def test_the_relative_observation_has_the_shadows_in_the_order_of_the_users():
    env = RelativeObservation(gym.make(ENV_ID, config=ROOM))
    env.reset(seed=1)
    env.action_space.seed(0)
    for _ in range(5):
        shown, *_ = env.step(env.action_space.sample())
        seen = pass_gym.read_observation(ROOM, env.unwrapped._last_observations[0])
        order = seen.users[:, 1].argsort()
        passing = 10 ** (-seen.shadows / 10)
        across = (seen.users[:, 1:] - seen.placement.waveguides) ** 2 + 9
        along = seen.users[:, :1] - seen.placement.antennas[:, 2]
        losses = 1 - np.average(passing, axis=1, weights=1 / (across + along**2))
        own_losses = 1 - passing[abs(along).argmin(axis=0), range(4)]
        gains = (1 + np.log10((9 / across * passing).max(axis=1))).clip(-1)
        parts = seen.shadows[order].ravel() / 40, losses[order], own_losses, gains[order]
        np.testing.assert_allclose(shown[55:], np.r_[*parts, gains.min(), losses.max()], atol=1e-5)


@pytest.mark.parametrize("name", [*baselines.POLICIES, "hindsight"])
def test_only_hindsight_tells_two_rooms_apart_before_their_observations_differ(name, monkeypatch):
    """The episodes have the same seed and users. In the second, the boxes are too low to cast a shadow."""
    room = replace(ROOM, num_waveguides=2, num_users=1, antennas_per_waveguide=2, mobility="static")
    options = {"episodes": 1, "steps": 1, "seed": 3, "search_effort": 1}
    tall = pass_gym.record(name, room, **options)
    draw = worlds.drawn_clutter

    def flattened(config, keys):
        rooms = draw(config, keys)
        rooms.boxes["top"] = 1e-6
        return rooms

    monkeypatch.setattr(worlds, "drawn_clutter", flattened)
    flat = pass_gym.record(name, room, **options)
    np.testing.assert_array_equal(tall["users"], flat["users"])
    is_same = all(np.array_equal(tall[key], flat[key]) for key in ("waveguides", "antennas"))
    assert is_same == (name != "hindsight")


def test_simulate_and_the_envs_own_search_know_no_clutter():
    start = {"users": [[0.5, 12.0], [47.5, 3.0], [20.0, 29.5]]}
    rooms = [started(seed, AUTO_ID, start, config=ROOM) for seed in (0, 1)]
    rewards = [env.step(rest(env))[1] for env, _ in rooms]
    np.testing.assert_array_equal(*(env.unwrapped.placement.antennas for env, _ in rooms))
    assert rewards[0] != rewards[1]
    scene = pass_gym.read_observation(ROOM, rooms[0][1])
    action = np.linspace(0, 1, 21)
    empty = pass_gym.simulate(replace(ROOM, clutter=0), scene, action)
    assert pass_gym.simulate(ROOM, scene, action).reward == pytest.approx(empty.reward)


class Standing:
    def reset(self, config, users, rng):
        return users, 0 * users

    step = reset


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"clutter": 257}, "clutter must be"),
        ({"clutter": 256, "obstacles": RACK}, "limit of 256 boxes"),
        ({"clutter": 90}, "clutter=90 boxes .* do not fit"),
        ({"clutter": 1, "obstacles": [(2, 2, 46, 28, 1)]}, "do not fit"),
        ({"clutter_size": (1, 29)}, "does not fit in 48 m by 30 m"),
        ({"clutter_size": (4, 1)}, "Put 1 before 4"),
        ({"clutter_size": 3}, "the shortest and the longest"),
        ({"mobility": Standing()}, "would walk through the boxes"),
    ],
)
def test_clutter_that_cannot_be_is_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV_ID, config=ROOM, **settings)


def test_users_are_not_put_into_a_box_and_the_env_stays_as_it_was():
    env, _ = started(0, config=ROOM)
    inside = env.unwrapped.clutter[:3, :2] + 0.5
    env.reset(seed=1)
    boxes = env.unwrapped.clutter
    with pytest.raises(ValueError, match=r"user 0 .* inside a box of this episode's clutter"):
        env.reset(seed=0, options={"users": inside})
    np.testing.assert_array_equal(env.unwrapped.clutter, boxes)


def test_configure_changes_the_count_but_not_the_space():
    env, _ = started(0, config=ROOM)
    env.unwrapped.configure(clutter=5)
    env.reset()
    assert len(env.unwrapped.clutter) == 5
    with pytest.raises(ValueError, match="cannot change whether there is clutter"):
        env.unwrapped.configure(clutter=0)


def test_the_command_takes_clutter_and_saves_it(command):
    flags = "--scenario clutter --clutter 7 --clutter-size 1 2.5 --episodes 2 --max-episode-steps 2 --out ."
    status, printed = command("compare", *flags.split(), "--policies", "at-rest", "--workers", "1")
    assert status == 0, printed
    assert pass_gym.load_comparison(".").config == replace(ROOM, clutter=7, clutter_size=(1, 2.5))
    assert "takes no clutter" in command("reproduce", "--clutter", "3")[1]
