import itertools

import gymnasium as gym
import numpy as np
import pytest
import twin
from scipy import stats
from support import ENV_ID, in_turns, python, rest, tracks

import pass_gym
from pass_gym import Config

MODELS = ["relocating", "static", "random-waypoint", "gauss-markov"]
DISTRIBUTIONS = ["hotspot", "random", "horizontal", "vertical"]
CLEARANCE = 0.25
ROOM = {"num_waveguides": 1, "antennas_per_waveguide": 1, "users_per_slot": 1, "size_x": 12, "size_y": 10}
MAZE = {  # thin walls across both strips, an L of two boxes that overlap, and a gap too narrow to pass
    **ROOM,
    "obstacles": [
        *[(3, 0, 3.02, 8, 2), (8, 2, 8.02, 10, 2)],
        *[(4.5, 3, 7, 3.5, 2), (4.5, 3, 5, 7, 2)],
        *[(9.5, 4, 10, 6, 2), (10.3, 4, 11, 6, 2)],
    ],
}


def walks(count, steps, **settings):
    """The config, the users' positions (steps, count, K, 2), and their observed velocities and rest times."""
    envs = gym.make_vec(ENV_ID, count, max_episode_steps=-1, **settings)
    observations, users, action = [envs.reset(seed=0)[0]], [envs.users], rest(envs)
    for _ in range(steps - 1):
        observations.append(envs.step(action)[0])
        users.append(envs.users)
    scenes = pass_gym.read_observation(envs.config, np.concatenate(observations))
    users = np.array(users)
    return (
        envs.config,
        users,
        scenes.velocities.reshape(users.shape),
        scenes.rest_times.reshape(users.shape[:-1]),
    )


def lifted(points):
    return np.concatenate([points, np.full((*points.shape[:-1], 1), 0.5)], axis=-1)


@pytest.mark.parametrize("mobility", MODELS)
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_nobody_stands_in_a_box_or_walks_through_one(mobility, distribution):
    settings = {
        "mobility": mobility,
        "user_distribution": distribution,
        "dwell_time": 2,
        "block_duration": 0.1,
    }
    config, users, *_ = walks(12, 500, **MAZE, **settings)
    assert not twin.in_a_box(config, users).any()
    crossed = twin.crossings(config.obstacles, lifted(users[:-1]), lifted(users[1:])) > 0
    if distribution == "hotspot":  # members keep in sight of their centre, so they may skip round a corner
        corners = np.array(
            [complex(box[i], box[j]) for box in config.obstacles for i in (0, 2) for j in (1, 3)]
        )
        crossed &= np.abs((users[1:] @ [1, 1j])[..., None] - corners).min(axis=-1) > 1
    assert not crossed.any()
    assert ((users >= 0) & (users <= (12, 10))).all()
    assert mobility == "static" or np.median(np.ptp(users, axis=0).max(axis=-1)) > 1


@pytest.mark.parametrize("mobility", MODELS[::2])
def test_users_given_against_a_box_or_on_both_its_sides_walk_off_round_it(mobility):
    given = [[3, 4], [2.9, 1], [3.1, 1], [5, 3.5], [5.1, 3.6], [5.2, 3.7]]
    users = tracks(
        1500, options={"users": given}, **MAZE, mobility=mobility, dwell_time=2, block_duration=0.1
    )
    np.testing.assert_array_equal(users[0], given)
    assert not twin.crossings(MAZE["obstacles"], lifted(users[:-1]), lifted(users[1:])).any()
    assert np.ptp(users[..., 0], axis=0).min() > 3


def shortest_way(boxes, start, goal):
    """By Floyd and Warshall over the corners of the boxes, grown by the clearance."""
    grown = np.add(boxes, CLEARANCE * np.array([-1, -1, 1, 1, 0]))
    corners = [(x, y) for x0, y0, x1, y1, _ in grown for x in (x0, x1) for y in (y0, y1) if 0 <= y <= 10]
    points = lifted(np.array([start, goal, *corners]))
    blocked = twin.crossings(grown, points[:, None], points) > 0
    lengths = np.where(blocked, np.inf, np.linalg.norm(points[:, None] - points, axis=-1))
    for via in range(len(points)):
        lengths = np.minimum(lengths, lengths[:, via, None] + lengths[via])
    return lengths[0, 1]


def test_users_take_the_shortest_way():
    settings = {"user_distribution": "random", "dwell_time": 0.1, "block_duration": 0.02}
    config, users, velocities, _ = walks(4, 4000, **MAZE, **settings)
    walked, shortest, straight = [], [], []
    for track, walking in zip(
        users.reshape(4000, -1, 2).swapaxes(0, 1), velocities.any(axis=-1).reshape(4000, -1).T, strict=True
    ):
        for first, last in itertools.pairwise(np.flatnonzero(~walking)):
            if (
                last > first + 1
                and (way := shortest_way(config.obstacles, track[first], track[last])) < np.inf
            ):
                walked.append(0.02 * (last - first - 1))
                shortest.append(way)
                straight.append(np.linalg.norm(track[last] - track[first]))
    assert (np.array(shortest) > np.array(straight) + 3).sum() > 20
    np.testing.assert_allclose(walked, shortest, atol=0.1)


