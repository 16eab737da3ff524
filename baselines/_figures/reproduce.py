"""Runs the experiments. Every finished job is a file, so a run that was stopped loses little."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.checks import InputError, choice, integer
from pass_gym._base.files import writable_folder
from pass_gym._base.sources import AS_IMPORTED
from pass_gym._base.terminal import say
from pass_gym._evaluation import series
from pass_gym._evaluation.jobs import run_jobs
from pass_gym._migrations import files as migrations
from pass_gym._settings.config import Config, describe
from pass_gym._version import __version__
from pass_gym.baselines._figures import drawing, experiments, measures
from pass_gym.baselines._figures.experiments import EXPERIMENTS, Experiment, Point, Samples

NAMES = (*EXPERIMENTS, drawing.NAME)
Values = dict[str, list[float]]


@dataclasses.dataclass(frozen=True)
class _Job:
    measure: Any
    config: Config
    seeds: range
    arguments: tuple[int, ...]

    def __call__(self) -> Values:
        draws = [self.measure(self.config, seed, *self.arguments) for seed in self.seeds]
        return {scheme: [draw[scheme] for draw in draws] for scheme in draws[0]}

    def about(self) -> dict[str, Any]:
        """All that the values depend on."""
        return {
            "format_version": series.FORMAT_VERSION,
            "pass_gym": __version__,
            "measure": self.measure.__name__,
            "config": describe(self.config),
            "seeds": [self.seeds.start, self.seeds.stop],
            "arguments": list(self.arguments),
        }

    def file_name(self) -> str:
        return f"{series.digest(self.about())}.json"

    def is_whole(self, values: Any) -> bool:
        try:
            shapes = {np.asarray(row, float).shape for row in values.values()}
        except (ValueError, TypeError, AttributeError):
            return False
        return shapes == {(len(self.seeds),)}


def _finish(jobs: list[_Job], out: Path, workers: int | None, scheduler: str | None) -> dict[_Job, Values]:
    """Every job's values. Only those run that the folder does not hold yet."""
    folder = series.points_folder(out)
    done = {}
    older = 0
    for job in jobs:
        point = series.read_point(folder / job.file_name()) or {}
        if point.get("package") != AS_IMPORTED:
            point = migrations.earlier_point(folder, job.about(), series.digest, series.read_point)
            older += job.is_whole(point.get("values"))
        if job.is_whole(point.get("values")):
            done[job] = point["values"]
    if done:
        say(f"{len(done)} of {len(jobs)} jobs are already done.")
    if older:
        say(f"An earlier release did {older} of them. To compute those again, choose another --out.")
    waiting = [job for job in jobs if job not in done]
    for index, values in run_jobs(waiting, "Experiments", workers, scheduler, True):
        job = waiting[index]
        done[job] = values
        series.write_point(
            folder / job.file_name(), {**job.about(), "package": AS_IMPORTED, "values": values}
        )
    return done


def _jobs(experiment: Experiment, point: Point, seeds: range, realisations: int) -> list[_Job]:
    size = experiment.draws_per_job
    arguments = (realisations,) if experiment.measure is measures.ergodic else ()
    return [
        _Job(experiment.measure, point.config, seeds[at : at + size], arguments)
        for at in range(0, len(seeds), size)
    ]


def reproduce(
    names: Sequence[str],
    config: Config,
    out: Path,
    *,
    quick: bool = False,
    draws: int | None = None,
    realisations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Each experiment changes in `config` only what it sweeps or is about. Users stand still."""
    if config.task is not None:
        raise InputError("`reproduce` makes the paper's figures, and takes no task. Use `sweep` for one.")
    for name in "clutter", "antenna_error", "index_error", "position_delay":
        if getattr(config, name):
            raise InputError(
                f"`reproduce` makes the paper's figures, and takes no {name}. Use `sweep` for it."
            )
    asked = bool(names)
    names = [choice("experiment", name, NAMES) for name in names or NAMES]
    config = dataclasses.replace(config, mobility="static")
    seed = integer("seed", seed, 0)
    count = (
        (20 if quick else 100) if realisations is None else integer("realisations", realisations, 1, 10_000)
    )
    for name in dict.fromkeys(names):
        if reason := (drawing.objection if name == drawing.NAME else EXPERIMENTS[name].objection)(config):
            if asked:
                raise InputError(f"{name} cannot run with these settings: {reason}")
            say(f"Leaving out {name}: {reason}")
            names.remove(name)
    plan: dict[str, dict[Point, list[_Job]]] = {}
    for name, experiment in EXPERIMENTS.items():
        if name in names:
            own = experiment.quick_draws if quick else experiment.draws
            seeds = range(seed, seed + (own if draws is None else integer("draws", draws, 2, 1_000_000)))
            try:
                plan[name] = {
                    point: _jobs(experiment, point, seeds, count) for point in experiment.points(config)
                }
            except InputError as error:
                raise InputError(f"{name} cannot run with these settings: {error}") from None
    jobs = list(dict.fromkeys(job for parts in plan.values() for jobs in parts.values() for job in jobs))
    done = _finish(jobs, writable_folder(out), workers, scheduler)

    for name, by_point in plan.items():
        samples: Samples = {}
        for point, parts in by_point.items():
            merged = {
                scheme: np.concatenate([done[job][scheme] for job in parts]) for scheme in done[parts[0]]
            }
            samples[point.panel, point.x] = merged
        drawing.write_curves(out / name, EXPERIMENTS[name], samples, config.objective == "sum-rate")
        if config == Config(mobility="static"):  # the paper's claims are about its own settings
            experiments.write(out / name, samples)
    if drawing.NAME in names:
        drawing.write_top_views(out / drawing.NAME, config, seed)
