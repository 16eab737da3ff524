"""The jobs of a sweep or a benchmark, whose finished episodes are kept and may be used again.

Those of pass-gym's own policies and settings are, if nothing has changed. With any code of the user's, only
the user knows that, and says so with `resume=True`.
"""

import collections
import dataclasses
import functools
import hashlib
import importlib.metadata
import itertools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from pass_gym._base.compiled import processor
from pass_gym._base.files import Json, read_versioned_json, writable_folder, write_json
from pass_gym._base.sources import AS_IMPORTED, package_digest
from pass_gym._base.terminal import alert, say
from pass_gym._evaluation.identity import identify
from pass_gym._evaluation.jobs import run_jobs
from pass_gym._evaluation.packing import Frozen
from pass_gym._evaluation.plan import Job
from pass_gym._results.notes import Row

_OURS = "ours-"
_USERS = "yours-"
"""The starts of the files' names."""
_LIBRARIES = ("gymnasium", "numpy", "numba", "scipy", "torch")
_NOT_COMPARED = ("decision_ms", "moving_share", "travel_m", "energy_j")
_TOLERANCE = 1e-4
_TOLERANCE_ON_ANOTHER_CPU = 0.02
"""Another CPU's rounding can break a search's near tie the other way, which changes an episode a little."""

Point = dict[str, Any]
"""A job's `rows`, with the `package` and the `processor` that played them."""


class _Entry(NamedTuple):
    job: Job
    stem: str
    """It names all that is known of the policy and the room."""

    @property
    def file_name(self) -> str:
        return f"{self.stem}-{digest(list(self.job.seeds))}.json"

    @property
    def has_users_code(self) -> bool:
        return self.stem.startswith(_USERS)


class Series:
    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._counts = collections.Counter[str]()
        self._payloads: dict[bytes, bytes] = {}

    def add(self, jobs: list[Job]) -> None:
        """Call it before the next room's policies are made. It freezes the user's, also in `jobs`."""
        first = len(self._entries)
        for _, group in itertools.groupby(jobs, lambda job: (job.name, job.run)):
            own = list(group)
            job = own[0]
            room = identify(job.room)
            policy = identify(job.player)
            key = digest([room.digest, policy.digest, job.name, job.run, _library_versions()])
            self._counts[key] += 1  # two rooms may differ only in functions of the same name
            start = _USERS if room.has_users_code or policy.has_users_code else _OURS
            if start == _USERS and job.player is not None:
                frozen = Frozen(job.player, self._payloads)
                own = [dataclasses.replace(one, player=frozen) for one in own]
            self._entries += [_Entry(one, start + digest([key, self._counts[key]])) for one in own]
        jobs[:] = [entry.job for entry in self._entries[first:]]

    def play(
        self, out: Path | None, resume: bool, workers: int | None, scheduler: str | None, verbose: bool
    ) -> list[list[Row]]:
        """The rows of each job."""
        run = functools.partial(run_jobs, workers=workers, scheduler=scheduler, progress=verbose)
        entries = self._entries
        folder = None if out is None else points_folder(out)
        points = {} if folder is None else self._usable(folder, resume, run)
        waiting = [index for index in range(len(entries)) if index not in points]
        if verbose and points:
            say(f"{len(points)} of {len(entries)} jobs are already done.")

        # Unchecked episodes of the user's code go once there is a new one, so that no folder holds a mix.
        used = {entries[index].file_name for index in points}
        stale = [path for path in folder.glob(f"{_USERS}*.json") if path.name not in used] if folder else []
        for at, point in run([functools.partial(_play, entries[index].job) for index in waiting], "Episodes"):
            entry = entries[waiting[at]]
            points[waiting[at]] = point
            while entry.has_users_code and stale:
                stale.pop().unlink(missing_ok=True)
            if folder is not None:
                write_point(folder / entry.file_name, {"digest": digest(point["rows"]), **point})
        for point in points.values():
            if point["package"] != AS_IMPORTED:
                point["rows"][0].setdefault("_notes", []).append("A worker with another pass-gym played it.")
        return [points[index]["rows"] for index in range(len(entries))]

    def _usable(self, folder: Path, resume: bool, run: Callable[..., Any]) -> dict[int, Point]:
        """The kept points that may be used, by the index of their job."""
        entries = self._entries
        # If pass-gym was edited since it was imported, nobody knows which source this process runs.
        package = AS_IMPORTED if package_digest() == AS_IMPORTED else None
        points = {}
        for index, entry in enumerate(entries):
            point = read_point(folder / entry.file_name)
            if point and point.get("package") == package and point.get("digest") == digest(point.get("rows")):
                points[index] = point
        if not points and any(folder.glob("*.json")):
            alert(
                f"The episodes in {folder} are of other policies, settings, seeds or software. None is used."
            )

        firsts: dict[str, int] = {}
        for index in points:
            if entries[index].has_users_code:
                firsts.setdefault(entries[index].stem, index)
        names = {index: entries[index].job.name for index in firsts.values()}
        if names and not resume:
            listed = ", ".join(dict.fromkeys(names.values()))
            alert(
                f"Playing {listed} again, because pass-gym cannot tell whether your code has changed. If it "
                f"has not, resume=True (--resume) keeps the episodes in {folder}."
            )
            return {index: point for index, point in points.items() if not entries[index].has_users_code}
        checks = [functools.partial(_repeats, entries[index].job, points[index]) for index in names]
        for at, repeats in run(checks, "Checking"):
            if not repeats:
                name = list(names.values())[at]
                alert(f"A kept episode of {name} now gives another result, so everything is played anew.")
                return {}
        return points


def _play(job: Job) -> Point:
    return {"rows": job(), "package": AS_IMPORTED, "processor": processor()}


def _repeats(job: Job, point: Point) -> bool:
    """Whether the job's first episode still gives what was kept."""
    tolerance = _TOLERANCE if point["processor"] == processor() else _TOLERANCE_ON_ANOTHER_CPU
    alone = dataclasses.replace(job, seeds=job.seeds[:1])()[0]
    if _is_close(alone, point["rows"][0], tolerance):
        return True
    # A policy may draw or round differently in a batch, in which this episode may have been played.
    return len(job.seeds) > 1 and _is_close(job()[0], point["rows"][0], tolerance)


def _is_close(row: Row, kept: Row, tolerance: float) -> bool:
    if row.keys() != kept.keys():
        return False
    figures = [key for key in row if isinstance(row[key], float) and key not in _NOT_COMPARED]
    return all(math.isclose(row[key], kept[key] or 0.0, rel_tol=tolerance) for key in figures)


@functools.cache
def _library_versions() -> dict[str, str | None]:
    versions: dict[str, str | None] = {}
    for name in _LIBRARIES:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = None
    return versions


# A finished point: the file in which a sweep, a benchmark or `reproduce` keeps the result of one job.

FORMAT_VERSION = 1


def digest(content: object) -> str:
    """Return a short digest of JSON values."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


def points_folder(out: Path) -> Path:
    return writable_folder(out / "points")


def read_point(path: Path) -> dict[str, Any] | None:
    """Read a finished point. Return None if it is missing or damaged, since its job can be done again."""
    try:
        return read_versioned_json(path, FORMAT_VERSION)
    except (OSError, ValueError):
        return None


def write_point(path: Path, content: Json) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, **content})
