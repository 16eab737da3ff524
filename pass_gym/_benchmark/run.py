"""`pass_gym.benchmark`."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from pass_gym._base.checks import InputError, choice, integer
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS, MAX_EPISODES
from pass_gym._evaluation.compare import Policies, check_resume, checked_maker
from pass_gym._results.saving import folder_for
from pass_gym._settings.config import Config

if TYPE_CHECKING:
    from pass_gym._benchmark.scores import Benchmark


def _checked_rooms(rooms: Iterable[str] | None) -> list[str]:
    if rooms is None:
        return list(BENCHMARK_ROOMS)
    if not isinstance(rooms, Iterable) or not (names := [rooms] if isinstance(rooms, str) else list(rooms)):
        raise InputError(f"rooms must be a list of names from BENCHMARK_ROOMS, or None, not {rooms!r:.60}.")
    chosen = {choice("benchmark room", name, BENCHMARK_ROOMS) for name in names}
    return [name for name in BENCHMARK_ROOMS if name in chosen]


def benchmark(
    make_policies: Callable[[Config], Policies] | Policies,
    episodes: int = 8,
    *,
    out: str | os.PathLike[str] | None = None,
    rooms: Iterable[str] | None = None,
    against: str | None = None,
    search_effort: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    verbose: bool = True,
    resume: bool = False,
) -> "Benchmark":
    """Score policies in the benchmark's rooms, where 100 is the reward of the paper's best scheme.

    The arguments that are not listed are those of `compare` and `sweep`.

    Args:
        make_policies: The policies by name, or a function from a room's `Config` to them, which may train
            them. The word `two-timescale` gets the period that is tuned for each room.
        episodes: In each room, up to 1,000.
        out: A folder for `results.csv`, `results.tex`, `benchmark.json` and the plot. Finished episodes are
            kept there too, as in a sweep.
        rooms: Names from `BENCHMARK_ROOMS`; by default all. The table says if any are left out.
        against: The policy that differences are paired with; by default `best-fixed`, or else the first.
    """
    # Here, so that `import pass_gym` need not wait for joblib, rich and SciPy.
    from pass_gym._benchmark.plans import plans_for, references, unstored_jobs
    from pass_gym._benchmark.scores import Benchmark, scored_rows
    from pass_gym._evaluation.series import Series
    from pass_gym._results.notes import merged

    make = checked_maker(make_policies)
    check_resume(resume, out)
    episodes = integer("episodes", episodes, 1, MAX_EPISODES)
    names = _checked_rooms(rooms)
    folder = None if out is None else folder_for(out, "benchmark")
    series = Series()
    plans = plans_for(make, names, episodes, against, search_effort, series)
    unstored = {room: unstored_jobs(room, episodes) for room in names}
    for jobs in unstored.values():
        series.add(jobs)
    outcomes = iter(series.play(folder, resume, workers, scheduler, verbose))
    played = {room: plan.result(next(outcomes) for _ in plan.jobs) for room, plan in plans.items()}
    rows = []
    for room in names:
        best = references()[room].rewards + [next(outcomes)[0]["reward"] for _ in unstored[room]]
        rows += scored_rows(room, played[room].rows, best[:episodes])
    notes = merged({room: comparison.notes for room, comparison in played.items()}, "In")
    result = Benchmark(against or plans[names[0]].yardstick or rows[0]["policy"], rows, tuple(notes))
    result._save_and_show(folder, verbose)
    return result
