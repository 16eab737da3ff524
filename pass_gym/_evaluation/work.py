"""The jobs of a sweep or a benchmark: each plays its policy as it was made, and is kept under its content."""

import dataclasses
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._base.terminal import alert, say
from pass_gym._evaluation.jobs.children import in_a_child
from pass_gym._evaluation.jobs.fingerprint import Fingerprint
from pass_gym._evaluation.jobs.points import Point, digest, finish
from pass_gym._evaluation.jobs.running import run_jobs
from pass_gym._evaluation.jobs.sealed import Sealed
from pass_gym._evaluation.jobs.sources import AS_IMPORTED, library_digest, own_digest
from pass_gym._evaluation.plan import Job
from pass_gym._evaluation.results.comparison import Row

_PREFIX = "episodes-"
"""Up to 0.3.0 the files had none, and were named after 50 steps of play."""


@dataclasses.dataclass(frozen=True)
class _Replay:
    """A job whose policy has changed since it was sealed."""

    sealed: Sealed
    seeds: range
    home: int | None

    def __call__(self) -> list[Row]:
        if self.home == os.getpid():
            return list(in_a_child(dataclasses.replace(self, home=None)))
        return list(dataclasses.replace(self.sealed.open(), seeds=self.seeds)())


class Entrant:
    """The jobs of one run of one policy in one room, and what that policy holds now."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs, self.content = jobs, self._content(jobs[0])
        self.calls: list[Callable[[], list[Row]]] = list(jobs)
        self.changed = False
        try:
            self._sealed: Sealed | None = Sealed(jobs[0], self.content)
        except Exception:  # it cannot be pickled, which matters only if it changes
            self._sealed = None

    @staticmethod
    def _content(job: Job) -> Fingerprint:
        return Fingerprint((job.config, job.policy))

    def settle(self) -> None:
        """Call it once all rooms have their policies, since making one may change another."""
        sealed, self._sealed = self._sealed, None
        if self._content(self.jobs[0]).digest == self.content.digest:
            return
        if sealed is None or not sealed.whole:
            raise InputError(
                f"Policy {self.jobs[0].name!r} changed when make_policies was called again, and no copy "
                "of it could be kept. Give each policy its own network and values, as with copy.deepcopy."
            )
        self.changed = True
        self.calls = [_Replay(sealed, job.seeds, os.getpid()) for job in self.jobs]

    def points(self, version: list[str]) -> list[Point]:
        libraries = {name: library_digest(name) for name in sorted(self.content.libraries)}
        points = []
        for job, call in zip(self.jobs, self.calls, strict=True):
            what = [self.content.digest, job.name, job.run, list(job.seeds), job.steps, job.effort]
            key = None if self.content.doubts else [version, libraries, *what]
            points.append(Point(call, key, _pack, _unpack, _PREFIX))
        return points


def entrants_of(jobs: list[Job]) -> list[Entrant]:
    """In the order of the jobs, among which those of one policy follow each other."""
    groups: dict[tuple[Any, ...], list[Job]] = {}
    for job in jobs:
        groups.setdefault((job.name, job.run), []).append(job)
    return [Entrant(group) for group in groups.values()]


def _pack(rows: list[Row]) -> dict[str, Any]:
    return {"digest": digest(rows), "rows": rows}


def _unpack(content: dict[str, Any]) -> list[Row] | None:
    return content["rows"] if content["digest"] == digest(content["rows"]) else None


def _has_only_older_points(folder: Path) -> bool:
    files = list((folder / "points").glob("*.json"))
    return not any(file.name.startswith(_PREFIX) for file in files) and any(
        b'"rows"' in file.read_bytes() for file in files if file.is_file()
    )


def play_all(
    entrants: list[Entrant], folder: Path | None, workers: int | None, scheduler: str | None, verbose: bool
) -> list[list[Row]]:
    """The rows of each job."""
    if folder is None:
        calls = [call for entrant in entrants for call in entrant.calls]
        return [rows for _, rows in sorted(run_jobs(calls, "Episodes", workers, scheduler, verbose))]
    if _has_only_older_points(folder):
        alert(
            f"An earlier release wrote {folder / 'points'}, and did not record which policies played. Those "
            "files stay as they are, and the episodes are played again."
        )
    unknown = {one.jobs[0].name: one.content.doubts[0] for one in entrants if one.content.doubts}
    for name, doubt in unknown.items() if verbose else ():
        say(f"The episodes of {name or 'the references'} are not kept for another call: {doubt}.")
    version = [sys.implementation.cache_tag, AS_IMPORTED, own_digest()]
    points = [point for entrant in entrants for point in entrant.points(version)]
    return finish(points, folder, "Episodes", workers, scheduler, verbose)