@pytest.mark.parametrize("mobility", ["relocating", "random-waypoint", "gauss-markov"])
def test_episodes_start_in_the_steady_state_among_boxes(mobility):
    _, users, velocities, rested = walks(
        1500, 31, **MAZE, mobility=mobility, user_distribution="random", dwell_time=10
    )
    assert velocities[0].any(axis=-1).mean() == pytest.approx(velocities[-1].any(axis=-1).mean(), abs=0.025)
    for values in users[..., 0], users[..., 1], rested:
        assert stats.ks_2samp(values[0].ravel(), values[-1].ravel()).statistic < 0.035


def test_users_are_uniform_over_the_free_floor():
    config, users, *_ = walks(1000, 1, **MAZE, mobility="static", user_distribution="random")
    grown = np.add(config.obstacles, CLEARANCE * np.array([-1, -1, 1, 1, 0]))
    points = lifted(np.random.default_rng(0).uniform(0, (12, 10), (20_000, 2)))
    free = points[twin.crossings(grown, points, points) == 0]
    assert not twin.crossings(grown, lifted(users), lifted(users)).any()
    for axis in 0, 1:
        assert stats.ks_2samp(users[..., axis].ravel(), free[:, axis]).pvalue > 0.01


@pytest.mark.parametrize("room", [{}, {"scenario": "warehouse"}])
def test_tracks_do_not_depend_on_the_link(room):
    expected = tracks(30, 3, dwell_time=30, **room)
    for link in (
        {"objective": "sum-rate", "precoder": "rzf"},
        {"users_per_slot": 1, "antenna_pitch": 0.5, "obstacle_loss_db": 3},
        {"rate_model": in_turns},
    ):
        np.testing.assert_array_equal(tracks(30, 3, dwell_time=30, **room, **link), expected)


@pytest.mark.parametrize(
    ("boxes", "distribution", "message"),
    [
        ([(5, 0, 6, 10, 2)], "random", "cut the region in two.* Leave a gap of more than 0.5 m"),
        ([(5, 0, 6, 5, 2), (5, 5.4, 6, 10, 2)], "hotspot", "cut the region in two"),
        ([(0, 2, 2, 3, 2), (2, 0, 3, 2, 2)], "random", r"cannot walk from \(0.875, 0.875\)"),
        ([(0.1, 0.1, 11.9, 9.9, 2)], "random", "no room for random users"),
        ([(0, 0, 12, 6, 2)], "horizontal", "no room for horizontal users.* another user_distribution"),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_region_that_cannot_be_walked_is_refused_when_the_env_is_made(boxes, distribution, message, make):
    config = Config(**ROOM, obstacles=boxes, user_distribution=distribution)
    with pytest.raises(ValueError, match=message):
        make(ENV_ID, config=config)


def test_a_door_just_wide_enough_is_used():
    door = [(5, 0, 6, 5, 2), (5, 5.51, 6, 10, 2)]
    x = tracks(40, **ROOM, obstacles=door, mobility="random-waypoint")[..., 0]
    assert x.min(axis=0).max() < 5 < 6 < x.max(axis=0).min()


def test_a_room_with_one_free_spot_starts():
    """In a process of its own, because compiled code that never ends cannot be interrupted."""
    ran = python(f"""
        import gymnasium as gym, pass_gym
        env = gym.make("{ENV_ID}", num_waveguides=1, num_users=1, size_x=1, size_y=1,
                       mobility="random-waypoint", obstacles=[(0, 0, 0.1, 0.1, 1)])
        env.reset(seed=0)
        env.step(env.action_space.sample())
        print(abs(env.unwrapped.users - 0.5).max() <= 0.5)
    """)
    assert ran.stdout == "True\n", ran.stderr


class Eastward:
    def reset(self, config, users, rng):
        return users * (0.1, 1), np.zeros_like(users)

    def step(self, config, users, rng):
        return np.add(users, (0.5, 0)), np.zeros_like(users)


def test_traces_and_own_models_are_left_alone(tmp_path):
    path = tmp_path / "walk.csv"
    path.write_text("time,id,x,y\n" + "".join(f"{t},{i},{t / 2},{i}\n" for t in range(21) for i in range(6)))
    wall = [(5, 0, 7, 10, 2)]  # which cuts the region
    for model in Eastward(), pass_gym.load_trace(path):
        settings = {**ROOM, "mobility": model, "block_duration": 1}
        users = tracks(20, **settings, obstacles=wall)
        np.testing.assert_array_equal(users, tracks(20, **settings))
        assert twin.in_a_box(Config(obstacles=wall), users).any()
