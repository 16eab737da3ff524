"""Compares policies on identical episodes."""

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pass_gym._base.checks import InputError, integer
from pass_gym._base.files import writable_folder
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._evaluation.episodes import LOOSE_BOUND, policy_rows, portions, reference_rows
from pass_gym._evaluation.wrapped import playable
from pass_gym._physics.fixed_arrays import CENTRALIZED, DISTRIBUTED
from pass_gym._settings.config import Config, has_functions
from pass_gym._settings.scenarios import resolve

if TYPE_CHECKING:
    from pass_gym._evaluation.result import Comparison

TIGHT_BOUND = "tight-bound"
MAX_EPISODES = 100_000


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
            method has it called before each episode.
        config: The scenario, by default `Config()`.
        steps: The length of an episode.
        out: A folder for `results.csv`, `comparison.json` and the plot.
        against: The policy that differences are paired with: by default `sparse-fpw`, or else the first.
        references: Add rows for the fixed arrays and the bounds.
        workers: Processes; None uses every core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        verbose: Show a progress bar and print the table.
    """
    from pass_gym._evaluation.jobs import run_jobs
    from pass_gym._evaluation.result import Comparison

    config = resolve(config, {})
    if (
        not isinstance(policies, Mapping)
        or not policies
        or not all(isinstance(name, str) for name in policies)
    ):
        raise InputError(
            f"policies must be a dict of names and policies, as in {{'mine': f}}, not {policies!r:.60}."
        )
    policies = {name: playable(name, policy, config) for name, policy in policies.items()}
    for name in policies:
        if references and name in (CENTRALIZED, DISTRIBUTED, LOOSE_BOUND, TIGHT_BOUND):
            raise InputError(f"{name!r} is the name of a reference row. Give the policy another.")
    if against is None:
        against = "sparse-fpw" if "sparse-fpw" in policies else next(iter(policies))
    if against not in policies:
        raise InputError(f"against={against!r} is not among the policies: {', '.join(policies)}.")
    first, steps = integer("seed", seed, 0), integer("steps", steps, 1, 1_000_000)
    seeds = range(first, first + integer("episodes", episodes, 1, MAX_EPISODES))
    folder = None if out is None else writable_folder(out)

    jobs = [
        functools.partial(policy_rows, config, name, policy, some, steps, search_effort)
        for name, policy in policies.items()
        for some in portions(policy, seeds)
    ]
    if references:
        jobs += [functools.partial(reference_rows, config, s, steps) for s in seeds]
    done = dict(run_jobs(jobs, "Episodes", workers, scheduler, verbose))
    rows = [row for index in range(len(jobs)) for row in done[index]]
    comparison = Comparison(
        config,
        steps,
        against,
        rows + (_tight_bound_rows(rows) if references and not has_functions(config) else []),
    )
    if folder is not None:
        comparison.save(folder)
    if verbose:
        comparison.print()
    return comparison


def _tight_bound_rows(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A tight bound belongs to a placement. These are of the best policy's placements."""
    totals: dict[str, float] = {}
    for row in rows:
        if row["kind"] == "policy":
            totals[row["policy"]] = totals.get(row["policy"], 0.0) + row["reward"]
    best = max(totals, key=totals.__getitem__)
    bounds = [(row["seed"], row["tight_bound"]) for row in rows if row["policy"] == best]
    return [
        {"policy": TIGHT_BOUND, "seed": s, "reward": b, "rate": b, "kind": "reference"} for s, b in bounds
    ]
