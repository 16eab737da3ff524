"""What the single and the vector envs have in common: worlds, viewers, settings, and pickling."""

import copy
import dataclasses
import functools
from typing import Any, ClassVar

from gymnasium.envs.registration import EnvSpec

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._base.files import Json, check_version
from pass_gym._drawing.viewer import Viewer
from pass_gym._envs.step import DELAY, RATE, REWARD
from pass_gym._envs.worlds import Worlds
from pass_gym._physics.placement import Placement
from pass_gym._scenarios import resolve
from pass_gym._search.antennas import checked_effort
from pass_gym._settings.config import NAMES, Config, Settings, describe, settings_of
from pass_gym._settings.entries import entries_of
from pass_gym._settings.task import Entry, Task, describe_task

Info = dict[str, Any]
Step = tuple[Array, float, bool, bool, Info]
"""A single env's `step` returns this."""
BatchStep = tuple[Array, Array, Array, Array, Info]
"""A batch's `step` returns this."""

STATE_VERSION = 5
"""This is the format version of a pickled env."""


def sizes(settings: Settings) -> dict[str, Any]:
    """All that the spaces depend on, from a config as `describe` gives it."""
    counts = {name: settings.get(name) for name in ("num_waveguides", "antennas_per_waveguide", "num_users")}
    multipath = settings.get("rician_factor_db") is not None
    scatterers = settings.get("num_scatterers") if multipath else 0
    return {**counts, "scatterers per user": scatterers, "whether there is clutter": "clutter" in settings}


def _task_sizes(config: Config) -> dict[str, int]:
    state, controls = entries_of(config)
    return {"the task's observed numbers": state.seen, "the task's controls": controls.size}


@dataclasses.dataclass(frozen=True)
class _EntriesAlone(Task):
    state: dict[str, Entry]
    controls: dict[str, Entry]
    uses_precoder: bool = True

    def state_entries(self, config: Config) -> dict[str, Entry]:
        return self.state

    def control_entries(self, config: Config) -> dict[str, Entry]:
        return self.controls

    def step(self, *_: Any) -> Any:
        raise NotImplementedError


@functools.lru_cache(maxsize=64)
def _portable(config: Config) -> Config:
    """With stand-ins for the user's functions and objects, which may not survive a pipe."""
    own = [name for name in ("objective", "rate_model") if callable(getattr(config, name))]
    stand_ins: Settings = dict.fromkeys(own, min)
    if config.task is not None:
        state, controls = entries_of(config)
        stand_ins["task"] = _EntriesAlone(state.entries, controls.entries, config.task.uses_precoder)
    return dataclasses.replace(config, mobility="static", path_model=None, **stand_ins)


def _built_in(task: object) -> dict[str, Any] | None:
    """Return a task's name and fields, if it is a built-in one."""
    described = describe_task(task) if isinstance(task, Task) else {}
    return described if "name" in described else None


def _storable(spec: EnvSpec) -> EnvSpec:
    """Return a copy of the spec with a built-in task as a dict.

    `EnvSpec.to_json` would keep its fields, and lose its class.
    """
    kwargs = dict(spec.kwargs)
    config = spec.kwargs.get("config")
    if task := _built_in(kwargs.get("task")):
        kwargs["task"] = task
    if isinstance(config, Config) and (task := _built_in(config.task)):
        kwargs["config"] = {**settings_of(config), "task": task}
    spec = copy.copy(spec)
    spec.kwargs = kwargs
    return spec


