"""The public ways to compare policies on identical episodes."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from pass_gym._base.checks import InputError
from pass_gym._evaluation.env_maker import DEFAULT_STEPS, TEST_SEED, env_maker_for
from pass_gym._evaluation.words import policies_for
from pass_gym._results.saving import folder_for
from pass_gym._settings.config import Config

if TYPE_CHECKING:
    from pass_gym._results.comparison import Comparison
    from pass_gym._results.sweep import Sweep

Policies = Mapping[str, Any]


def compare(
    policies: Mapping[str, object],
    config: Config | str | gym.Env[Any, Any] | None = None,
    *,
    episodes: int = 20,
    seed: int = TEST_SEED,
    steps: int = DEFAULT_STEPS,
    out: str | os.PathLike[str] | None = None,
    against: str | None = None,
    references: bool = True,
    search_effort: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    verbose: bool = True,
) -> "Comparison":
    """Play every policy on the episodes seeded `seed`, `seed + 1`, ..., and score the bare env's reward.

    Args:
        policies: By name: objects with `predict`, functions from an observation to an action, or words as
            `--policies` takes them, such as `"two-timescale:period=5"` or a run's folder. A list of policies,
            one for each training seed, makes one row, whose intervals cover the seeds too. Your own code
            plays its episodes in order, in this process, unless a method `seed_episode(seed)` makes each
            start anew.
        config: The scenario, by default `Config()`. Your policies then play on the plain env, and an action
            of 1 + N entries is completed as in the AutoAntenna env. Or an id or a single env: then they play
            through its wrappers, with running statistics frozen, and afterwards the env is as it was.
            A `baselines.Policy`, and a `with_wrappers` that names wrappers or an id, take only its room.
        steps: The length of an episode. If you leave it out, an env's own time limit holds.
        out: A folder for `results.csv`, `results.tex`, `comparison.json` and the plot. They replace only
            those of an earlier comparison.
        against: The policy that differences are paired with: by default `best-fixed` under any name, or
            else `sparse-fpw`, or else the first.
        references: Add rows for the fixed arrays and the bounds.
        search_effort: From 1 to 64, for every policy that uses our antenna search, whatever it was made
            with. By default that of the env if it searches, and otherwise 8.
        workers: Processes; None uses every core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        verbose: Show a progress bar and print the table.
    """
    # Here, so that `import pass_gym` need not wait for joblib, rich and SciPy.
    from pass_gym._evaluation.jobs import HereOnly, run_jobs
    from pass_gym._evaluation.plan import Plan

    where = env_maker_for(config, steps, search_effort)
    plan = Plan(policies_for(policies, where), where, episodes, seed, against, references)
    folder = None if out is None else folder_for(out, "comparison")
    jobs = [HereOnly(job) if job.may_remember else job for job in plan.jobs]
    done = dict(run_jobs(jobs, "Episodes", workers, scheduler, verbose))
    comparison = plan.result((done[index] for index in range(len(done))), with_hint=True)
    comparison._save_and_show(folder, verbose)
    return comparison


def checked_maker(make_policies: Callable[[Config], Policies] | Policies) -> Callable[[Config], Policies]:
    """A dict stands for the function that gives it for every config."""
    if isinstance(make_policies, Mapping):
        return lambda _: make_policies
    if not callable(make_policies):
        raise InputError(
            "make_policies must be a dict of policies, as in {'rest': 'at-rest'}, or a function from a "
            f"Config to such a dict, not {make_policies!r:.60}."
        )
    return make_policies


def check_resume(resume: object, out: object) -> None:
    if resume not in (True, False):
        raise InputError(f"resume must be True or False, not {resume!r:.60}.")
    if resume and out is None:
        raise InputError("resume=True goes on from a folder. Give that folder as out=.")


def sweep(
    make_policies: Callable[[Config], Policies] | Policies,
    setting: str,
    values: Iterable[object],
    config: Config | str | None = None,
    *,
    episodes: int = 20,
    seed: int = TEST_SEED,
    steps: int = DEFAULT_STEPS,
    out: str | os.PathLike[str] | None = None,
    against: str | None = None,
    references: bool = False,
    search_effort: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    verbose: bool = True,
    resume: bool = False,
) -> "Sweep":
    """Run `compare` at each value of one setting, on the same seeds. The other arguments are `compare`'s.

    Args:
        make_policies: The policies by name, or a function from a `Config` to them. A word is made anew for
            each value. Each value plays a copy of its policy as it was when it was made, apart from what the
            policy reads from files or imports while it plays.
        setting: A field of `Config`, or one of its task's, as in `"task.needed"`.
        values: Up to 200 different values for it.
        config: A config or an id. An env is refused, since its wrappers were made for one room.
        out: A folder for `results.csv`, `results.tex`, `sweep.json` and the plot. Finished episodes are kept
            there too. Those of pass-gym's own policies and settings are used again if nothing has changed.
        resume: Say that your own code has not changed either, so that its episodes in `out` are used too.
            One of each policy at each value is played again, as a check.
    """
    from pass_gym._evaluation.plan import Plan
    from pass_gym._evaluation.series import Series
    from pass_gym._results.sweep import Sweep, configs_along

    make = checked_maker(make_policies)
    check_resume(resume, out)
    base = env_maker_for(config, steps, search_effort)
    if base.given is not None:
        raise InputError(
            "sweep takes a config or an id, and not an env, whose wrappers were made for one room. Give a "
            "policy its wrappers with pass_gym.with_wrappers."
        )
    plans = []
    series = Series()
    for room in configs_along(base.config, setting, values):
        where = dataclasses.replace(base, config=room)
        policies = policies_for(make(room), where, base.config)
        plans.append(Plan(policies, where, episodes, seed, against, references))
        series.add(plans[-1].jobs)
    folder = None if out is None else folder_for(out, "sweep")
    outcomes = iter(series.play(folder, resume, workers, scheduler, verbose))
    curves = Sweep(setting, [plan.result(next(outcomes) for _ in plan.jobs) for plan in plans])
    curves._save_and_show(folder, verbose)
    if not verbose:  # the table has these too
        for note in curves._warnings():
            warnings.warn(note, stacklevel=2)
    return curves


def load_comparison(folder: str | os.PathLike[str]) -> "Comparison | Sweep":
    """Open what `compare` or `sweep` wrote to a folder, with this release or an earlier one."""
    from pass_gym._results.loading import read_result

    return read_result(Path(folder))
