"""Keeps each finished job as a file, so that a sweep, a benchmark or `reproduce` can go on after a stop."""

import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pass_gym._base.files import read_versioned_json, writable_folder, write_json
from pass_gym._base.terminal import say
from pass_gym._evaluation.jobs.running import run_jobs

FORMAT_VERSION = 1


class Point(NamedTuple):
    """A job, and how its result is kept."""

    job: Callable[[], Any]
    key: Any
    """All that the result depends on, as JSON values. Its digest names the file. None: it is not kept."""
    pack: Callable[[Any], dict[str, Any]]
    unpack: Callable[[dict[str, Any]], Any]
    """It returns None, or raises, if the content is damaged."""
    prefix: str = ""


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


def _stored(point: Point, path: Path) -> Any:
    try:
        return point.unpack(read_versioned_json(path, FORMAT_VERSION))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def finish(
    points: Sequence[Point],
    folder: Path,
    label: str,
    workers: int | None,
    scheduler: str | None,
    verbose: bool,
) -> list[Any]:
    """Every job's result. Only those run that `folder` does not hold yet."""
    kept = writable_folder(folder / "points")
    paths = [kept / f"{point.prefix}{digest(point.key)}.json" for point in points]
    results = [_stored(point, path) for point, path in zip(points, paths, strict=True)]
    waiting = [index for index, result in enumerate(results) if result is None]
    if verbose and len(waiting) < len(points):
        say(f"{len(points) - len(waiting)} of {len(points)} jobs are already done.")
    for place, result in run_jobs(
        [points[index].job for index in waiting], label, workers, scheduler, verbose
    ):
        results[index := waiting[place]] = result
        if points[index].key is not None:
            write_json(paths[index], {"format_version": FORMAT_VERSION, **points[index].pack(result)})
    return results
