"""The points of a learning curve: the plain env's true reward, on episodes that training never meets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.terminal import alert
from pass_gym._evaluation.compare import compare
from pass_gym._evaluation.results.statistics import mean_and_interval
from pass_gym._runs.folders import column_of
from pass_gym._settings.config import Config
from pass_gym.agents._running import checkpoint as checkpoints
from pass_gym.agents._running.rooms import Rooms
from pass_gym.agents._training.recipe import VALIDATION_SEED

_EPISODES = 8
_ROOMS = 8
_EPISODES_OF_MANY = 4


def validation_rooms(config: Config, rooms: Rooms | None) -> list[Config]:
    return [rooms(VALIDATION_SEED + at) for at in range(_ROOMS)] if rooms else [config]


def validate(
    config: Config, rooms: Rooms | None, name: str, make_policy: Callable[[Config], Any]
) -> dict[str, float]:
    """The means of the `reward` and of a task's metrics, each with its `_ci95`.

    With many rooms, they are of the mean over eight of them.
    """
    episodes = _EPISODES_OF_MANY if rooms else _EPISODES
    played = []
    for at, room in enumerate(validation_rooms(config, rooms)):
        options: dict[str, Any] = {"episodes": episodes, "seed": VALIDATION_SEED + at * episodes}
        played.append(compare({name: make_policy(room)}, room, references=False, verbose=False, **options))
    point = {}
    for key in "reward", *played[0]._metrics():
        if all(key in one.rows[0] for one in played):
            means = np.mean([[row[key] for row in one.rows] for one in played], axis=0)
            point[column_of(key)], point[column_of(key) + "_ci95"] = mean_and_interval(means)
    return point


def say_if_below_baselines(run: Path) -> None:
    """At the end of a training."""
    checkpoint = checkpoints.read(run)
    if checkpoint is None:
        return
    earned = checkpoint.curve[-1]["reward"]
    levels = {point["policy"]: point["reward"] for point in checkpoint.curve if point["steps"] is None}
    better = [f"{name} ({reward:.4g})" for name, reward in levels.items() if reward > earned]
    if not better:
        return
    alert(f"The agent in {run} ends at {earned:.4g} on validation episodes, below {', '.join(better)}.")
