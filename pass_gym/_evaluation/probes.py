"""Plays the episodes of a sweep or a benchmark, and tells which finished ones can be used again."""

import dataclasses
from pathlib import Path
from typing import Any

from pass_gym._evaluation.jobs import run_jobs
from pass_gym._evaluation.plan import Job
from pass_gym._evaluation.points import Point, digest, finish
from pass_gym._evaluation.result import Row
from pass_gym._settings.config import Config, describe

_PROBE_STEPS = 50
_RESULTS_AS_IN = "0.2.0"  # change it when a release changes rewards in a way that the probe would miss


def _owner(job: Job) -> tuple[Any, ...]:
    return job.config, job.name, job.run


def first_jobs(jobs: list[Job]) -> list[Job]:
    """Of each policy and run in each room."""
    return list({_owner(job): job for job in reversed(jobs)}.values())


def _probes(jobs: list[Job], workers: int | None, scheduler: str | None, verbose: bool) -> dict[Any, Any]:
    """What each policy does at the start of its first episode.

    A name does not show that a model was trained anew, or that a function was edited. Its play does.
    """
    firsts = first_jobs(jobs)
    short = [
        dataclasses.replace(job, seeds=job.seeds[:1], steps=min(job.steps, _PROBE_STEPS)) for job in firsts
    ]
    return {
        _owner(firsts[index]): [f"{row.get(key, 0):.6g}" for row in rows for key in ("reward", "travel_m")]
        for index, rows in run_jobs(short, "Policies", workers, scheduler, verbose)
    }


def _settings(config: Config) -> dict[str, Any]:
    """Without a `path_model`, they are as 0.2.0 wrote them, so that its points are found."""
    return {name: value for name, value in describe(config).items() if name != "path_model" or value}


def _pack(rows: list[Row]) -> dict[str, Any]:
    return {"digest": digest(rows), "rows": rows}


def _unpack(content: dict[str, Any]) -> list[Row] | None:
    return content["rows"] if content["digest"] == digest(content["rows"]) else None


def play_all(
    jobs: list[Job], folder: Path | None, workers: int | None, scheduler: str | None, verbose: bool
) -> list[list[Row]]:
    """The rows of each job."""
    if folder is None:
        return [rows for _, rows in sorted(run_jobs(jobs, "Episodes", workers, scheduler, verbose))]
    probes, points = _probes(jobs, workers, scheduler, verbose), []
    for job in jobs:
        what = [job.name, job.run, probes[_owner(job)], list(job.seeds), job.steps, job.effort]
        points.append(Point(job, [_RESULTS_AS_IN, _settings(job.config), *what], _pack, _unpack))
    return finish(points, folder, "Episodes", workers, scheduler, verbose)
