"""Finds the learners in a comparison that an id which is ready to learn would help."""

import dataclasses
from statistics import fmean
from typing import Any

from pass_gym._evaluation.plan import Job
from pass_gym._evaluation.playing.arena import Arena
from pass_gym._evaluation.playing.entering import is_built_on_ours
from pass_gym._evaluation.playing.words import policy_for
from pass_gym._evaluation.playing.wrapped import Wrapped
from pass_gym._evaluation.results.comparison import Comparison, by_policy
from pass_gym._sb3.models import has_sb3s_predict
from pass_gym.wrappers import FollowUsers
from pass_gym.wrappers._ready import READY_IDS

_EPISODES = 10
"""Of resting. They are paired, so a few will do."""


def _may_be_learner(policy: Any) -> bool:
    if isinstance(policy, Wrapped):
        return not is_built_on_ours(policy.policy)
    return has_sb3s_predict(policy) or getattr(policy, "_has_foreign_model", False)


def _follows_users(policy: Any, arena: Arena) -> bool:
    if not isinstance(policy, Wrapped):
        return False
    if policy.env_id in READY_IDS or FollowUsers in policy.wrappers:
        return True
    return any(
        setup is not None and "FollowUsers" in setup.ours for setup in (policy._trained_in, arena.setup)
    )


def struggling(comparison: Comparison, jobs: list[Job], arena: Arena) -> tuple[str, ...]:
    """The names of those that never move, or earn less than waveguides that rest, as random play does.

    The comparison may hold no resting policy, so one plays its first episodes here.
    """
    learners = {
        job.name: job for job in jobs if _may_be_learner(job.policy) and not _follows_users(job.policy, arena)
    }
    if not learners:
        return ()
    first = min(row["seed"] for row in comparison.rows)
    last = max(row["seed"] for row in comparison.rows)
    seeds = range(first, last + 1)[:_EPISODES]
    at_rest = policy_for("at-rest", arena)
    job = dataclasses.replace(jobs[0], name="at-rest", run=None, policy=at_rest, seeds=seeds, effort=1)
    resting = fmean(row["reward"] for row in job())

    names = []
    for name, rows in by_policy(comparison.rows).items():
        if name in learners:
            earned = fmean(row["reward"] for row in rows if row["seed"] in seeds)
            if earned < resting or comparison._still_runs(name).all():
                names.append(name)
    return tuple(names)
