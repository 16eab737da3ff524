"""What the single and the vector envs have in common: worlds, viewers, and how they are pickled."""

import copy
from typing import Any, ClassVar

from pass_gym._base.arrays import Array
from pass_gym._base.files import check_version
from pass_gym._drawing.viewer import Viewer
from pass_gym._envs.step import DELAY, RATE, REWARD
from pass_gym._envs.worlds import Worlds
from pass_gym._settings.config import Config

STATE_VERSION = 1


class Shell:
    """An env pickles as a dict of plain values with a `format_version`, and names no class but its own."""

    _worlds: Worlds
    _viewers: list[Viewer]
    _COPIED: ClassVar[tuple[str, ...]] = ("_np_random",)
    """Attributes that change as the env runs, and so must not live in an unpickler's buffers."""

    @property
    def config(self) -> Config:
        """The scenario."""
        return self._worlds.config

    @property
    def _last_observations(self) -> Array:
        """With a first axis of worlds. A wrapper reads it here, whatever other wrappers made of it."""
        self._worlds.require_reset()
        return self._worlds.state.observations.copy()

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        return {
            "format_version": STATE_VERSION,
            "worlds": attributes.pop("_worlds").save(),
            "viewers": [viewer.save() for viewer in attributes.pop("_viewers")],
            "attributes": attributes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_worlds" in state:  # see `_released`
            state = state["_worlds"].upgraded(state)
        check_version("This pickled env", state.get("format_version"), STATE_VERSION)
        for name, value in state["attributes"].items():
            vars(self)[name] = copy.deepcopy(value) if name in self._COPIED else value
        self._worlds = Worlds.restored(state["worlds"])
        self._viewers = [Viewer(self.config) for _ in state["viewers"]]
        for viewer, saved in zip(self._viewers, state["viewers"], strict=True):
            viewer.restore(saved)

    def _start_viewers(self, worlds: Array) -> None:
        for w in worlds.tolist():
            self._viewers[w].start(self._worlds.crowd.users[w].copy(), self._worlds.placement(w))

    def _record(self, worlds: Array, results: Array) -> None:
        for w in worlds.tolist():
            reward, rate, delay = results[[REWARD, RATE, DELAY], w].tolist()
            self._viewers[w].record(self._worlds.users(w), self._worlds.placement(w), reward, rate, delay)
