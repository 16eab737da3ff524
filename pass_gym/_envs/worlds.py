"""A batch of worlds: owns the arrays that the kernels work on, and checks what goes into them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice, integer
from pass_gym._base.randomness import STREAMS
from pass_gym._base.threads import in_chunks
from pass_gym._envs import step as kernels
from pass_gym._envs.completion import completion
from pass_gym._envs.observation import scaling_for
from pass_gym._physics.placement import Placement, checked_feasible, initial_placement
from pass_gym._physics.positions import checked_inside
from pass_gym._physics.scatterers import SCATTERER_FIELDS, Scatterers, unpack_scatterers
from pass_gym._settings.config import Config, movable_mask, scatterer_count, settings_of
from pass_gym._settings.record import params
from pass_gym._users.mobility import empty_crowd
from pass_gym._users.own_models import Motion, Running, advance_model, start_model

MAX_WORLDS = 262_144
MAX_BATCH_ENTRIES = 2**27
_PATHS_PER_THREAD = 30_000  # antenna-to-user paths; less work than this is not worth waking a thread
_SAVED = ("waveguides", "antennas", "scatterers", "streams", "observations")
Start = tuple[Array | None, Placement]


class Worlds:
    """With a search `effort`, actions hold only the move budget and the waveguides' moves."""

    def __init__(self, config: Config, count: int, threads: int = 1, effort: int | None = None) -> None:
        count, scaling = integer("num_envs", count, 1, MAX_WORLDS), scaling_for(config)
        if count * (size := scaling.shape[1]) > MAX_BATCH_ENTRIES:
            raise InputError(
                f"num_envs={count:,} with observations of {size:,} entries is past the limit of "
                f"{MAX_BATCH_ENTRIES:,} entries a batch. Use at most {MAX_BATCH_ENTRIES // size:,} envs."
            )
        self.config, self.count, self.threads, self.effort = config, count, threads, effort
        self.params, self.all, self._initial = params(config), np.arange(count), initial_placement(config)
        users, scatterers = config.num_users, scatterer_count(config)
        self.crowd = empty_crowd(count, users)
        self.state = kernels.State(
            waveguides=np.tile(self._initial.waveguides, (count, 1)),
            antennas=np.tile(self._initial.antennas, (count, 1, 1)),
            scatterers=np.zeros((count, users, scatterers, SCATTERER_FIELDS)),
            streams=np.zeros((count, STREAMS, 1), np.uint64),
            observations=np.zeros((count, size), np.float32),
            movable=movable_mask(config),
            scaling=scaling,
        )
        paths = count * self._initial.antennas.size * users * (1 + scatterers) * (1 + 50 * (effort or 0))
        self._memory = [
            (kernels.step_scratch(config), None if effort is None else completion(config, effort))
            for _ in range(max(min(threads, count, paths // _PATHS_PER_THREAD), 1))
        ]
        self._models: dict[int, Running] = {}
        self._started = np.zeros(count, bool)
        self._ready = False

    def _arrays(self) -> dict[str, Array]:
        """All that changes as the worlds run."""
        state = {name: getattr(self.state, name) for name in _SAVED}
        return {**state, **self.crowd._asdict(), "started": self._started}

    def save(self) -> dict[str, Any]:
        """Plain values, from which `restored` makes equal worlds."""
        sizes = {"count": self.count, "threads": self.threads, "effort": self.effort}
        return {
            "settings": settings_of(self.config),
            **sizes,
            "arrays": self._arrays(),
            "models": self._models,
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        """Copies everything: unpickled arrays may be read-only, or shared with the original."""
        worlds = cls(Config(**saved["settings"]), saved["count"], saved["threads"], saved["effort"])
        arrays = worlds._arrays()
        for name, array in saved["arrays"].items():
            arrays[name][...] = array
        worlds._models, worlds._ready = copy.deepcopy(saved["models"]), bool(worlds._started.all())
        return worlds

    def require_reset(self) -> None:
        if not self._ready:
            raise gym.error.ResetNeeded("Call reset() on the whole env first.")

    def users(self, w: int | slice) -> Array:
        self.require_reset()
        return self.crowd.users[w].copy()

    def placement(self, w: int | slice) -> Placement:
        return Placement(self.state.waveguides[w], self.state.antennas[w])

    def scatterers(self, w: int | slice) -> Scatterers | None:
        self.require_reset()
        return unpack_scatterers(self.state.scatterers[w])

    def checked_options(self, options: Any) -> Start:
        """The users, if given, and the placement that reset options ask for."""
        if options is None:
            return None, self._initial
        if not isinstance(options, Mapping):
            raise InputError(f"options must be a dict with 'users' or 'placement', not {options!r:.80}.")
        for name in options:
            choice("reset option", name, ("users", "placement"))
        users, placement = options.get("users"), options.get("placement")
        return (
            None if users is None else checked_inside(self.config, users),
            self._initial if placement is None else checked_feasible(self.config, placement),
        )

    def reset(self, worlds: Array, generators: Sequence[np.random.Generator], start: Start) -> None:
        """Start an episode in the listed worlds, with one draw from each one's generator."""
        users, placement = start
        keys = np.array([generator.bit_generator.random_raw() for generator in generators], np.uint64)
        own = not isinstance(self.config.mobility, str)
        # Before any state changes, so that a model that fails leaves the worlds as they were.
        started = [start_model(self.config, key, users) for key in keys.tolist()] if own else []
        self.state.waveguides[worlds], self.state.antennas[worlds] = placement.waveguides, placement.antennas
        if users is not None:
            self.crowd.users[worlds] = users
        kernels.reset(self.params, self.state, self.crowd, worlds, keys, users is not None)
        if users is not None:  # exactly, not as centre plus offset
            self.crowd.users[worlds] = users
        for w, (running, motion) in zip(worlds.tolist(), started, strict=False):
            self._models[w] = running
            self._show(w, motion, 0.0)
        self._started[worlds] = True
        self._ready = bool(self._started.all())

    def step(self, worlds: Array, actions: Array) -> Array:
        """One block in the listed worlds. Returns the results of all, which are 0 for the others."""
        motions = self._advance_models(worlds) if self._models else ()
        results = np.zeros((kernels.RESULTS, self.count))
        shared = self.params, self.state, self.crowd, actions, results
        if len(self._memory) == 1:
            kernels.step(*shared, worlds, *self._memory[0])
        else:
            step, memory = kernels.step, self._memory
            in_chunks(lambda i, part: step(*shared, worlds[part], *memory[i]), len(worlds), len(memory))
        for w, motion in motions:
            self._show(w, motion, self.config.block_duration)
        return results

    def _advance_models(self, worlds: Array) -> list[tuple[int, Motion]]:
        return [
            (w, advance_model(self.config, self._models[w], self.crowd.users[w])) for w in worlds.tolist()
        ]

    def _show(self, w: int, motion: Motion, seconds: float) -> None:
        crowd = self.crowd
        crowd.users[w], crowd.velocities[w] = motion
        walking = crowd.velocities[w].any(axis=1)
        crowd.rest_times[w] = np.where(walking, 0.0, crowd.rest_times[w] + seconds)
        kernels.sense(self.params, self.state, crowd, w)
