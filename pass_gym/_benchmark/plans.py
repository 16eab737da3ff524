"""Makes the policies for every room, and tries each, so that none fails after hours of work."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._benchmark.reference import references
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS, first_seed
from pass_gym._evaluation.as_made import PolicyInRoom, by_policy
from pass_gym._evaluation.plan import Job, Plan
from pass_gym._evaluation.playing.arena import Arena
from pass_gym._evaluation.playing.words import policies_for
from pass_gym._settings.config import Config

_MEND = "Make each policy for the Config that make_policies gets, or choose rooms= (--rooms) that it fits."


def _try_one_step(job: Job) -> None:
    try:
        dataclasses.replace(job, seeds=job.seeds[:1], steps=1)()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Policy {job.name!r} raised {error!r:.300}.") from error


def _members(plan: Plan) -> dict[tuple[str | None, int | None], Job]:
    return {(job.name, job.run): job for job in plan.jobs}


@contextlib.contextmanager
def _naming(room: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the benchmark room {room}: {error} {_MEND}") from error.__cause__
    except Exception as error:
        error.add_note(f"This was in the benchmark room {room}.")
        raise


def plans_for(
    make_policies: Callable[[Config], Mapping[str, Any]],
    rooms: list[str],
    episodes: int,
    against: str | None,
    search_effort: int | None,
) -> tuple[dict[str, Plan], dict[str, list[PolicyInRoom]]]:
    plans: dict[str, Plan] = {}
    made: dict[str, list[PolicyInRoom]] = {}
    for room in rooms:
        config = BENCHMARK_ROOMS[room]
        seed = first_seed(room)
        with _naming(room):
            arena = Arena(config)
            policies = policies_for(make_policies(config), arena, period=references()[room].period)
            plan = plans[room] = Plan(policies, arena, episodes, seed, against, False, search_effort)
            if odd := _members(plan).keys() ^ _members(plans[rooms[0]]).keys():
                raise InputError(
                    f"{min(str(name) for name, _ in odd)!r} is not there as it is in {rooms[0]}. A score "
                    "needs the same names, and as many runs of each, in every room."
                )
            if room == rooms[0]:
                for job in _members(plan).values():
                    _try_one_step(job)
        made[room] = by_policy(plan.jobs)
    for policy in itertools.chain(*made.values()):
        policy.settle()
    for room in rooms[1:]:  # only now, since a step may change a policy that the rooms share
        with _naming(room):
            for policy in made[room]:
                if not policy.has_changed:
                    _try_one_step(policy.jobs[0])
    return plans, made
