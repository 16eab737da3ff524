"""Stand-ins for the objects inside an env pickled by 0.1.0, which turn it into today's plain state."""

from typing import Any

import numpy as np

from pass_gym._envs.antenna_search import AntennaSearch  # noqa: F401 (policies hold one)
from pass_gym._settings.config import settings_of


class _Fields(tuple[Any, ...]):
    def __new__(cls, *fields: Any) -> "_Fields":
        return super().__new__(cls, fields)


State = Crowd = Scratch = RateScratch = Shot = _Fields
_STATE = ("waveguides", "antennas", "scatterers", "streams")
_CROWD = ("users", "velocities", "rest_times", "group_ends", "points", "clocks")
_SHOT = ("block", "mean_reward", "trail", "placement", "last_move", "rates", "delays")


class Viewer:
    def saved(self) -> dict[str, Any] | None:
        old = vars(self)
        if "shot" not in old:
            return None
        shot = dict(zip(_SHOT, old["shot"], strict=True))
        return {**shot, "placement": vars(shot["placement"]), "coming": old["_coming"]}


class Worlds:
    def upgraded(self, env: dict[str, Any]) -> dict[str, Any]:
        """Version 1 of the state of the env that held these worlds and had the attributes `env`."""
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
