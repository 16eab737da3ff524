"""Opens the envs, wrappers and traces that earlier releases pickled."""

from typing import Any

import numpy as np

from pass_gym._base.files import Json
from pass_gym._envs import single, vector
from pass_gym._migrations.modules import stand_in
from pass_gym._physics.functions import new_functions
from pass_gym._settings.config import Config, settings_of
from pass_gym._traces import mobility
from pass_gym.wrappers import _actions


def _upgraded_worlds(saved: Json | None) -> Json | None:
    if not saved:
        return None
    functions = new_functions(Config(**saved["settings"]), saved["count"])  # all episodes shared the config's
    return {
        "reports": (),
        **saved,
        "arrays": {name: array for name, array in saved["arrays"].items() if array.size},
        "functions": {w: tuple(own) for w, own in enumerate(functions)},
        "kept": dict(zip(("waveguides", "antennas"), saved["kept"], strict=False)),
        "replaced": _upgraded_worlds(saved.get("replaced")),
    }


def upgraded_env(state: Json) -> Json:
    """Return the state of an env of an earlier format version in today's.

    Version 1 lacks `path_model` and its arrays, 2 a task and its state, 3 `continuous_walking`, and 4 a
    task's rates, the hardware's flaws and each episode's copies of the config's functions. What is missing
    keeps a new env's value.
    """
    worlds = _upgraded_worlds(state["worlds"])
    return {**state, "worlds": worlds, "coming": _upgraded_worlds(state.get("coming"))}


# 0.1.0 pickled the objects inside an env. These classes take their places, and give up their state.


class _Fields(tuple[Any, ...]):
    def __new__(cls, *fields: object) -> "_Fields":
        return super().__new__(cls, fields)


State = Crowd = Scratch = RateScratch = Shot = _Fields
_STATE = ("waveguides", "antennas", "scatterers", "streams")
_CROWD = ("users", "velocities", "rest_times", "group_ends", "points", "clocks")
_SHOT = ("block", "mean_reward", "trail", "placement", "last_move", "rates", "delays")


class Viewer:
    def saved(self) -> Json | None:
        old = vars(self)
        if "shot" not in old:
            return None
        shot = dict(zip(_SHOT, old["shot"], strict=True))
        return {**shot, "placement": vars(shot["placement"]), "coming": old["_coming"]}


class Worlds:
    def upgraded(self, env: Json) -> Json:
        """Return the state, in format version 1, of the env that held these worlds and those attributes."""
        old = vars(self)
        attributes = dict(env)
        del attributes["_worlds"]
        arrays = dict(zip(_STATE + _CROWD, old["state"][: len(_STATE)] + old["crowd"], strict=True))
        arrays.update(started=old["_started"], observations=old.get("_seen", np.float32(0)))
        if "_viewers" in attributes:
            viewers = attributes.pop("_viewers")
            arrays["observations"] = attributes.pop("_latest")
            attributes.update(_seeds={}, _own={})
        else:
            viewers = [viewer for viewer in [attributes.pop("_viewer")] if viewer is not None]
        worlds = {
            "settings": settings_of(old["config"]),
            "count": old["count"],
            "kept": [],
            "threads": old.get("_threads", len(old["_scratch"])),
            "effort": old["_search"].effort if "_search" in old else None,
            "arrays": arrays,
            "models": {int(w): running for w, running in old["_models"].items()},
        }
        saved = [viewer.saved() for viewer in viewers]
        return {"format_version": 1, "worlds": worlds, "viewers": saved, "attributes": attributes}


SearchingWorlds = Worlds


def _from_objects(state: Json) -> Json:
    return state["_worlds"].upgraded(state)


PassEnv = stand_in(single.PassEnv, _from_objects)
AutoAntennaEnv = stand_in(single.AutoAntennaEnv, _from_objects)
PassVectorEnv = stand_in(vector.PassVectorEnv, _from_objects)
AutoAntennaVectorEnv = stand_in(vector.AutoAntennaVectorEnv, _from_objects)


def _batch_of(wrapper: type) -> type:
    """Up to 0.5.0, each action wrapper had a class of its own for batches."""
    return stand_in(_actions.ActionBatch, lambda state: {**state, "_single_form": wrapper})


AimedBatch = _batch_of(_actions.AimedAntennas)
DiscreteBatch = _batch_of(_actions.DiscreteMoves)
FollowingBatch = _batch_of(_actions.FollowUsers)


def _with_owners(state: Json) -> Json:
    """Up to 0.2.0, a trace kept neither its speeds nor who made each visit.

    Each visit then counts as a person.
    """
    if "_owners" in state:
        return state
    speeds = np.full(len(state["_times"]), np.nan)
    for first, last in zip(state["_firsts"], state["_lasts"], strict=True):
        steps = np.linalg.norm(np.diff(state["_points"][first : last + 1], axis=0), axis=1)
        speeds[first:last] = steps / np.diff(state["_times"][first : last + 1])
    return {**state, "_owners": np.arange(len(state["_firsts"])), "_speeds": speeds}


Trace = stand_in(mobility.Trace, _with_owners)
