"""Keeps a sweep's finished jobs as files, so that it can go on after a stop."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from pass_gym._base.files import read_versioned_json, writable_folder, write_json
from pass_gym._evaluation.jobs import resume_jobs, run_jobs
from pass_gym._evaluation.plan import Job
from pass_gym._evaluation.result import Row
from pass_gym._settings.config import describe

FORMAT_VERSION = 1
_PROBE_STEPS = 50
_RESULTS_AS_IN = "0.2.0"  # change it when a release changes rewards in a way that the probe would miss


def _owner(job: Job) -> tuple[Any, ...]:
    return job.config, job.name, job.run


def _probes(jobs: list[Job], workers: int | None, scheduler: str | None, verbose: bool) -> dict[Any, Any]:
    """What each policy does at the start of its first episode.

    A name does not show that a model was trained anew, or that a function was edited. Its play does.
    """
    firsts = list({_owner(job): job for job in reversed(jobs)}.values())
    short = [
        dataclasses.replace(job, seeds=job.seeds[:1], steps=min(job.steps, _PROBE_STEPS)) for job in firsts
    ]
    return {
        _owner(firsts[index]): [f"{row.get(key, 0):.6g}" for row in rows for key in ("reward", "travel_m")]
        for index, rows in run_jobs(short, "Policies", workers, scheduler, verbose)
    }


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


def _stored(path: Path) -> list[Row] | None:
    """None if the job has not been done, or its file is damaged."""
    try:
        content = read_versioned_json(path, FORMAT_VERSION)
        return content["rows"] if content["digest"] == _digest(content["rows"]) else None
    except (OSError, ValueError, KeyError):
        return None


def finish(
    jobs: list[Job], folder: Path | None, workers: int | None, scheduler: str | None, verbose: bool
) -> list[list[Row]]:
    """The rows of each job."""
    paths = []
    if folder is not None:
        points, probes = writable_folder(folder / "points"), _probes(jobs, workers, scheduler, verbose)
        for job in jobs:
            what = [job.name, job.run, probes[_owner(job)], list(job.seeds), job.steps, job.effort]
            paths.append(points / f"{_digest([_RESULTS_AS_IN, describe(job.config), *what])}.json")

    def keep(index: int, rows: list[Row]) -> None:
        if paths:
            write_json(
                paths[index], {"format_version": FORMAT_VERSION, "digest": _digest(rows), "rows": rows}
            )

    stored = [_stored(path) for path in paths]
    return resume_jobs(jobs, stored, keep, "Episodes", workers, scheduler, verbose)
