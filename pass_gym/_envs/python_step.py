"""The step of worlds whose config has a task or functions. Read `PythonStep.play` first."""

import contextlib
import functools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array, owned
from pass_gym._base.files import Json
from pass_gym._base.threads import in_chunks
from pass_gym._envs import rows
from pass_gym._envs.action import action_size
from pass_gym._envs.completion import complete_all
from pass_gym._envs.draws import RandomKeys
from pass_gym._envs.observation import write_shadows
from pass_gym._envs.rows import Blocks, play_physics
from pass_gym._envs.simulate import rule_controls
from pass_gym._envs.step import RESULTS, State
from pass_gym._envs.task_calls import Reports, TaskCalls, reports_of
from pass_gym._envs.walking import walk_all
from pass_gym._physics.flaws import draw_all_offsets
from pass_gym._physics.functions import Functions
from pass_gym._physics.obstacles import NO_BOXES
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of, first_outside
from pass_gym._settings.params import params
from pass_gym._users.mobility import Crowd
from pass_gym._users.routes import Clutter, Floor

_NO_REPORTS = Reports()


@dataclass(slots=True)
class Played:
    """Blocks that no world has taken in yet."""

    rows: Array
    outcome_table: Array
    factors: Array | None
    """These are the factors of a `path_model`."""


class _RangeCheck:
    """Warns once of each observed entry of a task's state that leaves its range."""

    def __init__(self, config: Config) -> None:
        self._task = type(config.task).__name__
        self._entries = entries_of(config).state
        self._watched = np.arange(self._entries.size) < self._entries.seen
        self.cautions: list[str] = []

    def check(self, rows: Array) -> None:
        """The rows must end with the state, and be fit for a kernel."""
        entries = self._entries
        while (column := first_outside(rows, entries.ranges, self._watched)) >= 0:
            name = entries.name_at(column)
            self._watched[entries.places[name].columns] = False
            entry = entries.entries[name]
            self.cautions.append(
                f"The state {name!r} of the task {self._task} has left its range, {entry.low!s:.40} to "
                f"{entry.high!s:.40}. The env keeps the true value, but the observation shows it clipped, so "
                "policies, the rule, simulate and mpc work with a wrong one. Widen the Entry, or cap the "
                "state."
            )
            warnings.warn(self.cautions[-1], stacklevel=2)


