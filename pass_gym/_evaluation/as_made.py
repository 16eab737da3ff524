"""The policies of a sweep or a benchmark. Each room plays its policy as it was when it was made."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._evaluation.identity import identify
from pass_gym._evaluation.jobs.running import ChildOnly
from pass_gym._evaluation.jobs.snapshot import Snapshot, state_digest
from pass_gym._evaluation.plan import Job


class PolicyInRoom:
    """The jobs of one run of one policy in one room. Make it before the next room's policies are made."""

    def __init__(self, jobs: list[Job]) -> None:
        first = jobs[0]
        self.jobs = jobs
        self.name = first.name or "the references"
        self.room = identify(first.config)
        self.policy = identify(first.policy)
        self.has_users_code = self.room.has_users_code or self.policy.has_users_code
        self.has_changed = False
        try:
            self._snapshot: Snapshot | None = Snapshot(first)
        except Exception:  # it cannot be pickled, which matters only if it changes
            self._snapshot = None
        self._state = state_digest(first)

    def settle(self) -> None:
        """Call it once all rooms have their policies, since making one may change another."""
        self.has_changed = state_digest(self.jobs[0]) != self._state
        if not self.has_changed:
            self._snapshot = None
        elif self._snapshot is None or not self._snapshot.is_whole:
            raise InputError(
                f"Policy {self.name!r} changed when make_policies was called again, and no copy of it could "
                "be kept. Give each policy its own network and values, as with copy.deepcopy."
            )

    def call(self, function: Callable[[Job], Any], job: Job) -> Callable[[], Any]:
        """What calls the function with that one of the jobs, whose policy is as it was made."""
        if self.has_changed:
            return ChildOnly(_on_the_copy, function, self._snapshot, job.seeds)
        return functools.partial(function, job)


def _on_the_copy(function: Callable[[Job], Any], snapshot: Snapshot, seeds: range) -> Any:
    return function(dataclasses.replace(snapshot.open(), seeds=seeds))


def by_policy(jobs: list[Job]) -> list[PolicyInRoom]:
    """In the order of the jobs, among which those of one policy follow each other."""
    groups: dict[tuple[Any, ...], list[Job]] = {}
    for job in jobs:
        groups.setdefault((job.name, job.run), []).append(job)
    return [PolicyInRoom(group) for group in groups.values()]
