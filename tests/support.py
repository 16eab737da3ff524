"""What several test files share."""

import csv
import dataclasses
import os
import subprocess
import sys
import textwrap

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

import pass_gym
from pass_gym import SCENARIOS, Config
from pass_gym._users.floor import floor_for

ENV_ID = "MovableWaveguidePASS-v0"
AUTO_ID = "MovableWaveguidePASS-AutoAntenna-v0"
SMALL = {"num_waveguides": 4, "antennas_per_waveguide": 2, "num_users": 2}
SMALL_FLAGS = ["--num-waveguides", "4", "--antennas-per-waveguide", "2", "--num-users", "2"]
EVERY_EFFECT = {
    "rician_factor_db": 5,
    "location_error": 0.5,
    "attenuation_db_per_m": 0.08,
    "movable_waveguides": 9,
    "motor_energy_per_m": 2,
    "energy_weight": 0.01,
    "dwell_time": 30,
}
LINKS = [
    {"precoder": precoder, "power_allocation": power, "objective": objective}
    for precoder, powers in {
        "zf": [None, "max-min", "equal", "water-filling"],
        "rzf": [None, "max-min", "equal"],
        "mrt": [None, "max-min", "equal"],
        "optimal": ["max-min"],
    }.items()
    for power in powers
    for objective in ("max-min", "sum-rate")
]


PAPERS_PROBLEMS = [name for name, config in SCENARIOS.items() if config.task is None]


def in_turns(channel, power, noise):
    """A `rate_model`: each user has the whole power for an equal share of the slot."""
    return np.log2(1 + power / noise * (np.abs(channel) ** 2).sum(axis=1)) / len(channel)


def sum_of_roots(rates):
    """An `objective`."""
    return np.sqrt(rates).sum()


def started(seed=0, env_id=ENV_ID, options=None, **settings):
    env = gym.make(env_id, **settings)
    return env, env.reset(seed=seed, options=options)[0]


def rest(env):
    return np.zeros(env.action_space.shape)


def tracks(steps, seed=0, **settings):
    """The users' positions, (steps, K, 2)."""
    env, _ = started(seed, max_episode_steps=-1, **settings)
    users = []
    for _ in range(steps):
        users.append(env.unwrapped.users)
        env.step(rest(env))
    return np.array(users)


def python(code, **environment):
    """Run the code in a fresh interpreter."""
    return subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        capture_output=True,
        text=True,
        env={**os.environ, **environment},
        timeout=300,
    )


def read_rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def walkable(config, boxes):
    """With as many of the boxes as leave the users a way."""
    try:
        floor_for(furnished := dataclasses.replace(config, obstacles=boxes))
    except ValueError:
        return walkable(config, boxes[:-1])
    return furnished


@st.composite
def configs(draw):
    """Some have the paper's link in an empty room, which has compiled code of its own."""
    config = draw(_rooms())
    if draw(st.booleans()):
        link = draw(st.sampled_from([*LINKS, {"objective": sum_of_roots}, {"rate_model": in_turns}]))
        users, together = draw(st.integers(1, 9)), draw(st.none() | st.integers(1, 4))
        if link.get("precoder", "zf") == "zf" and "rate_model" not in link:
            together = min(together or users, config.num_waveguides)
        config = dataclasses.replace(config, num_users=users, users_per_slot=together, **link)
    if draw(st.booleans()):
        widest = config.size_x / max(config.antennas_per_waveguide - 1, 0.5)
        pitch = widest * draw(st.sampled_from([1e-3, 0.07, 1 / 3, 1]))
        gap = draw(st.sampled_from([0, 0.4 * widest]))
        config = dataclasses.replace(config, antenna_pitch=pitch, min_antenna_gap=gap)
    ends = st.lists(st.integers(0, 20), min_size=2, max_size=2, unique=True).map(sorted)
    boxes = draw(st.lists(st.tuples(ends, ends, st.sampled_from([0.1, 0.7, 0.999])), max_size=5))
    size = np.array([config.size_x, config.size_y] * 2 + [config.height])
    boxes = [size * (x[0] / 20, y[0] / 20, x[1] / 20, y[1] / 20, top) for x, y, top in boxes]
    loss = draw(st.sampled_from([0, 20, 20, 1e4]))
    return walkable(dataclasses.replace(config, obstacle_loss_db=loss), boxes)


@st.composite
def _rooms(draw):
    count, per_waveguide = draw(st.integers(1, 18)), draw(st.integers(1, 5))
    size_x, size_y = draw(st.floats(0.5, 200)), draw(st.floats(0.5, 200))
    fill = st.sampled_from([0, 0.1, 0.9, 1])
    return Config(
        num_waveguides=count,
        antennas_per_waveguide=per_waveguide,
        num_users=draw(st.integers(1, min(count, 7))),
        size_x=size_x,
        size_y=size_y,
        height=draw(st.floats(0.5, 30)),
        min_waveguide_gap=draw(fill) * size_y / max(count - 1, 1),
        min_antenna_gap=draw(st.none() | fill.map(lambda share: share * size_x / max(per_waveguide - 1, 1))),
        block_duration=draw(st.floats(0.01, 300)),
        waveguide_speed=draw(st.sampled_from([0, 0.01, 2, 50])),
        antenna_speed=draw(st.sampled_from([None, None, 0, 0.3, 40])),
        initial_layout=draw(st.sampled_from(["sparse", "dense"])),
        movable_waveguides=draw(st.none() | st.integers(0, count) | st.sets(st.integers(0, count - 1))),
        user_distribution=draw(st.sampled_from(["hotspot", "random", "horizontal", "vertical"])),
        mobility=draw(st.sampled_from(["relocating", "static", "random-waypoint", "gauss-markov"])),
        user_speed=draw(st.sampled_from([0, 1, 30])),
        dwell_time=draw(st.sampled_from([0.1, 20, 900])),
        location_error=draw(st.sampled_from([0, 3])),
        rician_factor_db=draw(st.sampled_from([None, None, 0, 20])),
        attenuation_db_per_m=draw(st.sampled_from([0, 0.08, 20])),
    )


def reward_by_hand(model, envs, seed, steps):
    """The mean reward of a Stable-Baselines3 model in a `VecEnv` of one env."""
    envs.seed(seed)
    observations, state, total = envs.reset(), None, 0.0
    for _ in range(steps):
        actions, state = model.predict(observations, state, deterministic=True)
        observations, rewards, _, _ = envs.step(actions)
        total += float(rewards[0])
    return total / steps


def rewards(result):
    """Of each row of a result, or of a list of rows."""
    return [float(row["reward"]) for row in getattr(result, "rows", result)]


def play(policies, where, **options):
    """The rewards of a quiet comparison of one policy, or of a dict of them."""
    named = policies if isinstance(policies, dict) else {"mine": policies}
    return rewards(pass_gym.compare(named, where, **{"references": False, "verbose": False, **options}))


def mean_rewards(config, *names, episodes, steps):
    """Of each of those baselines."""
    earned = play({name: name for name in names}, config, episodes=episodes, steps=steps)
    return np.reshape(earned, (len(names), episodes)).mean(axis=1).tolist()


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
