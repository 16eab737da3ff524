"""The public ways to compare policies on identical episodes."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pass_gym._base.checks import InputError
from pass_gym._base.files import writable_folder
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._scenarios import resolve
from pass_gym._settings.config import Config

if TYPE_CHECKING:
    from pass_gym._evaluation.results.comparison import Comparison
    from pass_gym._evaluation.results.sweep import Sweep


def compare(
    policies: Mapping[str, Any],
    config: Config | None = None,
    *,
    episodes: int = 20,
    seed: int = 0,
    steps: int = EPISODE_STEPS,
    out: str | os.PathLike[str] | None = None,
    against: str | None = None,
    references: bool = True,
    search_effort: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    verbose: bool = True,
) -> "Comparison":
    """Play every policy on the episodes seeded `seed`, `seed + 1`, ... of the plain env.

    Args:
        policies: By name: objects with `predict`, or functions from an observation to an action. An action
            of 1 + N entries is completed as in the AutoAntenna env. A policy with a `seed_episode(seed)`
            method has it called before each episode. A list of policies, one for each training seed, makes
            one row, whose intervals cover the seeds too.
        config: The scenario, by default `Config()`.
        steps: The length of an episode.
        out: A folder for `results.csv`, `results.tex`, `comparison.json` and the plot.
        against: The policy that differences are paired with: by default `sparse-fpw`, or else the first.
        references: Add rows for the fixed arrays and the bounds.
        search_effort: From 1 to 64, for every policy that uses our antenna search. None: each its own.
        workers: Processes; None uses every core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        verbose: Show a progress bar and print the table.
    """
    # Here, so that `import pass_gym` need not wait for joblib, rich and SciPy.
    from pass_gym._evaluation.jobs.running import run_jobs
    from pass_gym._evaluation.plan import Plan

    plan = Plan(policies, resolve(config, {}), episodes, seed, steps, against, references, search_effort)
    folder = None if out is None else writable_folder(out)
    done = dict(run_jobs(plan.jobs, "Episodes", workers, scheduler, verbose))
    comparison = plan.result(done[index] for index in range(len(done)))
    if folder is not None:
        comparison.save(folder)
    if verbose:
        comparison.print()
    return comparison


def check_maker(make_policies: object) -> None:
    if not callable(make_policies):
        raise InputError(
            "make_policies must be a function from a Config to a dict of policies, as in lambda config: "
            f"{{'at-rest': baselines.make_policy('at-rest', config)}}, not {make_policies!r:.60}."
        )


def sweep(
    make_policies: Callable[[Config], Mapping[str, Any]],
    setting: str,
    values: Iterable[Any],
    config: Config | None = None,
    *,
    episodes: int = 20,
    seed: int = 0,
    steps: int = EPISODE_STEPS,
    out: str | os.PathLike[str] | None = None,
    against: str | None = None,
    references: bool = False,
    search_effort: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    verbose: bool = True,
) -> "Sweep":
    """Run `compare` at each value of one setting, on the same seeds. The other arguments are `compare`'s.

    Args:
        make_policies: A function from a `Config` to the policies by name.
        setting: A field of `Config`, or one of its task's, as in `"task.needed"`.
        values: Up to 200 different values for it.
        out: A folder for `results.csv`, `results.tex`, `sweep.json` and the plot. Finished work is kept there
            too, so the same call goes on after a stop.
    """
    from pass_gym._evaluation.plan import Plan
    from pass_gym._evaluation.results.sweep import Sweep, configs_along
    from pass_gym._evaluation.work import entrants_of, play_all

    check_maker(make_policies)
    plans, entrants = [], []
    for one in configs_along(resolve(config, {}), setting, values):
        plans.append(Plan(make_policies(one), one, episodes, seed, steps, against, references, search_effort))
        entrants += entrants_of(plans[-1].jobs)
    for entrant in entrants:
        entrant.settle()
    folder = None if out is None else writable_folder(out)
    outcomes = iter(play_all(entrants, folder, workers, scheduler, verbose))
    curves = Sweep(setting, [plan.result(next(outcomes) for _ in plan.jobs) for plan in plans])
    if folder is not None:
        curves.save(folder)
    if verbose:
        curves.print()
    for note in () if verbose else curves._changing_weights():  # the table has these too
        warnings.warn(note, stacklevel=2)
    return curves


def load_comparison(folder: str | os.PathLike[str]) -> "Comparison | Sweep":
    """Open what `compare` or `sweep` wrote to a folder, with this release or an earlier one."""
    from pass_gym._evaluation.results.loading import read_result

    return read_result(Path(folder))
