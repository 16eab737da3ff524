"""A batch of worlds: owns the arrays that the compiled core works on, and checks what goes into them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._checks import InputError, choice, finite_array, integer
from pass_gym._config import Config, movable_mask
from pass_gym._core import step as core
from pass_gym._core.channel import SCATTERER_FIELDS
from pass_gym._core.compile import Array, scratch_array
from pass_gym._core.mobility import empty_crowd
from pass_gym._core.params import params, scatterer_count
from pass_gym._core.randomness import STREAMS
from pass_gym._core.rate import RateScratch, empty_paths, rate_scratch
from pass_gym._mobility import MobilityModel
from pass_gym._observation import layout
from pass_gym._placement import Placement, checked_feasible, empty_pools, initial_placement
from pass_gym._scene import checked_inside
from pass_gym._threads import in_chunks

MAX_WORLDS = 262_144
MAX_BATCH_ENTRIES = 2**27
_PATHS_PER_THREAD = 30_000  # antenna-to-user paths; less work than this is not worth waking a thread


class Worlds:
    acts_on_antennas = True

    def __init__(self, config: Config, count: int, threads: int = 1) -> None:
        count = integer("num_envs", count, 1, MAX_WORLDS)
        centres, half_spans, _ = layout(config)
        if count * len(centres) > MAX_BATCH_ENTRIES:
            raise InputError(
                f"num_envs={count:,} with observations of {len(centres):,} entries is past the limit of "
                f"{MAX_BATCH_ENTRIES:,} entries a batch. Use at most "
                f"{MAX_BATCH_ENTRIES // len(centres):,} envs."
            )
        self.config, self.count, self.observation_size = config, count, len(centres)
        self.params = params(config)
        self.all = np.arange(count)
        self._initial = initial_placement(config)
        users, scatterers = config.num_users, scatterer_count(config)
        self.crowd = empty_crowd(count, users)
        self.state = core.State(
            waveguides=np.tile(self._initial.waveguides, (count, 1)),
            antennas=np.tile(self._initial.antennas, (count, 1, 1)),
            scatterers=np.zeros((count, users, scatterers, SCATTERER_FIELDS)),
            streams=np.zeros((count, STREAMS, 1), np.uint64),
            movable=movable_mask(config),
            scaling=np.stack([centres, 1 / half_spans]),
        )
        paths = count * self._initial.antennas.size * users * (1 + scatterers)
        chunks = max(min(threads, count, paths // _PATHS_PER_THREAD), 1)
        self._scratch = [self._new_scratch() for _ in range(chunks)]
        self._models: dict[int, tuple[MobilityModel, np.random.Generator]] = {}
        self._started = np.zeros(count, bool)
        self._ready = False

    def _new_scratch(self) -> core.Scratch:
        config, pools = self.config, empty_pools(self.config)
        rate = rate_scratch(config.num_waveguides, config.antennas_per_waveguide, config.num_users)
        arrays = np.empty(len(pools)), pools, empty_paths(config.num_users, scatterer_count(config)), *rate
        request, pools, paths, *rest = (scratch_array(array.shape, array.dtype) for array in arrays)
        return core.Scratch(request, pools, paths, RateScratch(*rest))

    def require_reset(self) -> None:
        if not self._ready:
            raise gym.error.ResetNeeded("Call reset() on the whole env first.")

    def users(self, w: int) -> Array:
        return self.crowd.users[w].copy()

    def placement(self, w: int) -> Placement:
        return Placement(self.state.waveguides[w], self.state.antennas[w])

    def empty_observations(self) -> Array:
        return np.empty((self.count, self.observation_size), np.float32)

    def checked_options(self, options: Any) -> tuple[Array | None, Placement]:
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

    def reset(
        self,
        worlds: Array,
        generators: Sequence[np.random.Generator],
        start: tuple[Array | None, Placement],
        observations: Array,
    ) -> None:
        """Start an episode in the listed worlds, with one draw from each one's generator."""
        users, placement = start
        keys = np.array([generator.bit_generator.random_raw() for generator in generators], np.uint64)
        started = (
            [] if isinstance(self.config.mobility, str) else [self._start_model(key, users) for key in keys]
        )
        self.state.waveguides[worlds], self.state.antennas[worlds] = placement.waveguides, placement.antennas
        if users is not None:
            self.crowd.users[worlds] = users
        core.reset(self.params, self.state, self.crowd, worlds, keys, users is not None, observations)
        if users is not None:  # exactly, not as centre plus offset
            self.crowd.users[worlds] = users
        for w, (model, rng, motion) in zip(worlds, started, strict=False):
            self._models[w] = model, rng
            self._show(w, motion, 0.0, observations)
        self._started[worlds] = True
        self._ready = bool(self._started.all())

    def step(self, worlds: Array, actions: Array) -> tuple[Array, Array]:
        """One block in the listed worlds. Returns fresh observations and `core.RESULTS` for all worlds."""
        motions = [self._advance_model(w) for w in worlds] if self._models else ()
        observations, results = self.empty_observations(), np.zeros((len(core.RESULTS), self.count))

        def work(chunk: int, part: slice) -> None:
            scratch = self._scratch[chunk]
            core.step(
                self.params, self.state, self.crowd, worlds[part], actions, scratch, results, observations
            )

        in_chunks(work, len(worlds), len(self._scratch))
        for i, motion in enumerate(motions):
            self._show(worlds[i], motion, self.config.block_duration, observations)
        return observations, results

    def _start_model(
        self, key: np.uint64, given: Array | None
    ) -> tuple[MobilityModel, np.random.Generator, tuple[Array, Array]]:
        """Runs before any state changes, so that a model that fails leaves the worlds as they were."""
        model: Any = copy.deepcopy(self.config.mobility)
        rng, users = np.random.default_rng(int(key)), given
        if users is None:
            crowd = empty_crowd(1, self.config.num_users)
            core.draw_users(self.params, np.array([key]), crowd)
            users = crowd.users[0]
        motion = self._checked_motion(model.reset(self.config, users.copy(), rng))
        if given is not None and not np.array_equal(motion[0], given):
            raise InputError(
                "This mobility model chooses where users start; leave out the reset option 'users'."
            )
        return model, rng, motion

    def _advance_model(self, w: int) -> tuple[Array, Array]:
        model, rng = self._models[w]
        return self._checked_motion(model.step(self.config, self.crowd.users[w].copy(), rng))

    def _checked_motion(self, motion: Any) -> tuple[Array, Array]:
        if not isinstance(motion, tuple | list) or len(motion) != 2:
            raise InputError(
                "A mobility model must return a pair: (positions, velocities), each of shape (K, 2)."
            )
        users = checked_inside(self.config, motion[0], "The mobility model's positions")
        return users, finite_array("The mobility model's velocities", motion[1], users.shape, "as positions")

    def _show(self, w: int, motion: tuple[Array, Array], seconds: float, observations: Array) -> None:
        crowd = self.crowd
        crowd.users[w], crowd.velocities[w] = motion
        crowd.rest_times[w] = np.where(motion[1].any(axis=1), 0.0, crowd.rest_times[w] + seconds)
        core.sense(self.params, self.state, crowd, w, observations[w])
