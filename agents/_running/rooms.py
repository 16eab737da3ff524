"""The rooms that a run trains in and is validated in, and how `run.json` records them."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.files import Json
from pass_gym._base.terminal import alert
from pass_gym._benchmark.rooms import draw_room
from pass_gym._evaluation.compare import compare
from pass_gym._results.comparison import mean_and_interval
from pass_gym._runs.folders import column_of
from pass_gym._scenarios import resolve
from pass_gym._settings.config import Config, describe
from pass_gym._settings.fields import in_wavelengths
from pass_gym.agents._networks.inputs import Signature, check_size, signature_of, signature_text
from pass_gym.agents._running import folder
from pass_gym.agents._running import folder as run_folder
from pass_gym.agents._training.recipes import VALIDATION_SEED
from pass_gym.agents._weights import damaged

# What a run trains on, one room or a function that draws them, and how `run.json` records that.

Rooms = Callable[[int], Config]


def _room(rooms: Rooms, seed: int) -> Config:
    if not isinstance(room := rooms(seed), Config):
        raise InputError(
            f"A function of rooms must return a pass_gym.Config for every seed, but for {seed} it gave "
            f"{room!r:.80}. Try pass_gym.draw_room."
        )
    return room


def _checked(rooms: Rooms, entries: Signature, seed: int) -> Config:
    if (own := signature_of(room := _room(rooms, seed))) != entries:
        raise InputError(
            f"One agent needs the same entries in all rooms, but the room for the seed {seed} has "
            f"{signature_text(own)}, and another has {signature_text(entries)}. Give an entry that has a "
            "number for each user per_user=True, and keep fixed the settings that other shapes depend on."
        )
    check_size(room)
    return room


def _about(config: Config, rooms: Json | None) -> Json:
    check_size(config)
    return {"config": describe(config), "rooms": rooms, "entries": signature_of(config)}


def rooms_from(given: Config | Rooms | None) -> tuple[Config, Rooms | None, Json]:
    """A room, the function if there is one, and the entries for `run.json`.

    A function is told from others by its first validation room. Only `draw_room` can be made again.
    """
    if not callable(given):
        config = resolve(given, {})
        return config, None, _about(config, None)
    if given is Config:
        raise InputError("config is the class Config. Call it, as in Config(num_users=4).")
    config = _room(given, VALIDATION_SEED)
    function = getattr(given, "func", given)
    entry: Json = {"function": getattr(function, "__qualname__", type(function).__qualname__)}
    if function is draw_room:
        entry["fixed"] = run_folder.stored_names(getattr(given, "keywords", ()))
    return config, functools.partial(_checked, given, signature_of(config)), _about(config, entry)


def recorded(folder: Path, **changes: object) -> Config | Rooms:
    """What the run in `folder` trains on, with those settings changed."""
    record = run_folder.read_metadata(folder)
    changes = in_wavelengths(changes)
    settings = {**record["config"], **changes}
    rooms = record.get("rooms")
    if rooms and "fixed" not in rooms:
        raise InputError(
            f"The run in {folder} draws its rooms with a function of its own, which it only names. Pass that "
            "to agents.train again to resume."
        )
    if named := [name for name, value in settings.items() if isinstance(value, dict) and "object" in value]:
        kinds = {"mobility": "a trace or mobility model", "task": "a task"}
        what = kinds.get(named[0], f"a function as {named[0]}")
        raise InputError(
            f"The run in {folder} has {what} of its own, which it only names. Give it again to resume."
        )
    try:
        if rooms:
            return functools.partial(
                draw_room, **{name: settings[name] for name in [*rooms["fixed"], *changes]}
            )
        return Config(**settings)
    except (TypeError, KeyError) as error:
        raise damaged(run_folder.metadata_file(folder), error) from None


# The points of a learning curve: the plain env's true reward, on episodes that training never meets.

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
        options: Json = {"episodes": episodes, "seed": VALIDATION_SEED + at * episodes}
        played.append(compare({name: make_policy(room)}, room, references=False, verbose=False, **options))
    point = {}
    for key in "reward", *played[0]._metrics():
        if all(key in one.rows[0] for one in played):
            means = np.mean([[row[key] for row in one.rows] for one in played], axis=0)
            point[column_of(key)], point[column_of(key) + "_ci95"] = mean_and_interval(means)
    return point


def say_if_below_baselines(run: Path) -> None:
    """At the end of a training, name the baselines that earn more than the agent."""
    checkpoint = folder.read_checkpoint(run)
    if checkpoint is None:
        return
    earned = checkpoint.curve[-1]["reward"]
    levels = {point["policy"]: point["reward"] for point in checkpoint.curve if point["steps"] is None}
    better = [f"{name} ({reward:.4g})" for name, reward in levels.items() if reward > earned]
    if not better:
        return
    alert(f"The agent in {run} ends at {earned:.4g} on validation episodes, below {', '.join(better)}.")
