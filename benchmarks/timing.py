"""Times rivals in turns, so that a change in the machine's speed hits them alike."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from pass_gym import Config

ENV_ID = "MovableWaveguidePASS-v0"
AUTO_ID = "MovableWaveguidePASS-AutoAntenna-v0"
Results = Iterator[tuple[str, str]]
Work = Callable[[], int]
"""Does something, and returns how many units that was."""


def seconds_per_unit(*works: Work, rounds: int = 9) -> list[float]:
    """The median for each, after a round to warm up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(1 + rounds):
        for work, taken in zip(works, times, strict=True):
            began = time.perf_counter()
            units = work()
            taken.append((time.perf_counter() - began) / units)
    return [statistics.median(taken[1:]) for taken in times]


def single_steps(env_id: str, episodes: int, **settings: object) -> Work:
    """Whole episodes of random actions through `gym.make`."""
    env = gym.make(env_id, **settings)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(200)]

    def work() -> int:
        for _ in range(episodes):
            env.reset()
            for action in actions:
                env.step(action)
        return episodes * len(actions)

    return work


def vector_steps(
    count: int,
    steps: int,
    config: Config | None = None,
    env_id: str = ENV_ID,
    wrapper: Callable[[Any], Any] = lambda envs: envs,
    **options: object,
) -> Work:
    envs = wrapper(gym.make_vec(env_id, count, config=config, **options))
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(4)]

    def work() -> int:
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return count * steps

    return work
