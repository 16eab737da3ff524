"""A study: runs that differ only in their seeds, side by side.

Each trains in a temporary folder of its worker, and sends its files home whenever it saves. So only the
caller writes to the study's folder, and a worker that outlives it can do no harm.
"""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError, SetupError
from pass_gym._base.files import writable_folder
from pass_gym._base.terminal import each_alert_once
from pass_gym._evaluation.jobs.child import temporary_folder
from pass_gym._evaluation.jobs.cluster import WorkerLostError
from pass_gym._evaluation.jobs.running import as_they_end, progress_bar
from pass_gym._runs.folders import WEIGHTS, run_of
from pass_gym.agents._loading import archive
from pass_gym.agents._running import checkpoint as checkpoints
from pass_gym.agents._running import run_folder
from pass_gym.agents._running.run import Order

_REPORT_SECONDS = 0.5
_MOST_STARTS = 4
Files = dict[str, bytes]


def _train(order: Order, files: Files, tell: Callable[[Any], None]) -> None:
    """Its messages are the steps so far, and the files that have changed."""
    with temporary_folder() as name:
        folder = Path(name)
        sent = dict(files)
        told_at = 0.0
        run_folder.write_files(folder, files)

        def report(steps: int, saved: bool) -> None:
            nonlocal told_at
            if saved or time.monotonic() - told_at > _REPORT_SECONDS:
                now = run_folder.files_of(folder) if saved else {}
                tell((steps, {name: content for name, content in now.items() if content != sent.get(name)}))
                sent.update(now)
                told_at = time.monotonic()

        order.carry_out(folder, checkpoints.read(folder), False, report)


class Study:
    """The `order`'s settings have `seeds`. If it is `replacing` a run or a study, that stays until one of the
    seeds has saved some training."""

    def __init__(self, folder: Path, order: Order, replacing: bool) -> None:
        self._folder = writable_folder(folder)
        self._order = order
        self._replacing = replacing
        self._held: dict[int, Files] = {}

    def _saved_steps(self, seed: int) -> int:
        """Of the weights, which are written last."""
        weights = run_of(self._folder, seed) / WEIGHTS
        return (
            int(archive.read(weights)[0].get("steps", 0)) if weights.exists() and not self._replacing else 0
        )

    def _job(self, seed: int) -> Any:
        settings = {name: value for name, value in self._order.settings.items() if name != "seeds"}
        files = (
            self._held.get(seed, {}) if self._replacing else run_folder.files_of(run_of(self._folder, seed))
        )
        return functools.partial(_train, self._order._replace(settings={**settings, "seed": seed}), files)

    def _keep(self, seed: int, steps: int, files: Files) -> None:
        self._held.setdefault(seed, {}).update(files)
        if self._replacing and steps:
            run_folder.clear(self._folder)
            self._begin()
        while self._held and not self._replacing:
            seed, files = self._held.popitem()
            run_folder.write_files(run_of(self._folder, seed), files)

    def _begin(self) -> None:
        for seed in self._order.settings["seeds"] if self._replacing else ():
            run_folder.clear(run_of(self._folder, seed))
        run_folder.write_record(self._folder, self._order.settings)
        self._replacing = False

    def carry_out(self, seeds: list[int], workers: int | None, scheduler: str | None, verbose: bool) -> None:
        """Train those of the study's seeds, unless they are finished."""
        total = self._order.settings["steps"]
        done = {seed: min(self._saved_steps(seed), total) for seed in seeds}
        todo = [seed for seed in seeds if done[seed] < total]
        if not self._replacing:
            self._begin()
        with progress_bar(verbose and bool(todo)) as bar, each_alert_once():
            line = bar.add_task(
                f"Training {len(seeds)} seeds", total=total * len(seeds), completed=sum(done.values())
            )

            def hear(seed: int, steps: int, files: Files) -> None:
                if files:
                    self._keep(seed, steps, files)
                done[seed] = min(steps, total)
                bar.update(line, completed=sum(done.values()))

            failures: dict[int, Exception] = {}
            for _ in range(_MOST_STARTS):  # a seed whose worker is lost goes on from what it has sent
                failures = {seed: error for seed, error in failures.items() if seed not in todo}
                failures |= self._train(todo, hear, workers, scheduler)
                todo = [seed for seed in todo if isinstance(failures.get(seed), WorkerLostError)]
        if failures:
            first = failures[min(failures)]
            failed = ", ".join(map(str, sorted(failures)))
            kind = InputError if isinstance(first, InputError) else SetupError
            cause = f"{type(first).__name__}: {first}"
            raise kind(
                f"Of the seeds in {self._folder}, {failed} failed. All that was saved is kept. Mend the "
                f"cause, and go on with --resume (resume=True). Seed {min(failures)}: {cause}"
            ) from first

    def _train(
        self,
        seeds: list[int],
        hear: Callable[[int, int, Files], None],
        workers: int | None,
        scheduler: str | None,
    ) -> dict[int, Exception]:
        """The errors of the seeds that failed."""
        jobs = [self._job(seed) for seed in seeds]
        ending = as_they_end(jobs, workers, scheduler, lambda index, message: hear(seeds[index], *message))
        return {seeds[index]: error for index, _, error in ending if error is not None}