class EnvBase:
    """An env pickles as a dict of plain values with a `format_version`, and names no class but its own."""

    _worlds: Worlds
    _coming: Worlds | None = None
    """What `configure` has made ready."""
    _viewers: list[Viewer]
    _listener: Any = None
    """While a comparison plays, the env tells it of each reset (`started`) and of each block (`played`)."""
    _COPIED: ClassVar[tuple[str, ...]] = ("_np_random",)
    """Attributes that change as the env runs, and so must not live in an unpickler's buffers."""

    @property
    def config(self) -> Config:
        """The scenario."""
        return self._worlds.config

    def configure(self, **settings: object) -> None:
        """Change settings from the next reset on; in a batch, from the next time all envs restart together.

        It takes the fields of `Config`, a `scenario` to start from and, on the AutoAntenna id,
        `search_effort`. Calls add up. A change that is invalid, or would alter a space, is refused at once.
        """
        latest = self._coming or self._worlds
        effort = latest.effort and checked_effort(settings.pop("search_effort", latest.effort))
        config = resolve(None if settings.get("scenario") else latest.config, settings)
        before, after = (sizes(describe(one)) | _task_sizes(one) for one in (self.config, config))
        if changed := [name for name in before if before[name] != after[name]]:
            raise InputError(
                f"configure cannot change {changed[0]} from {before[changed[0]]} to {after[changed[0]]}: "
                "that would alter the observation or action space. Make a new env for it."
            )
        self._coming = Worlds(config, latest.count, latest.threads, effort)

    def _adopt(self, worlds: Worlds) -> None:
        """Play in these `worlds` from now on. They must have been reset."""
        if worlds is not self._worlds:
            self._worlds = worlds
            self._coming = None
            for viewer in self._viewers:
                viewer.close()
            self._viewers = [Viewer(self.config) for _ in self._viewers]
            if worlds.effort:
                vars(self)["search_effort"] = worlds.effort

    def _refuse_if_setting(self, name: str) -> None:
        if (name in NAMES or name in ("scenario", "search_effort")) and "_worlds" in vars(self):
            raise InputError(
                f"{name} is a setting, and cannot be assigned. Call env.unwrapped.configure({name}=...), or "
                f"on a batch call or env_method('configure', {name}=...). It holds from the next reset on."
            )

    def __setattr__(self, name: str, value: Any) -> None:
        self._refuse_if_setting(name)
        super().__setattr__(name, _storable(value) if name == "spec" and value is not None else value)

    @property
    def _room(self) -> Config:
        """Return as much of the config as our wrappers need, in a form that can leave an async batch's
        process.
        """
        return _portable(self.config)

    @property
    def _searches(self) -> bool:
        """Whether the env places the antennas itself."""
        return self._worlds.effort is not None

    @property
    def _described(self) -> dict[str, Any]:
        """The settings as plain values, which can leave any batch's process."""
        return describe(self.config)

    @property
    def _last_observations(self) -> Array:
        """Return the last observations, with a first axis of worlds.

        A wrapper reads it here, whatever other wrappers made of it.
        """
        self._worlds.require_reset()
        return self._worlds.state.observations.copy()

    def _ask_of_next_step(self, **options: object) -> None:
        """Let a wrapper change what the task sees in the next step, as `PythonStep.asked` describes."""
        self._worlds.python.asked.update(options)

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        attributes.pop("_listener", None)  # a copy, as for a planner, plays no part in the score
        coming = attributes.pop("_coming", None)
        return {
            "format_version": STATE_VERSION,
            "worlds": attributes.pop("_worlds").save(),
            "coming": coming and coming.save(),
            "viewers": [viewer.save() for viewer in attributes.pop("_viewers")],
            "attributes": attributes,
        }

    def __setstate__(self, state: Json) -> None:
        check_version("This pickled env", state.get("format_version"), STATE_VERSION)
        if state["format_version"] < STATE_VERSION:
            from pass_gym._migrations.envs import upgraded_env

            state = upgraded_env(state)
        for name, value in state["attributes"].items():
            vars(self)[name] = copy.deepcopy(value) if name in self._COPIED else value
        self._worlds = Worlds.restored(state["worlds"])
        self._coming = Worlds.restored(state["coming"]) if state["coming"] else None
        self._viewers = [Viewer(self.config) for _ in state["viewers"]]
        for viewer, saved in zip(self._viewers, state["viewers"], strict=True):
            viewer.restore(saved)

    def _start_viewers(self, worlds: Array) -> None:
        for w in worlds.tolist():
            self._viewers[w].start(*self._in_view(w), self._worlds.clutter(w))

    def _in_view(self, w: int) -> tuple[Array, Placement, Array]:
        """The coming block's users, the placement, and the task's state."""
        worlds = self._worlds
        return worlds.crowd.users[w].copy(), worlds.placement(w), worlds.python.task_state[w]

    def _show_block(self, worlds: Array, results: Array) -> None:
        for w in worlds.tolist():
            if self.config.continuous_walking:
                self._viewers[w].walk_to(self._worlds.state.served_users[w].copy())
            self._viewers[w].add_block(*self._in_view(w), *results[[REWARD, RATE, DELAY], w].tolist())
