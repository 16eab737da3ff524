"""Keeps the finished episodes of a sweep or a benchmark, and decides which of them may be used again.

Those of pass-gym's own policies and settings are, if nothing has changed. With any code of the user's, only
the user knows that, and says so with `resume=True`.
"""

import collections
import dataclasses
import functools
import importlib.metadata
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pass_gym._base.files import spares
from pass_gym._base.kernel_cache import processor
from pass_gym._base.sources import AS_IMPORTED, package_digest
from pass_gym._base.terminal import alert, say
from pass_gym._evaluation.as_made import PolicyInRoom
from pass_gym._evaluation.jobs.points import digest, points_folder, read_point, write_point
from pass_gym._evaluation.jobs.running import run_jobs
from pass_gym._evaluation.plan import Job
from pass_gym._evaluation.results.comparison import Row

_PREFIX = "played-"
"""The files of 0.4.0 and earlier have other names, and do not say enough of what was played."""
_LIBRARIES = ("gymnasium", "numpy", "numba", "scipy", "torch")
_NOT_COMPARED = ("decision_ms", "moving_share", "travel_m", "energy_j")
_TOLERANCE = 1e-4
_TOLERANCE_ON_ANOTHER_CPU = 0.02
"""Its rounding can break a search's near tie the other way, which changes an episode a little."""

Point = dict[str, Any]
"""A job's `rows`, with the `package` and the `processor` that played them."""
Run = Callable[[list[Callable[[], Any]], str], Any]


def _play(job: Job) -> Point:
    return {"rows": job(), "package": AS_IMPORTED, "processor": processor()}


def _repeats(point: Point, job: Job) -> bool:
    """Whether the job's first episode still gives what was kept."""
    tolerance = _TOLERANCE if point["processor"] == processor() else _TOLERANCE_ON_ANOTHER_CPU
    (alone,) = dataclasses.replace(job, seeds=job.seeds[:1])()
    if _is_close(alone, point["rows"][0], tolerance):
        return True
    # A policy may draw or round differently in a batch, which is how this episode was played.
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


class _Shelf:
    """The files of one policy in one room.

    Attributes:
        points: Those of its jobs that may be used, by the job's index.
        outdated: How many of its jobs were played with another policy of this name, or other software.
    """

    def __init__(self, policy: PolicyInRoom, folder: Path, name: str, package: str | None) -> None:
        self.policy = policy
        self.points: dict[int, Point] = {}
        self.outdated = 0
        self._folder = folder
        self._stem = f"{_PREFIX}{name}-"
        self._made_with = {"policy": policy.policy.digest, "libraries": _library_versions()}
        self._must_clear = False
        for index, job in enumerate(policy.jobs):
            point = read_point(self._path(job))
            if point is None or point.get("digest") != digest(point.get("rows")):
                continue
            if point.get("package") == package and point.get("made_with") == self._made_with:
                self.points[index] = point
            else:
                self.outdated += 1

    def _path(self, job: Job) -> Path:
        return self._folder / f"{self._stem}{digest(list(job.seeds))}.json"

    def start_anew(self) -> None:
        """The old files go once there is a new one, so that the folder never holds a mix of the two."""
        self.points = {}
        self._must_clear = True

    def keep(self, index: int, point: Point) -> None:
        if self._must_clear:
            for path in self._folder.glob(f"{self._stem}*.json"):
                for one in path, *spares(path):
                    one.unlink(missing_ok=True)
            self._must_clear = False
        self.points[index] = point
        about = {"made_with": self._made_with, "digest": digest(point["rows"])}
        write_point(self._path(self.policy.jobs[index]), {**about, **point})


def _shelves(policies: list[PolicyInRoom], folder: Path) -> list[_Shelf]:
    # If pass-gym was edited since it was imported, nobody knows which source this process runs.
    package = AS_IMPORTED if package_digest() == AS_IMPORTED else None
    counts = collections.Counter[str]()
    shelves = []
    for policy in policies:
        job = policy.jobs[0]
        place = digest([policy.room.digest, job.name, job.run, job.steps, job.effort])
        counts[place] += 1  # two rooms may differ only in functions of the same name
        shelves.append(_Shelf(policy, folder, digest([place, counts[place]]), package))
    return shelves


