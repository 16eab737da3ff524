"""A comparison before it is played: checked, and cut into jobs."""

import functools
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from pass_gym._base.checks import InputError, integer
from pass_gym._envs.action import action_size
from pass_gym._envs.single import PassEnv
from pass_gym._evaluation.playing.actors import check_names
from pass_gym._evaluation.playing.arena import Arena
from pass_gym._evaluation.playing.entering import is_built_on_ours, playable
from pass_gym._evaluation.playing.episodes import (
    LOOSE_BOUND,
    config_for,
    has_bounds,
    policy_rows,
    portions,
    reference_rows,
)
from pass_gym._evaluation.playing.isolation import with_own_generators
from pass_gym._evaluation.playing.mismatches import owner_of
from pass_gym._evaluation.playing.wrapped import Wrapped
from pass_gym._evaluation.results.comparison import Comparison, Row, may_be_learner, reward_cautions
from pass_gym._evaluation.training_runs import Origin, check_row
from pass_gym._physics.fixed_arrays import CENTRALIZED, DISTRIBUTED
from pass_gym._physics.functions import Functions
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._settings.config import Config, calls_python, without_task
from pass_gym._traces.trace import Trace

TIGHT_BOUND = "tight-bound"
MAX_EPISODES = 100_000
_REPEATED_BLOCKS = 20


@dataclass(frozen=True)
class Job:
    """Some episodes of one policy or, if that is None, of the references."""

    config: Config
    name: str | None
    run: int | None
    policy: Any
    seeds: range
    steps: int
    effort: int | None

    def __call__(self) -> list[Row]:
        return with_own_generators(self.config, self.policy, self.seeds[0], self._rows)

    @property
    def weights(self) -> str | None:
        """The name of what `agents.load` opened, if it made the policy."""
        return getattr(
            self.policy.policy if isinstance(self.policy, Wrapped) else self.policy, "_weights_name", None
        )

    def marks(self) -> dict[str, int]:
        """What sets its rows apart from the others."""
        config = self.config
        policy = self.policy.policy if isinstance(self.policy, Wrapped) else self.policy
        policy = owner_of(policy)
        origin = getattr(policy, "_origin", None)
        marks = {
            "own_layout": config_for(config, self.policy).initial_layout != config.initial_layout,
            "users_wrappers": isinstance(self.policy, Wrapped) and self.policy._has_users_wrappers,
            "fitted_to_trace": getattr(policy, "_fitted_to_users", False) and _is_whole_trace(config),
            "unfinished": isinstance(origin, Origin) and origin.is_unfinished,
            "own_effort": _unused_effort(policy, self.effort),
        }
        return {name: int(value) for name, value in marks.items() if value}

    @property
    def is_renamed(self) -> bool:
        """Whether one of our baselines plays, under a name by which a table would take it for a learner."""
        is_baseline = type(self.policy).__module__.startswith("pass_gym.baselines.")
        return is_baseline and self.run is None and may_be_learner(self.name or "")

    def _rows(self) -> list[Row]:
        if self.name is None:
            return [row for seed in self.seeds for row in reference_rows(self.config, seed, self.steps)]
        rows = policy_rows(self.config, self.name, self.policy, self.seeds, self.steps, self.effort)
        return rows if self.run is None else [{**row, "run": self.run} for row in rows]


@functools.lru_cache(maxsize=8)
def _is_whole_trace(config: Config) -> bool:
    """Whether the users are recorded, and no other part of the recording is there to fit a policy to."""
    return isinstance(config.mobility, Trace) and config.mobility._rest(config.num_users) is None


def _unused_effort(policy: Any, effort: int | None) -> int | None:
    """The search effort that a policy of ours was given, if it does not play with that."""
    if not is_built_on_ours(policy) or policy._has_foreign_model or not policy._uses_search:
        return None
    return None if policy._search.effort in (SEARCH_EFFORT, effort) else int(policy._search.effort)


def _yardstick(jobs: list[Job]) -> str | None:
    """The name of the row that `best-fixed` plays."""
    return next((job.name for job in jobs if getattr(job.policy, "_is_yardstick", False)), None)


