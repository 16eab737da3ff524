"""A batch of worlds: owns the arrays that the kernels work on, and checks what goes into them."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice, integer
from pass_gym._base.files import Json
from pass_gym._base.randomness import HARDWARE, INSTANT
from pass_gym._base.threads import in_chunks
from pass_gym._envs import step as kernels
from pass_gym._envs.observation import scaling_for, write_shadows
from pass_gym._envs.python_step import Played, PythonStep
from pass_gym._envs.rows import Block, block_of
from pass_gym._envs.task_calls import Reports
from pass_gym._physics.flaws import FlawedPlacement, flaw_shape
from pass_gym._physics.functions import Functions, copied, new_functions
from pass_gym._physics.obstacles import as_rows, check_outside_boxes, check_outside_clutter
from pass_gym._physics.placement import Placement, checked_feasible, checked_inside, initial_placement
from pass_gym._physics.rates import cases_of
from pass_gym._physics.scatterers import SCATTERER_FIELDS, Scatterers, unpack_scatterers
from pass_gym._settings.config import (
    Config,
    FixedModel,
    calls_python,
    has_flaws,
    movable_mask,
    scatterer_count,
    settings_of,
    up_to_date,
    walks_on,
)
from pass_gym._settings.entries import entries_of
from pass_gym._settings.params import params
from pass_gym._users.clutter import blank_clutter, clutter_entries, drawn_clutter
from pass_gym._users.floor import floor_for
from pass_gym._users.mobility import Motion, Running, advance_model, empty_crowd, start_model, walk_ends

MAX_WORLDS = 262_144
MAX_BATCH_ENTRIES = 2**27
_PATHS_PER_THREAD = 30_000  # antenna-to-user paths; less work than this is not worth waking a thread
Start = tuple[Array | None, Placement]


def check_batch_size(count: int, entries: int) -> None:
    """Check the limit for so many envs, each with an observation of so many entries."""
    if count * entries > MAX_BATCH_ENTRIES:
        raise InputError(
            f"num_envs={count:,} with observations of {entries:,} entries is past the limit of "
            f"{MAX_BATCH_ENTRIES:,} entries a batch. Use at most {MAX_BATCH_ENTRIES // entries:,} envs."
        )


class Worlds:
    """This is a batch of worlds. With a search `effort`, an action does not place the antennas."""

    def __init__(self, config: Config, count: int, threads: int = 1, effort: int | None = None) -> None:
        config = up_to_date(config)
        count = integer("num_envs", count, 1, MAX_WORLDS)
        scaling = scaling_for(config)
        size = scaling.shape[1]
        remembered, chosen = entries_of(config)
        unseen = remembered.size - remembered.seen + chosen.size + clutter_entries(config)
        check_batch_size(count, size + unseen)
        self.config = config
        self.count = count
        self.threads = threads
        self.effort = effort
        self.params = params(config)
        self.all = np.arange(count)
        self._initial = initial_placement(config)
        users = config.num_users
        scatterers = scatterer_count(config)
        streams = HARDWARE + 1 if has_flaws(config) else INSTANT + walks_on(config)
        self.rooms = blank_clutter(config, count)
        self.crowd = empty_crowd(count, users, self.rooms.corners.shape[1])
        self.state = kernels.State(
            waveguides=np.tile(self._initial.waveguides, (count, 1)),
            antennas=np.tile(self._initial.antennas, (count, 1, 1)),
            scatterers=np.zeros((count, users, scatterers, SCATTERER_FIELDS)),
            streams=np.zeros((count, streams, 1), np.uint64),
            observations=np.zeros((count, size), np.float32),
            served_users=np.zeros((count, users, 2)),
            served_scatterers=np.zeros((count, users, scatterers, SCATTERER_FIELDS)),
            delays=np.full(count, np.nan),
            flaws=np.zeros((count, *flaw_shape(config))),
            last_users=np.zeros((count, users if config.position_delay else 0, 2)),
            movable=movable_mask(config),
            scaling=scaling,
        )
        paths = count * self._initial.antennas.size * users * (1 + scatterers) * (1 + 50 * (effort or 0))
        useful_threads = max(min(threads, count, paths // _PATHS_PER_THREAD), 1)
        self._memory = [kernels.thread_memory(config, effort, self.rooms) for _ in range(useful_threads)]
        self._floor = floor_for(config, self.rooms) if config.obstacles or config.clutter else None
        self.python = PythonStep(config, self.state, self.crowd, self._floor, self._memory, effort)
        self._in_python = calls_python(config) or config.task is not None
        self._walks_on = walks_on(config)
        self._kept: dict[str, Array] = {}  # `_hardware` in the last block, if worlds restarted in its step
        self.replaced: Worlds | None = None  # or the worlds that played it, if the settings changed as well
        self._models: dict[int, Running] = {}
        self._started = np.zeros(count, bool)
        self._ready = False

    def _arrays(self) -> dict[str, Array]:
        """All that changes as the worlds run."""
        state = {name: getattr(self.state, name) for name in kernels.State._fields[:-2]}
        rooms = self.rooms._asdict() if self.config.clutter else {}
        return {**state, **self.crowd._asdict(), **rooms, "started": self._started, **self.python.arrays()}

    def save(self) -> dict[str, Any]:
        """Plain values, from which `restored` makes equal worlds."""
        sizes = {"count": self.count, "threads": self.threads, "effort": self.effort}
        return {
            "settings": settings_of(self.config),
            **sizes,
            "arrays": self._arrays(),
            "models": self._models,
            "functions": {w: tuple(own) for w, own in self.python.functions.items()},
            "reports": tuple(self.python.known_reports or ()),
            "kept": self._kept,
            "replaced": self.replaced and self.replaced.save(),
        }

    @classmethod
    def restored(cls, saved: Json) -> Self:
        """Copies everything: unpickled arrays may be read-only, or shared with the original."""
        worlds = cls(Config(**saved["settings"]), saved["count"], saved["threads"], saved["effort"])
        arrays = worlds._arrays()
        for name, array in saved["arrays"].items():
            arrays[name][...] = array
        worlds._models = copy.deepcopy(saved["models"])
        worlds._ready = bool(worlds._started.all())
        worlds.python.foreseen = Reports(*saved["reports"]) if saved["reports"] else None
        worlds.python.functions = {w: copied(Functions(*own)) for w, own in saved["functions"].items()}
        worlds._kept = {name: np.array(array) for name, array in saved["kept"].items()}
        worlds.replaced = cls.restored(saved["replaced"]) if saved["replaced"] else None
        return worlds

    def require_reset(self) -> None:
        if not self._ready:
            raise gym.error.ResetNeeded("Call reset() on the whole env first.")

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The names of the last rows of a step's results. Without rates, the first two are not among them."""
        own = kernels.INFO_KEYS if self.python.knows_rates else kernels.MOTOR_KEYS
        return own + self.python.reports.metrics

    def users(self, w: int | slice) -> Array:
        self.require_reset()
        return self.crowd.users[w].copy()

    def placement(self, w: int | slice) -> Placement:
        return Placement(self.state.waveguides[w], self.state.antennas[w])

    def scatterers(self, w: int | slice) -> Scatterers | None:
        self.require_reset()
        return unpack_scatterers(self.state.scatterers[w])

    def clutter(self, w: int | slice) -> Array:
        self.require_reset()
        if not self.config.clutter:
            return np.empty((self.count, 0, 5))[w]
        return as_rows(self.rooms.boxes[w, len(self.config.obstacles) :])

    def _hardware(self) -> dict[str, Array]:
        """Return what the last block's channel depends on, and a reset overwrites."""
        state = self.state
        placement = {"waveguides": state.waveguides, "antennas": state.antennas}
        return {**placement, "flaws": state.flaws, "boxes": self.rooms.boxes}

    def last_block(self, w: int | slice) -> Block | None:
        state = self.state
        if self.replaced:
            return self.replaced.last_block(w)
        if np.isnan(state.delays[w]).all():
            return None
        played = self._hardware() | self._kept
        placement = FlawedPlacement(played["waveguides"][w], played["antennas"][w], played["flaws"][w])
        cases = cases_of(placement, state.served_users[w], state.served_scatterers[w])
        some = w if isinstance(w, slice) else slice(w, w + 1)
        python = self.python
        factors = python.factors[some] if python.factors.size else None
        has_own_rates = self.config.rate_model is not None or python.reports.has_rates
        rates = python.modelled_rates[some] if has_own_rates else None
        block = block_of(
            self.config, cases, np.asarray(state.delays[w]), factors, rates, played["boxes"][some]
        )
        return block if python.knows_rates else dataclasses.replace(block, rates=None)

    def checked_options(self, options: object) -> Start:
        """The users, if given, and the placement that reset options ask for."""
        if options is None:
            return None, self._initial
        if not isinstance(options, Mapping):
            raise InputError(f"options must be a dict with 'users' or 'placement', not {options!r:.80}.")
        for name in options:
            choice("reset option", name, ("users", "placement"))
        users, placement = options.get("users"), options.get("placement")
        if users is not None:
            users = checked_inside(self.config, users)
            check_outside_boxes(self.config, users)
        return users, self._initial if placement is None else checked_feasible(self.config, placement)

    def reset(
        self, worlds: Array, generators: Sequence[np.random.Generator], start: Start, keep_block: bool = False
    ) -> None:
        """Start an episode in the listed worlds, with one draw from each one's generator."""
        users, placement = start
        keys = np.array([generator.bit_generator.random_raw() for generator in generators], np.uint64)
        episodes = keys.copy()  # the kernel changes `keys`
        has_own_model = not isinstance(self.config.mobility, str)
        # Before any state changes, so that a model that fails leaves the worlds as they were.
        started = [start_model(self.config, key, users) for key in keys.tolist()] if has_own_model else []
        functions = new_functions(self.config, len(worlds))
        remembered = self.python.first_state(episodes)
        rooms = drawn_clutter(self.config, episodes) if self.config.clutter else None
        if rooms is not None and users is not None:
            check_outside_clutter(rooms.boxes, users)
        if keep_block:
            self._kept = {name: array.copy() for name, array in self._hardware().items()}
        else:
            self.state.delays[worlds] = np.nan
            if self.replaced:
                self.replaced.state.delays[worlds] = np.nan
        self.state.waveguides[worlds] = placement.waveguides
        self.state.antennas[worlds] = placement.antennas
        if rooms is not None:
            self.rooms.boxes[worlds] = rooms.boxes
            self.rooms.corners[worlds] = rooms.corners
            write_shadows(self.config, self.state.observations, worlds, 0.0)
        if users is not None:
            self.crowd.users[worlds] = users
        kernels.reset(self.params, self.state, self.crowd, worlds, keys, users is not None, self._floor)
        if users is not None:  # exactly, not as centre plus offset
            self.crowd.users[worlds] = users
        for w, (running, motion) in zip(worlds.tolist(), started, strict=False):
            self._models[w] = running
            self._show(w, motion, 0.0)
        self.python.reset(worlds, episodes, remembered, functions)
        self._started[worlds] = True
        self._ready = bool(self._started.all())

    def step(self, worlds: Array, actions: Array) -> Array:
        """One block in the listed worlds. Returns the results of all, which are 0 for the others.

        Nothing changes until all of the user's code has run.
        """
        if self._walks_on:
            played, motions = self._play_walking(worlds, actions)
        else:
            played = self.python.play(worlds, actions, None) if self._in_python and len(worlds) else None
            motions = self._motions(worlds, self._models) if self._models else []
        results = (
            self._step_compiled(worlds, actions) if played is None else self.python.finish(worlds, played)
        )
        for w, motion in motions:
            self._show(w, motion, self.config.block_duration)
        self._kept = {}
        self.replaced = None
        return results

    def _step_compiled(self, worlds: Array, actions: Array) -> Array:
        metrics = len(self.python.reports.metrics) if self._in_python else 0
        results = np.zeros((kernels.RESULTS + metrics, self.count))
        shared = self.params, self.state, self.crowd, actions, results
        memory = self._memory
        if len(memory) == 1:
            kernels.step(*shared, worlds, *memory[0])
        else:
            in_chunks(
                lambda i, part: kernels.step(*shared, worlds[part], *memory[i]), len(worlds), len(memory)
            )
        return results

    def _motions(self, worlds: Array, models: dict[int, Running]) -> list[tuple[int, Motion]]:
        """Where mobility models written in Python take the users next."""
        return [(w, advance_model(self.config, models[w], self.crowd.users[w])) for w in worlds.tolist()]

    def _play_walking(self, worlds: Array, actions: Array) -> tuple[Played | None, list[tuple[int, Motion]]]:
        """Play a block in which users walk on.

        A mobility model written in Python goes first, to give their next places.

        A task may still fail, so it is a copy of the model that goes on.
        """
        if not (self._in_python or self._models):
            return None, []
        models = {w: self._models[w] for w in worlds.tolist()} if self._models else {}
        if self._in_python:
            models = copy.deepcopy(models)
        motions = self._motions(worlds, models) if models else []
        ends = self.crowd.users[worlds]
        for place, (w, motion) in enumerate(motions):
            now = self.crowd.users[w], self.crowd.velocities[w]
            ends[place] = walk_ends(self.config, models[w], now, motion)
        played = self.python.play(worlds, actions, ends) if self._in_python and len(worlds) else None
        self._models.update(models)
        self.state.served_users[worlds] = ends
        return played, motions

    def _show(self, w: int, motion: Motion, seconds: float) -> None:
        crowd = self.crowd
        crowd.users[w], crowd.velocities[w] = motion
        if self.config.position_delay:  # a newcomer has no last position
            model, _ = self._models[w]
            is_new = np.full(self.config.num_users, seconds == 0)
            if seconds and isinstance(model, FixedModel):
                is_new = model.jumped()
            self.state.last_users[w, is_new] = crowd.users[w, is_new]
        walking = crowd.velocities[w].any(axis=1)
        crowd.rest_times[w] = np.where(walking, 0.0, crowd.rest_times[w] + seconds)
        kernels.sense_from_python(self.params, self.state, crowd, w)
