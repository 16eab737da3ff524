"""Finds the paper's best scheme in a room, on episodes that are kept for tuning."""

import numpy as np

from pass_gym import Config
from pass_gym._benchmark.plans import scheme_job
from pass_gym._evaluation.jobs import run_jobs

TUNING_SEED, TEST_SEED = 1_000_000, 2_000_000
SCHEMES = ("sparse-fpw", "dense-fpw", "two-scale", "delay-aware")
PERIODS = (1, 2, 5, 10, 20, 40, 100, 200)
ROUNDS = {2: 0.05, 6: 0.015, 16: 0.0}
"""After so many episodes, a candidate stays in the race if it is within this share of the best."""
Candidate = tuple[str, int]


def _near_best(means: dict[Candidate, float], share: float, most: int) -> list[Candidate]:
    ranked = sorted(means, key=lambda one: -means[one])
    return [one for one in ranked[:most] if means[one] >= (1 - share) * means[ranked[0]]]


def papers_best(rooms: dict[str, Config]) -> dict[str, Candidate]:
    """By room: the best scheme, and the best period of `two-timescale` whether or not that is the scheme."""
    everyone = [*((scheme, 0) for scheme in SCHEMES), *(("two-timescale", period) for period in PERIODS)]
    schemes = dict.fromkeys(rooms, everyone)
    periods = dict.fromkeys(rooms, everyone[len(SCHEMES) :])
    earned: dict[tuple[str, Candidate, int], float] = {}
    for episodes, share in ROUNDS.items():
        races = [(room, race) for race in (schemes, periods) for room in rooms if len(race[room]) > 1]
        wanted = {(room, one, at) for room, race in races for one in race[room] for at in range(episodes)}
        keys = sorted(wanted - earned.keys())
        jobs = [scheme_job(rooms[room], *one, TUNING_SEED + at) for room, one, at in keys]
        for index, rows in run_jobs(jobs, f"Tuning on {episodes} episodes", None, None, True):
            earned[keys[index]] = rows[0]["reward"]
        for room, race in races:
            means = {one: np.mean([earned[room, one, at] for at in range(episodes)]) for one in race[room]}
            race[room] = _near_best(means, share, 4 if race is schemes else 3)
    best = {room: schemes[room][0] for room in rooms}
    return {room: (scheme, period or periods[room][0][1]) for room, (scheme, period) in best.items()}
