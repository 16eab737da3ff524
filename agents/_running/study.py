"""A study: runs that differ only in their seeds, side by side.

Each trains in a scratch folder, and hands its files to the caller whenever it saves. So only the caller
writes to the study's runs, and a worker that outlives it can do no harm. A worker that does not share the
caller's disk hands them over only at the end.
"""

import contextlib
import functools
import pickle
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError, SetupError
from pass_gym._base.terminal import each_alert_once
from pass_gym._evaluation.cluster import stop_if_cancelled
from pass_gym._evaluation.jobs import as_they_end, progress_bar
from pass_gym._runs.folders import WEIGHTS, run_of
from pass_gym.agents import _weights
from pass_gym.agents._running import folder as run_folder
from pass_gym.agents._running.run import RunSpec

_REPORT_SECONDS = 0.5
_SCRATCH = ".training-"
Files = dict[str, bytes]
OnProgress = Callable[[int, int, Files], None]
"""It gets a seed, its steps so far, and the files that have changed."""


class _ProgressQueue:
    """A folder through which jobs in other processes reach `on_progress`.

    Those on its thread call it directly.
    """

    def __init__(self, folder: Path, on_progress: OnProgress | None, is_on_dask: bool) -> None:
        self.folder = folder
        self._on_progress = on_progress
        self._reader = threading.get_ident()
        self._is_on_dask = is_on_dask

    def __reduce__(self) -> Any:
        return _ProgressQueue, (self.folder, None, self._is_on_dask)

    def post(self, seed: int, steps: int, files: Files) -> None:
        if self._on_progress is not None and threading.get_ident() == self._reader:
            self._on_progress(seed, steps, files)
            return
        if self._is_on_dask:
            stop_if_cancelled()
        if self.folder.is_dir():
            message = self.folder / f"{time.time_ns():020}-{seed}.partial"
            message.write_bytes(pickle.dumps((seed, steps, files)))
            message.replace(message.with_suffix(".message"))

    def read(self) -> None:
        assert self._on_progress is not None
        for message in sorted(self.folder.glob("*.message")):
            self._on_progress(*pickle.loads(message.read_bytes()))
            message.unlink()


@contextlib.contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    for left in folder.glob(f"{_SCRATCH}*"):  # by a study that was killed
        shutil.rmtree(left, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder, ignore_cleanup_errors=True) as name:
        yield Path(name).resolve()


def _train(spec: RunSpec, files: Files, queue: _ProgressQueue) -> Files:
    """Go on from those files, and return the run's."""
    shared = queue.folder if queue.folder.is_dir() else None
    with tempfile.TemporaryDirectory(prefix="pass-gym-", dir=shared, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        sent = dict(files)
        told_at = 0.0
        run_folder.write_files(folder, files)

        def report(steps: int, saved: bool) -> None:
            nonlocal told_at
            if saved or time.monotonic() - told_at > _REPORT_SECONDS:
                now = run_folder.files_of(folder) if saved else {}
                changed = {name: content for name, content in now.items() if content != sent.get(name)}
                queue.post(spec.settings["seed"], steps, changed)
                sent.update(now)
                told_at = time.monotonic()

        spec.train(folder, run_folder.read_checkpoint(folder), False, report)
        return run_folder.files_of(folder)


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
        """Return the steps of the weights, which are written last."""
        weights = self._run_of(seed) / WEIGHTS
        if not weights.exists():
            return 0
        about, _ = _weights.read(weights)
        return int(about.get("steps", 0))

    def _job(self, seed: int, queue: _ProgressQueue) -> Callable[[], Files]:
        settings = {name: value for name, value in self._spec.settings.items() if name != "seeds"}
        spec = self._spec._replace(settings={**settings, "seed": seed})
        return functools.partial(_train, spec, run_folder.files_of(self._run_of(seed)), queue)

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
        with (
            progress_bar(verbose and bool(todo)) as bar,
            each_alert_once(),
            _scratch_in(self._folder) as scratch,
        ):
            line = bar.add_task(
                f"Training {len(seeds)} seeds", total=total * len(seeds), completed=sum(done.values())
            )

            def on_progress(seed: int, steps: int, files: Files) -> None:
                if files:
                    self._keep(seed, steps, files)
                done[seed] = min(steps, total)
                bar.update(line, completed=sum(done.values()))

            queue = _ProgressQueue(scratch, on_progress, is_on_dask=scheduler is not None)
            jobs = [self._job(seed, queue) for seed in todo]
            failures: dict[int, Exception] = {}
            with contextlib.closing(as_they_end(jobs, workers, scheduler, queue.read)) as ending:
                for index, files, error in ending:
                    queue.read()
                    if error is None:
                        on_progress(todo[index], total, files)
                    else:
                        failures[todo[index]] = error
        return failures
