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
from pass_gym._base.terminal import each_alert_once
from pass_gym._evaluation.jobs.child import temporary_folder
from pass_gym._evaluation.jobs.cluster import WorkerLostError
from pass_gym._evaluation.jobs.running import as_they_end, progress_bar
from pass_gym._runs.folders import WEIGHTS, run_of
from pass_gym.agents._loading import archive
from pass_gym.agents._running import checkpoint as checkpoints
from pass_gym.agents._running import run_folder
from pass_gym.agents._running.run import RunSpec

_REPORT_SECONDS = 0.5
_MOST_STARTS = 4
Files = dict[str, bytes]


def _train(spec: RunSpec, files: Files, tell: Callable[[Any], None]) -> None:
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

        spec.train(folder, checkpoints.read(folder), False, report)


class Study:
    """The `spec`'s settings have `seeds`. If it is `replacing` a run or a study, that stays until one of the
    seeds has saved some training."""

    def __init__(self, folder: Path, spec: RunSpec, replacing: bool) -> None:
        self._folder = folder
        self._spec = spec
        self._output = run_folder.Output(folder, replacing)

    def _run_of(self, seed: int) -> Path:
        return run_of(self._output.folder, seed)

    def _saved_steps(self, seed: int) -> int:
        """Of the weights, which are written last."""
        weights = self._run_of(seed) / WEIGHTS
        if not weights.exists():
            return 0
        about, _ = archive.read(weights)
        return int(about.get("steps", 0))

    def _job(self, seed: int) -> Any:
        settings = {name: value for name, value in self._spec.settings.items() if name != "seeds"}
        spec = self._spec._replace(settings={**settings, "seed": seed})
        return functools.partial(_train, spec, run_folder.files_of(self._run_of(seed)))

    def _keep(self, seed: int, steps: int, files: Files) -> None:
        run_folder.write_files(self._run_of(seed), files)
        if steps and self._output.is_aside:
            self._output.take_place()

    def train(self, seeds: list[int], workers: int | None, scheduler: str | None, verbose: bool) -> None:
        """Train those of the study's seeds, unless they are finished."""
        with self._output:
            failures = self._train_all(seeds, workers, scheduler, verbose)
        if failures:
            first = failures[min(failures)]
            failed = ", ".join(map(str, sorted(failures)))
            kind = InputError if isinstance(first, InputError) else SetupError
            cause = f"{type(first).__name__}: {first}"
            raise kind(
                f"Of the seeds in {self._folder}, {failed} failed. All that was saved is kept. Mend the "
                f"cause, and go on with --resume (resume=True). Seed {min(failures)}: {cause}"
            ) from first

    def _train_all(
        self, seeds: list[int], workers: int | None, scheduler: str | None, verbose: bool
    ) -> dict[int, Exception]:
        """Returns the errors of the seeds that failed."""
        total = self._spec.settings["steps"]
        done = {seed: min(self._saved_steps(seed), total) for seed in seeds}
        todo = [seed for seed in seeds if done[seed] < total]
        run_folder.write_metadata(self._output.folder, self._spec.settings)
        with progress_bar(verbose and bool(todo)) as bar, each_alert_once():
            line = bar.add_task(
                f"Training {len(seeds)} seeds", total=total * len(seeds), completed=sum(done.values())
            )

            def hear(running: list[int], index: int, message: tuple[int, Files]) -> None:
                seed = running[index]
                steps, files = message
                if files:
                    self._keep(seed, steps, files)
                done[seed] = min(steps, total)
                bar.update(line, completed=sum(done.values()))

            failures: dict[int, Exception] = {}
            for _ in range(_MOST_STARTS):  # a seed whose worker is lost goes on from what it has sent
                failures = {seed: error for seed, error in failures.items() if seed not in todo}
                jobs = [self._job(seed) for seed in todo]
                for index, _, error in as_they_end(jobs, workers, scheduler, functools.partial(hear, todo)):
                    if error is not None:
                        failures[todo[index]] = error
                todo = [seed for seed in todo if isinstance(failures.get(seed), WorkerLostError)]
        return failures