def _names(shelves: list[_Shelf]) -> str:
    return ", ".join(dict.fromkeys(shelf.policy.name for shelf in shelves))


def _drop_users_episodes(shelves: list[_Shelf], folder: Path) -> None:
    if kept := [shelf for shelf in shelves if shelf.points]:
        alert(
            f"Playing {_names(kept)} again, because pass-gym cannot tell whether your code has changed. If "
            f"it has not, resume=True (--resume) keeps the episodes in {folder}."
        )
    for shelf in shelves:
        shelf.start_anew()


def _check_users_episodes(shelves: list[_Shelf], run: Run) -> None:
    kept = [shelf for shelf in shelves if shelf.points]
    checks = []
    for shelf in kept:
        index = min(shelf.points)
        check = functools.partial(_repeats, shelf.points[index])
        checks.append(shelf.policy.call(check, shelf.policy.jobs[index]))
    changed = {kept[index].policy.name for index, repeats in run(checks, "Checking") if not repeats}
    differing = [shelf for shelf in shelves if shelf.policy.name in changed]
    if differing:
        alert(f"A kept episode of {_names(differing)} now gives another result, so all are played anew.")
    for shelf in shelves:
        if shelf in differing or not shelf.points:  # files of other seeds have not been checked
            shelf.start_anew()


def _say_what_is_not_used(shelves: list[_Shelf], folder: Path, resume: bool) -> None:
    if outdated := [shelf for shelf in shelves if shelf.outdated]:
        alert(f"Playing {_names(outdated)} again: the policy, pass-gym or one of its libraries has changed.")
        return
    if any(shelf.points for shelf in shelves):
        return
    files = [file for file in folder.glob("*.json") if file.is_file()]
    if not any(file.name.startswith(_PREFIX) for file in files):
        if any(b'"rows"' in file.read_bytes() for file in files):
            alert(
                f"An earlier release wrote {folder}, and did not record enough of what played. Those files "
                "stay as they are, and the episodes are played again."
            )
    elif resume:
        alert(f"The episodes in {folder} are of other names, settings or seeds, so none of them is used.")


def play_all(
    policies: list[PolicyInRoom],
    out: Path | None,
    resume: bool,
    workers: int | None,
    scheduler: str | None,
    verbose: bool,
) -> list[list[Row]]:
    """The rows of each job."""
    run = functools.partial(run_jobs, workers=workers, scheduler=scheduler, progress=verbose)
    if out is None:
        calls = [policy.call(_play, job) for policy in policies for job in policy.jobs]
        played = dict(run(calls, "Episodes"))
        return [played[index]["rows"] for index in range(len(calls))]

    folder = points_folder(out)
    shelves = _shelves(policies, folder)
    _say_what_is_not_used(shelves, folder, resume)
    with_users_code = [shelf for shelf in shelves if shelf.policy.has_users_code]
    if resume:
        _check_users_episodes(with_users_code, run)
    else:
        _drop_users_episodes(with_users_code, folder)

    places = [(shelf, index) for shelf in shelves for index in range(len(shelf.policy.jobs))]
    waiting = [(shelf, index) for shelf, index in places if index not in shelf.points]
    if verbose and len(waiting) < len(places):
        say(f"{len(places) - len(waiting)} of {len(places)} jobs are already done.")
    calls = [shelf.policy.call(_play, shelf.policy.jobs[index]) for shelf, index in waiting]
    for at, point in run(calls, "Episodes"):
        shelf, index = waiting[at]
        shelf.keep(index, point)
    points = [shelf.points[index] for shelf, index in places]
    if any(point["package"] != AS_IMPORTED for point in points):
        alert("Some episodes were played by workers with another pass-gym than this program's.")
    return [point["rows"] for point in points]
