"""The step of worlds whose config has a task or functions, and what those worlds keep for it."""

import contextlib
import functools
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array, owned
from pass_gym._base.threads import in_chunks
from pass_gym._envs import rows, rule_users
from pass_gym._envs.action import action_size
from pass_gym._envs.clipping import RangeWatch
from pass_gym._envs.completion import complete_all
from pass_gym._envs.luck import Luck
from pass_gym._envs.metrics import checked_metrics
from pass_gym._envs.reward import send
from pass_gym._envs.simulate import rule_controls
from pass_gym._envs.step import RESULTS, State
from pass_gym._envs.task_calls import Facts, TaskCalls
from pass_gym._envs.walking import walk_all
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of
from pass_gym._settings.record import params
from pass_gym._users.mobility import Crowd
from pass_gym._users.routes import Floor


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
        count, users, _ = crowd.users.shape
        entries = entries_of(config).state
        self.task = None if config.task is None else TaskCalls(config)
        self._watch = RangeWatch(config)
        self.task_state = np.zeros((count, entries.size))
        self.modelled_rates = np.zeros((count, users * (config.rate_model is not None)))
        self.factors = np.zeros(
            (count, users * (config.path_model is not None), *state.antennas.shape[1:]), complex
        )
        self.asked: dict[str, Any] = {}
        """By wrappers, of the coming step: a `delay_share`, or controls that are chosen `by_rule`."""
        self.foreseen: tuple[str, ...] | None = None
        """The metrics that a block is likely to give."""
        self._config = config
        self._state = state
        self._crowd = crowd
        self._floor = floor
        self._memory = memory
        self._keys = np.zeros(count, np.uint64)
        self._blocks = np.zeros(count, np.int64)
        self._searches = effort is not None
        self._columns = rows.columns_of(config)
        self._known = rows.World(state.waveguides, state.antennas, crowd.users, state.scatterers)
        self._kept = params(config), state, crowd, rows.Ledger(self.task_state, self._blocks), entries.seen

    def arrays(self) -> dict[str, Array]:
        """All that changes as the worlds run."""
        own = {name: getattr(self, name) for name in ("modelled_rates", "factors", "task_state")}
        return {**own, "episode_keys": self._keys, "blocks_played": self._blocks}

    @property
    def metrics(self) -> tuple[str, ...]:
        given = self.task.metrics if self.task else ()
        return (self.foreseen or ()) if given is None else given

    def first_state(self, keys: Array) -> Array:
        if self.task is None:
            return self.task_state
        state = self.task.start(keys, np.zeros(len(keys), np.int64))
        self._watch.check(state)
        return state

    def reset(self, worlds: Array, keys: Array, first_state: Array) -> None:
        self._keys[worlds] = keys
        self._blocks[worlds] = 0
        self.asked = {}
        if task := self.task:
            rows.start_task(self._state, self.task_state, task.state.seen, worlds, first_state)
            if self.foreseen is None and len(worlds):
                self.foreseen = self._foresee(task, self._facts(worlds[:1]))

    def _foresee(self, task: TaskCalls, facts: Facts) -> tuple[str, ...]:
        """So that `info` has a step's keys after a reset, as Minari needs. A real block reports any fault."""
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            resting = np.zeros((1, action_size(self._config) + task.controls.size))
            rows.play(self._config, facts[0], resting, 1.0, None)
            task.set_controls(facts, resting)
            return checked_metrics("", task.outcome(facts).metrics)
        return ()

    def _facts(self, worlds: Array) -> Facts:
        known = np.empty((len(worlds), self._columns.size))
        rows.begin(self._known, self._crowd.velocities, self.task_state, worlds, known)
        if len(worlds) == len(self._keys):
            return known, self._keys, self._blocks
        return known, self._keys[worlds], self._blocks[worlds]

    def _completed(self, worlds: Array, actions: Array) -> Array:
        """With the antennas that the search places."""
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
        walk_all(params(self._config), self._state.streams[worlds], crowd, delays, users, self._floor)
        return users

    def play(self, worlds: Array, actions: Array, ends: Array | None) -> tuple[Array, Array, Array | None]:
        """The arguments of `finish`. It changes nothing in the worlds.

        If users walk on, `ends` are where a mobility model written in Python takes them in this block.
        """
        config = self._config
        task = self.task
        asked = self.asked
        self.asked = {}
        actions = actions if len(worlds) == len(actions) else actions[worlds]
        facts = self._facts(worlds)
        whole = self._completed(worlds, actions) if self._searches else actions
        walk = None if ends is None else functools.partial(self._walked, worlds, ends)
        factors = send(config, facts, whole, walk, asked.get("delay_share", 1.0))
        if task and task.controls.size:
            if "by_rule" in asked:
                luck = Luck(self._keys[worlds], self._blocks[worlds])
                actions = rule_controls(config, self._state.observations[worlds], whole, luck)
                rule_users.note(rule_users.BY_WRAPPER)
            task.set_controls(facts, actions)
        if task is None:
            return facts[0], facts[0], factors
        earned = task.step(facts)
        self._watch.check(earned)
        return facts[0], earned, factors

    def finish(self, worlds: Array, played: Array, earned: Array, factors: Array | None) -> Array:
        """Move on to the next block, and return the results."""
        metrics = earned.shape[1] - 1 - self.task_state.shape[1] if self.task else 0
        results = np.zeros((RESULTS + metrics, len(self._keys)))
        rows.finish(*self._kept, worlds, played, earned, results, self._floor)
        if factors is not None:
            self.factors[worlds] = factors
        if self.modelled_rates.size:
            self.modelled_rates[worlds] = self._columns.get(played, "rates")
        return results
