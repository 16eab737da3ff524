"""`mapping`: it infers the clutter from the shadows so far, and plans as `lookahead` does on that belief."""

import abc
from typing import Any

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, owned
from pass_gym._base.checks import InputError
from pass_gym._envs.action import antenna_entries, drive_all, move_entries, tuning_seconds
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.observation import Scene, decode, some_worlds
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._envs.walking import ahead
from pass_gym._physics.focusing import focus
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import pack_scatterers
from pass_gym._search.antennas import SEARCH_EFFORT, stages_for
from pass_gym._search.ascent import ascend
from pass_gym._search.limits import pinned
from pass_gym._settings.config import Config, checked_config, last_position
from pass_gym._settings.spans import shortest_span, usual_span
from pass_gym.baselines._policies.planning import Lookahead, lookahead_moves
from pass_gym.baselines._policies.policy import State, WaveguidePolicy
from pass_gym.baselines._searches.belief import Belief, blank_belief, chances_of_a_box, take_in
from pass_gym.baselines._searches.prospects import BelievedLayouts, best_aims

_MOST_PATHS = 2**15  # from a waveguide that serves one user to another. Each takes 2 kB
_ROWS_IN_A_SIDE = 8  # of the shortest box. So short a row is seldom partly in shadow


def objection_to_mapping(config: Config) -> str | None:
    """Say why no policy can keep a belief about the clutter in this room, if none can."""
    if config.antenna_speed is not None:
        return (
            "A policy that maps the clutter moves whole rows of antennas in every block, which motorised "
            "antennas cannot follow. Set antenna_speed=None, or use lookahead."
        )
    if config.num_waveguides * config.num_users**2 > _MOST_PATHS:
        return (
            f"A policy that maps the clutter takes rooms with N·K² up to {_MOST_PATHS:,}. Lower "
            "num_users or num_waveguides, or use lookahead."
        )
    return None


def has_clutter_to_map(config: Config) -> bool:
    """Tell whether `mapping` is an opponent of its own in this room."""
    return config.clutter > 0 and objection_to_mapping(config) is None


def aimed_rows(config: Config, boxes: Array, seen: Scene, entries: Array) -> Placement:
    """Return where the first 1 + N `entries` of W actions lead, with rows that go round the believed `boxes`.

    Each row is in phase at its user, by the formula of `focus`.
    """
    users = ahead(config, seen).users
    waveguides, antennas = owned(seen.placement.waveguides, seen.placement.antennas)
    drive_all(config, waveguides, antennas, np.c_[entries, antenna_entries(config, antennas)])
    owners, spots = best_aims(config, boxes, users, waveguides)
    targets = np.take_along_axis(users, owners[..., None], axis=1)
    return Placement(waveguides, focus(config, waveguides, spots, targets))


def _row_length(search: AntennaSearch) -> float:
    config = search.config
    usual = max(min(config.clutter_size[0] / _ROWS_IN_A_SIDE, usual_span(config)), shortest_span(config))
    return usual if search.span is None else min(search.span, usual)


def _tuned(search: AntennaSearch, seen: Scene, rows: Placement) -> Array:
    """Return the antennas of W worlds after our search, which keeps each row where it is."""
    config = search.config
    span = min(_row_length(search), last_position(config))
    stages = stages_for(config, search.effort, span)
    starts = np.clip(rows.antennas.mean(axis=2) - span / 2, 0, last_position(config) - span)
    if pitch := config.antenna_pitch:
        starts = np.floor(starts / pitch + 0.5) * pitch
    limits = np.tile(starts[..., None, None] + [0, span], (1, 1, config.antennas_per_waveguide, 1))
    antennas = np.clip(rows.antennas, limits[..., LOW], limits[..., HIGH])
    for w, waveguides in enumerate(rows.waveguides):
        own = some_worlds(seen, w)
        paths = pack_scatterers(config, own.scatterers)
        start = Placement(waveguides, antennas[w])
        antennas[w] = ascend(config, stages, own.users, paths, start, pinned(waveguides), limits[w]).antennas
    return antennas


class Believing(WaveguidePolicy):
    """In a room with clutter it keeps a `Belief`, by which it places the antennas. Override `moves_among`."""

    _changes = 400
    """It tries so many changes in each room of its belief, after each block."""

    def __init__(self, config: Config, *arguments: Any, **options: Any) -> None:
        if checked_config(config).clutter and (objection := objection_to_mapping(config)):
            raise InputError(objection)
        super().__init__(config, *arguments, **options)

    def blank_memory(self, worlds: int) -> State:
        return tuple(blank_belief(self.config, worlds)) if self.config.clutter else ()

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        config = self.config
        if not config.clutter:
            return super().act(observations, memory, deterministic)
        if self.env_id == AUTO_ANTENNA_ID:
            raise InputError(
                "A policy that maps the clutter must place its own antennas, which the AutoAntenna id does "
                "not allow. Play it on MovableWaveguidePASS-v0."
            )
        belief = Belief(*memory)
        seen = decode(config, observations)
        take_in(config, belief, seen, self._changes)
        moves = self.moves_among(belief.boxes, seen, deterministic)
        entries = move_entries(config, moves, tuning_seconds(config))
        rows = aimed_rows(config, belief.boxes, seen, entries)
        antennas = _tuned(self._search, ahead(config, seen), rows)
        return np.c_[entries, antenna_entries(config, antennas)]

    def _chances_of_a_box(self, memory: State | None) -> Array | None:
        if not memory or not self.config.clutter:
            return None
        belief = Belief(*memory[: len(Belief._fields)])  # the users' track may follow
        return chances_of_a_box(self.config, belief.boxes[0])

    @abc.abstractmethod
    def moves_among(self, boxes: Array, scene: Scene, deterministic: bool) -> Array:
        """Return the `moves` for a belief that has these `boxes`."""


class Mapping(Believing, Lookahead):
    """Without clutter it is `lookahead`."""

    def __init__(
        self, config: Config, search_effort: int = SEARCH_EFFORT, horizon: float | None = None
    ) -> None:
        super().__init__(config, search_effort, horizon)

    def moves_among(self, boxes: Array, scene: Scene, deterministic: bool) -> Array:
        moves = []
        for w, own in enumerate(boxes):
            room = BelievedLayouts(self.config, own)
            seen = some_worlds(scene, slice(w, w + 1))
            moves.append(lookahead_moves(self.config, seen, self._habits, self.horizon, room))
        return np.concatenate(moves)
