"""The fast antenna search, and worlds that run it inside the step."""

from collections.abc import Sequence

import numpy as np

from pass_gym._action import action_size, antenna_entries, outcome
from pass_gym._checks import integer
from pass_gym._config import Config
from pass_gym._core import motors
from pass_gym._core.compile import Array
from pass_gym._core.params import antenna_gap, params
from pass_gym._observation import decode
from pass_gym._placement import Placement
from pass_gym._search import antenna_limits, ascend, at_spots, pinned, plan, stage
from pass_gym._threads import in_chunks
from pass_gym._worlds import Worlds

DEFAULT_EFFORT = 2
MAX_EFFORT = 64


class AntennaSearch:
    """Starts each waveguide's antennas at its spot in the phase-free layout, then tunes the phases.

    Effort e is e + 1 sweeps of 32·e candidates. Each sweep has a window of another width, and so fresh
    candidates. The windows are metres long because the phases of users who stand together drift apart
    only that slowly; they scale with the height, as the path loss does. With a location error they
    narrow, until the error can no longer put a waveguide's antennas out of phase.
    """

    def __init__(self, config: Config, effort: int = DEFAULT_EFFORT) -> None:
        self.config, self.effort = config, integer("search_effort", effort, 1, MAX_EFFORT)
        widest = 0.35 * config.height
        if config.location_error:
            widest = min(widest, config.height * config.wavelength / (np.pi * config.location_error))
        room = config.antennas_per_waveguide * (antenna_gap(config) + config.wavelength / 2)
        widest = min(max(widest, room), 0.99 * config.size_x)
        windows = np.geomspace(widest, 0.7 * widest, self.effort + 1)
        stages = [
            stage(x_points=32 * self.effort - 1, x_window=window, keep=True, recentre=sweep == 0)
            for sweep, window in enumerate(windows)
        ]
        self._stages = np.concatenate(stages)

    def complete(self, observations: Array, moves: Array, threads: int = 1) -> Array:
        """Whole actions from their first 1 + N entries. It knows only what the observations show."""
        config, size = self.config, moves.shape[1]
        seen, actions = decode(config, observations), np.zeros((len(moves), action_size(config)))
        actions[:, :size] = moves
        arrivals = seen.waveguides
        for w in (moves[:, 0] > 0).nonzero()[0].tolist():
            arrivals[w] = outcome(config, Placement(arrivals[w], seen.antennas[w]), actions[w])[0].waveguides
        fixed = pinned(arrivals)
        spots = plan(config, seen.users, arrivals, fixed).spots

        def work(chunk: int, part: slice) -> None:
            for w in range(len(moves))[part]:
                start, limits = at_spots(config, spots[w]), None
                if config.antenna_speed is not None:
                    limits = antenna_limits(
                        config, seen.antennas[w], motors.motor_time(params(config), actions[w])
                    )
                found = ascend(
                    config, self._stages, seen.users[w], seen.scatterers[w], start, fixed[w], limits
                )
                actions[w, size:] = antenna_entries(config, found.antennas)

        in_chunks(work, len(moves), min(threads, len(moves)))
        return actions


class SearchingWorlds(Worlds):
    """Worlds whose actions hold only the move budget and the waveguides' moves."""

    acts_on_antennas = False

    def __init__(self, config: Config, count: int, threads: int = 1, effort: int = DEFAULT_EFFORT) -> None:
        self._search, self._threads = AntennaSearch(config, effort), threads
        super().__init__(config, count, threads)
        self._seen = self.empty_observations()

    def reset(
        self,
        worlds: Array,
        generators: Sequence[np.random.Generator],
        start: tuple[Array | None, Placement],
        observations: Array,
    ) -> None:
        super().reset(worlds, generators, start, observations)
        self._seen[worlds] = observations[worlds]

    def step(self, worlds: Array, actions: Array) -> tuple[Array, Array]:
        whole = np.zeros((self.count, action_size(self.config)))
        rows = slice(None) if worlds is self.all else worlds  # a slice is faster
        if len(worlds):
            whole[rows] = self._search.complete(self._seen[rows], actions[rows], self._threads)
        observations, results = super().step(worlds, whole)
        self._seen[rows] = observations[rows]
        return observations, results
