"""The benchmark before it is played: the paper's best scheme in each room, and the policies for each."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pass_gym._base.checks import InputError
from pass_gym._base.files import Json
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS, first_seed
from pass_gym._evaluation.env_maker import EnvMaker, env_maker_for
from pass_gym._evaluation.packing import Frozen
from pass_gym._evaluation.plan import Job, Plan
from pass_gym._evaluation.players import player_for
from pass_gym._evaluation.series import Series
from pass_gym._evaluation.words import policies_for
from pass_gym._sb3.training import WrongEnvError
from pass_gym._settings.config import Config
from pass_gym.baselines import make_policy

# The paper's best scheme in each room, and its rewards, as `python -m benchmarks.reference` stores them.

FILE = Path(__file__).with_name("reference.json")


class Reference(NamedTuple):
    scheme: str
    period: int
    """The best of `two-timescale`, whichever scheme is best."""
    rewards: list[float]
    """Return the stored rewards of the room's first episodes."""


@functools.cache
def references() -> dict[str, Reference]:
    return {room: Reference(**entry) for room, entry in json.loads(FILE.read_bytes())["rooms"].items()}


def scheme_job(config: Config, scheme: str, period: int, seed: int) -> Job:
    """One episode of one of the paper's schemes."""
    options: Json = {"period": period} if scheme == "two-timescale" else {}
    name = f"the paper's {scheme}"
    room = EnvMaker(config)
    player = player_for(name, make_policy(scheme, config, **options), room)
    return Job(name, None, player, range(seed, seed + 1), room)


def unstored_jobs(room: str, episodes: int) -> list[Job]:
    """Return the jobs for those of the first `episodes` whose rewards are not stored."""
    scheme, period, rewards = references()[room]
    seeds = range(first_seed(room) + len(rewards), first_seed(room) + episodes)
    return [scheme_job(BENCHMARK_ROOMS[room], scheme, period, seed) for seed in seeds]


# Makes the policies for every room, and tries each, so that none fails after hours of work.

_MEND = "Make each policy for the Config that make_policies gets, or choose rooms= (--rooms) that it fits."


def _try_one_step(job: Job) -> None:
    player: Any = job.player.thawed() if isinstance(job.player, Frozen) else job.player
    short = dataclasses.replace(player, env=dataclasses.replace(player.env, steps=1))
    try:
        dataclasses.replace(job, player=short, seeds=job.seeds[:1])()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Policy {job.name!r} raised {error!r:.300}.") from error


def _members(plan: Plan) -> dict[tuple[str, int | None], Job]:
    return {(job.name, job.run): job for job in plan.jobs}


@contextlib.contextmanager
def _naming(room: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = error.in_any_call if isinstance(error, WrongEnvError) else error
        raise InputError(f"In the benchmark room {room}: {cause} {_MEND}") from error.__cause__
    except Exception as error:
        error.add_note(f"This was in the benchmark room {room}.")
        raise


def plans_for(
    make_policies: Callable[[Config], Mapping[str, Any]],
    rooms: list[str],
    episodes: int,
    against: str | None,
    search_effort: int | None,
    series: Series,
) -> dict[str, Plan]:
    """Plan each room's comparison, and add its jobs to the series."""
    plans: dict[str, Plan] = {}
    for room in rooms:
        config = BENCHMARK_ROOMS[room]
        where = env_maker_for(config, search_effort=search_effort)
        with _naming(room):
            policies = policies_for(make_policies(config), where, period=references()[room].period)
            plan = plans[room] = Plan(policies, where, episodes, first_seed(room), against, references=False)
            if odd := _members(plan).keys() ^ _members(plans[rooms[0]]).keys():
                raise InputError(
                    f"{min(name for name, _ in odd)!r} is not there as it is in {rooms[0]}. A score needs "
                    "the same names, and as many runs of each, in every room."
                )
            series.add(plan.jobs)
            for job in _members(plan).values():
                _try_one_step(job)
    return plans