def _check_repeats(config: Config, seed: int, steps: int) -> None:
    """That the config's functions keep no state that an episode's copy of them would share."""

    def rewards() -> list[float]:
        env = PassEnv(without_task(config))
        env.reset(seed=seed)
        resting = np.zeros(action_size(config))
        return [env.step(resting)[1] for _ in range(min(steps, _REPEATED_BLOCKS))]

    first, second = (with_own_generators(config, None, seed, rewards) for _ in range(2))
    if not np.allclose(first, second, rtol=1e-6, atol=0):
        names = [name for name in Functions._fields if callable(getattr(config, name))]
        raise InputError(
            f"The config's {' or '.join(names)} gives other values when the same episode is played again. "
            "Take all randomness from rng, and keep any state on an object with __call__, of which each "
            "episode gets its own copy."
        )


def _runs(name: str, entry: Any, arena: Arena) -> list[tuple[int | None, Any]]:
    if not isinstance(entry, list | tuple):
        return [(None, playable(name, entry, arena))]
    if not entry:
        raise InputError(f"Policy {name!r} is an empty list. Give one policy for each training seed.")
    runs = [playable(name, policy, arena) for policy in entry]
    check_row([run.policy if isinstance(run, Wrapped) else run for run in runs])
    if len(set(map(id, entry))) < len(entry):
        raise InputError(
            f"Policy {name!r} lists one object as several runs, which would make its interval too narrow. "
            "Give one policy for each training seed."
        )
    return list(enumerate(runs))


class Plan:
    """The arguments are those of `compare`, with policies in the place of any words."""

    def __init__(
        self,
        policies: Mapping[str, Any],
        arena: Arena,
        episodes: int,
        seed: int,
        against: str | None,
        references: bool,
        search_effort: int | None,
    ) -> None:
        check_names(policies)
        config = arena.config
        for name in policies:
            if references and name in (CENTRALIZED, DISTRIBUTED, LOOSE_BOUND, TIGHT_BOUND):
                raise InputError(f"{name!r} is the name of a reference row. Give the policy another.")
        if against is not None and against not in policies:
            raise InputError(f"against={against!r} is not among the policies: {', '.join(policies)}.")
        first = integer("seed", seed, 0)
        steps = integer("steps", arena.episode_steps, 1, 1_000_000)
        seeds = range(first, first + integer("episodes", episodes, 1, MAX_EPISODES))
        effort = arena.effort(search_effort)
        self.config = config
        self._steps = steps
        self._tight_bound = references and has_bounds(config)
        self.jobs = [
            Job(config, name, run, policy, some, steps, effort)
            for name, entry in policies.items()
            for run, policy in _runs(name, entry, arena)
            for some in portions(policy, seeds)
        ]
        self.yardstick = _yardstick(self.jobs)
        fallback = "sparse-fpw" if "sparse-fpw" in policies else next(iter(policies))
        self.against = against or self.yardstick or fallback
        if calls_python(config):
            _check_repeats(config, first, steps)
        if references and config.path_model is None and config.task is None:  # the arrays know neither
            self.jobs += [Job(config, None, None, None, range(s, s + 1), steps, None) for s in seeds]

    def result(self, outcomes: Iterable[list[Row]]) -> Comparison:
        """From what each job returned, in their order."""
        rows = []
        for job, outcome in zip(self.jobs, outcomes, strict=True):
            about = {"weights": job.weights, **job.marks()} if job.weights else job.marks()
            rows += [{**row, **about} for row in outcome]
        for note in reward_cautions(rows):
            warnings.warn(note, stacklevel=3)
        bounds = _tight_bound_rows(rows) if self._tight_bound else []
        renamed = dict.fromkeys(job.name for job in self.jobs if job.name and job.is_renamed)
        return Comparison(self.config, self._steps, self.against, rows + bounds, _renamed=tuple(renamed))


def _tight_bound_rows(rows: list[Row]) -> list[Row]:
    """A tight bound belongs to a placement. These are of the best policy's, averaged over its runs."""
    rewards: dict[str, list[float]] = {}
    for row in rows:
        if row["kind"] == "policy":
            rewards.setdefault(row["policy"], []).append(row["reward"])
    best = max(rewards, key=lambda name: fmean(rewards[name]))
    bounds = dict[int, list[float]]()
    for row in rows:
        if row["policy"] == best:
            bounds.setdefault(row["seed"], []).append(row["tight_bound"])
    return [
        {"policy": TIGHT_BOUND, "seed": seed, "reward": fmean(own), "rate": fmean(own), "kind": "reference"}
        for seed, own in bounds.items()
    ]
