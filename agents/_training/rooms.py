"""What a run trains on, one room or a function that draws them, and how `run.json` records that."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._benchmark.draw import draw_room
from pass_gym._scenarios import resolve
from pass_gym._settings.config import Config, describe
from pass_gym._settings.fields import in_wavelengths
from pass_gym.agents._loading.archive import damaged
from pass_gym.agents._training import run_folder
from pass_gym.agents._training.recipe import VALIDATION_SEED

Rooms = Callable[[int], Config]


def _without_a_task(room: Config) -> Config:
    if room.task is not None:
        raise InputError(
            f"agents.train cannot learn a task, and this config has {type(room.task).__name__}. Train a "
            "stock learner on agents.make_vec_env(config, ...), as the page 'A problem of your own' shows."
        )
    return room


def _checked(rooms: Rooms, seed: int) -> Config:
    if not isinstance(room := rooms(seed), Config):
        raise InputError(
            f"A function of rooms must return a pass_gym.Config for every seed, but for {seed} it gave "
            f"{room!r:.80}. Try pass_gym.draw_room."
        )
    return _without_a_task(room)


def rooms_from(given: Config | Rooms | None) -> tuple[Config, Rooms | None, dict[str, Any]]:
    """A room, the function if there is one, and the entries for `run.json`.

    A function is told from others by its first validation room. Only `draw_room` can be made again.
    """
    if not callable(given):
        config = _without_a_task(resolve(given, {}))
        return config, None, {"config": describe(config), "rooms": None}
    if given is Config:
        raise InputError("config is the class Config. Call it, as in Config(num_users=4).")
    config, function = _checked(given, VALIDATION_SEED), getattr(given, "func", given)
    entry: dict[str, Any] = {"function": getattr(function, "__qualname__", type(function).__qualname__)}
    if function is draw_room:
        entry["fixed"] = run_folder.stored_names(getattr(given, "keywords", ()))
    return config, functools.partial(_checked, given), {"config": describe(config), "rooms": entry}


def recorded(folder: Path, **changes: Any) -> Config | Rooms:
    """What the run in `folder` trains on, with those settings changed."""
    record, changes = run_folder.read_record(folder), in_wavelengths(changes)
    settings, rooms = {**record["config"], **changes}, record.get("rooms")
    if rooms and "fixed" not in rooms:
        raise InputError(
            f"The run in {folder} draws its rooms with a function of its own, which it only names. Pass that "
            "to agents.train again to resume."
        )
    if named := [name for name, value in settings.items() if isinstance(value, dict)]:
        what = "a trace or mobility model" if named[0] == "mobility" else f"a function as {named[0]}"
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
        raise damaged(folder / run_folder.RECORD, error) from None
