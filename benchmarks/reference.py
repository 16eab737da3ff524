"""Makes the benchmark's stored reference anew: `python -m benchmarks.reference`."""

from benchmarks.tuning import papers_best
from pass_gym._base.files import write_json
from pass_gym._benchmark.plans import FILE, scheme_job
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS, first_seed
from pass_gym._evaluation.jobs import run_jobs

STORED_EPISODES = 16

if __name__ == "__main__":
    best = papers_best(dict(BENCHMARK_ROOMS))
    keys = [(room, at) for room in BENCHMARK_ROOMS for at in range(STORED_EPISODES)]
    jobs = [scheme_job(BENCHMARK_ROOMS[room], *best[room], first_seed(room) + at) for room, at in keys]
    earned = {keys[index]: rows[0]["reward"] for index, rows in run_jobs(jobs, "Episodes", None, None, True)}
    rooms = {
        room: {
            "scheme": scheme,
            "period": period,
            "rewards": [earned[room, at] for at in range(STORED_EPISODES)],
        }
        for room, (scheme, period) in best.items()
    }
    write_json(FILE, {"format_version": 1, "rooms": rooms})
