"""The points of a learning curve: the plain env's true reward, on episodes that training never meets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pass_gym._evaluation.compare import compare
from pass_gym._evaluation.results.statistics import mean_and_interval
from pass_gym._settings.config import Config
from pass_gym.agents._training.recipe import VALIDATION_SEED, Course

_EPISODES, _ROOMS, _EPISODES_OF_MANY = 8, 8, 4


def validate(course: Course, name: str, make_policy: Callable[[Config], Any]) -> dict[str, float]:
    """The mean `reward` and its `reward_ci95`. With many rooms, both are of the mean over eight of them."""
    rooms = [course.rooms(VALIDATION_SEED + at) for at in range(_ROOMS)] if course.rooms else [course.config]
    episodes, rewards = _EPISODES_OF_MANY if course.rooms else _EPISODES, []
    for at, room in enumerate(rooms):
        options: dict[str, Any] = {"episodes": episodes, "seed": VALIDATION_SEED + at * episodes}
        played = compare({name: make_policy(room)}, room, references=False, verbose=False, **options)
        rewards.append([row["reward"] for row in played.rows])
    return dict(zip(("reward", "reward_ci95"), mean_and_interval(np.mean(rewards, axis=0)), strict=True))