class PythonStep:
    """It works on the arrays of a `Worlds`, and with its threads' `memory`."""

    def __init__(
        self,
        config: Config,
        state: State,
        crowd: Crowd,
        floor: Floor | None,
        memory: list[Any],
        effort: int | None,
    ) -> None:
        count = len(crowd.users)
        entries = entries_of(config).state
        self.task = None if config.task is None else TaskCalls(config)
        self.task_state = np.zeros((count, entries.size))
        self.asked: Json = {}
        """Wrappers ask this of the coming step: a `delay_share`, or controls that are chosen `by_rule`."""
        self.foreseen: Reports | None = None
        """What a block of the task is likely to give."""
        self.functions: dict[int, Functions] = {}
        """Each episode's own copies of the config's functions. It is empty if the config has none."""

        # What the user's models, or the task, gave in the last block. Without one, its array is empty.
        rated_users = 0 if config.rate_model is None and config.task is None else config.num_users
        traced_users = 0 if config.path_model is None else config.num_users
        self.modelled_rates = np.zeros((count, rated_users))
        self.factors = np.zeros((count, traced_users, *state.antennas.shape[1:]), complex)

        self._config = config
        self._state = state
        self._crowd = crowd
        self._floor = floor
        self._memory = memory
        self._searches = effort is not None
        self._range_check = _RangeCheck(config)
        self._keys = np.zeros(count, np.uint64)
        self._blocks_played = np.zeros(count, np.int64)
        self._columns = rows.columns_of(config)
        self._known = rows.Known(
            state.waveguides, state.antennas, crowd.users, state.scatterers, crowd.velocities, self.task_state
        )
        self._finish = functools.partial(
            rows.finish,
            self._columns.starts,
            params(config),
            state,
            crowd,
            self.task_state,
            entries.seen,
            self._blocks_played,
        )

    def play(self, worlds: Array, actions: Array, ends: Array | None) -> Played:
        """One block in the listed worlds, from the action to the reward. Only `finish` changes the worlds.

        If users walk on, `ends` are where a mobility model written in Python takes them in this block.
        """
        config = self._config
        task = self.task
        asked = self.asked
        self.asked = {}
        if len(worlds) < len(actions):
            actions = actions[worlds]

        # What is known beforehand: the placement, the users and the task's state.
        blocks = self._begin(worlds)

        # The action. On the AutoAntenna id, search supplies its antennas.
        placing = self._completed(worlds, actions) if self._searches else actions

        # The motors, the channel and the link, which give the paper's reward.
        walk = None if ends is None else functools.partial(self._walked, worlds, ends)
        functions = [self.functions[w] for w in worlds.tolist()] if self.functions else []
        floor = self._floor_of(worlds)
        boxes = NO_BOXES if floor is None else floor.clutter.boxes
        factors = play_physics(config, blocks, placing, walk, asked.get("delay_share", 1.0), functions, boxes)
        if task is None:
            rewards = self._columns.get(blocks.rows, "reward")
            return Played(blocks.rows, rewards[:, None].copy(), factors)

        # The task's controls end the action, unless a wrapper leaves them to the task's rule.
        if task.controls.size:
            if "by_rule" in asked:
                random_keys = RandomKeys(self._keys[worlds], self._blocks_played[worlds])
                actions = rule_controls(config, self._state.observations[worlds], placing, random_keys)
            task.set_controls(blocks, actions)

        # The task gives its own reward, its metrics, its next state and perhaps the users' rates.
        outcome_table = task.step(blocks)
        self._range_check.check(outcome_table)
        if self.reports.has_rates:
            rows.take_rates(config, blocks.rows, task.outcomes_in(outcome_table).rates)
        return Played(blocks.rows, outcome_table, factors)

    def finish(self, worlds: Array, played: Played) -> Array:
        """Move on to the next block, and return the results."""
        results = np.zeros((RESULTS + len(self.reports.metrics), len(self._keys)))
        self._finish(worlds, played.rows, played.outcome_table, results, self._floor)
        if self._config.clutter:
            shadows = self._columns.get(played.rows, "shadows")
            write_shadows(self._config, self._state.observations, worlds, shadows)
        if played.factors is not None:
            self.factors[worlds] = played.factors
        if self.modelled_rates.size:
            self.modelled_rates[worlds] = self._columns.get(played.rows, "rates")
        return results

    def arrays(self) -> dict[str, Array]:
        """All that changes as the worlds run."""
        return {
            "modelled_rates": self.modelled_rates,
            "factors": self.factors,
            "task_state": self.task_state,
            "episode_keys": self._keys,
            "blocks_played": self._blocks_played,
        }

    @property
    def cautions(self) -> list[str]:
        """The warnings that it has given."""
        return self._range_check.cautions

    @property
    def known_reports(self) -> Reports | None:
        """Return what the task reports. That is None without a task, and before its first reset."""
        return (self.task and self.task.reports) or self.foreseen

    @property
    def reports(self) -> Reports:
        return self.known_reports or _NO_REPORTS

    @property
    def knows_rates(self) -> bool:
        """A task's controls change the rates, so under them only the task can tell what the users got."""
        return self.task is None or not self.task.controls.size or self.reports.has_rates

    def first_state(self, keys: Array) -> Array:
        if self.task is None:
            return self.task_state
        state = self.task.start(keys, np.zeros(len(keys), np.int64))
        self._range_check.check(state)
        return state

    def reset(self, worlds: Array, keys: Array, first_state: Array, functions: list[Functions]) -> None:
        self.functions.update(zip(worlds.tolist(), functions, strict=False))
        self._keys[worlds] = keys
        self._blocks_played[worlds] = 0
        self.asked = {}
        if self.task is None:
            return
        rows.start_task(self._state, self.task_state, self.task.state.seen, worlds, first_state)
        if self.foreseen is None and len(worlds):
            self.foreseen = self._foresee(self.task, self._begin(worlds[:1]))

    def _foresee(self, task: TaskCalls, blocks: Blocks) -> Reports:
        """Try a block of the task, so that `info` has a step's keys after a reset, as Minari needs.

        A real block reports any fault.
        """
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            resting = np.zeros((1, action_size(self._config) + task.controls.size))
            rows.play_built_in(self._config, blocks.rows, resting, 1.0, None)
            task.set_controls(blocks, resting)
            return reports_of(task.outcome(blocks))
        return Reports()

    def _begin(self, worlds: Array) -> Blocks:
        known = np.empty((len(worlds), self._columns.size))
        rows.begin(self._columns.starts, self._known, worlds, known)
        if self._state.flaws.size:  # copies of the streams draw them now, and `finish` does so again
            flaws = self._state.flaws[worlds]
            draw_all_offsets(params(self._config), self._state.streams[worlds], flaws)
            self._columns.get(known, "flaws")[...] = flaws
        if len(worlds) == len(self._keys):
            return Blocks(known, self._keys, self._blocks_played)
        return Blocks(known, self._keys[worlds], self._blocks_played[worlds])

    def _completed(self, worlds: Array, actions: Array) -> Array:
        """Return the actions with the antennas that the search places."""
        config, state = self._config, self._state
        observations, moves = owned(
            state.observations[worlds], actions[:, : action_size(config, antennas=False)]
        )
        whole = np.empty((len(moves), action_size(config)))

        def complete(i: int, part: slice) -> None:
            *_, link, _, search = self._memory[i]
            batch = observations[part], moves[part], whole[part]
            complete_all(params(config), state.movable, state.scaling, *batch, search, link)

        in_chunks(complete, len(moves), len(self._memory))
        return whole

    def _walked(self, worlds: Array, ends: Array, delays: Array) -> Array:
        """Where the users will be at the scored instant. Copies of the worlds find that out."""
        crowd = Crowd(*(part[worlds] for part in self._crowd))
        users = ends.copy()
        walk_all(
            params(self._config), self._state.streams[worlds], crowd, delays, users, self._floor_of(worlds)
        )
        return users

    def _floor_of(self, worlds: Array) -> Floor | None:
        """Return the floor, with the clutter of the listed worlds alone."""
        floor = self._floor
        if floor is None or not self._config.clutter:
            return floor
        return floor._replace(clutter=Clutter(*(part[worlds] for part in floor.clutter)))
