"""The paper's best scheme in each room, and its rewards, as `python -m benchmarks.reference` stores them."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

from pass_gym._benchmark.rooms import BENCHMARK_ROOMS, first_seed
from pass_gym._evaluation.env_maker import EnvMaker
from pass_gym._evaluation.plan import Job
from pass_gym._evaluation.players import player_for
from pass_gym._settings.config import Config
from pass_gym.baselines import make_policy

FILE = Path(__file__).with_name("reference.json")


class Reference(NamedTuple):
    scheme: str
    period: int
    """The best of `two-timescale`, whichever scheme is best."""
    rewards: list[float]
    """Of the room's first episodes."""


@functools.cache
def references() -> dict[str, Reference]:
    return {room: Reference(**entry) for room, entry in json.loads(FILE.read_bytes())["rooms"].items()}


def scheme_job(config: Config, scheme: str, period: int, seed: int) -> Job:
    """One episode of one of the paper's schemes."""
    options: dict[str, Any] = {"period": period} if scheme == "two-timescale" else {}
    name = f"the paper's {scheme}"
    room = EnvMaker(config)
    player = player_for(name, make_policy(scheme, config, **options), room)
    return Job(name, None, player, range(seed, seed + 1), room)


def unstored_jobs(room: str, episodes: int) -> list[Job]:
    """For those of the first `episodes` whose rewards are not stored."""
    scheme, period, rewards = references()[room]
    seeds = range(first_seed(room) + len(rewards), first_seed(room) + episodes)
    return [scheme_job(BENCHMARK_ROOMS[room], scheme, period, seed) for seed in seeds]
