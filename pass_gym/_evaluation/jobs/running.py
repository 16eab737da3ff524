"""Runs independent jobs on local cores or on a Dask cluster, with a progress bar."""

import contextlib
import functools
import importlib.util
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from pass_gym._base.checks import integer
from pass_gym._base.terminal import FittedStream
from pass_gym._evaluation.jobs.children import in_a_child
from pass_gym._evaluation.jobs.cluster import on_cluster
from pass_gym._evaluation.jobs.fingerprint import Fingerprint
from pass_gym._evaluation.jobs.sealed import Sealed
from pass_gym._evaluation.jobs.sources import own_digest

Result = TypeVar("Result")
Jobs = Sequence[Callable[[], Result]]


def progress_bar(shown: bool = True) -> Progress:
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    stream: Any = sys.stderr and FittedStream(sys.stderr)
    console = Console(file=stream, stderr=True)
    if console.is_jupyter and not (shown and importlib.util.find_spec("ipywidgets")):
        # A live bar needs ipywidgets there. The kernel also sets FORCE_COLOR, yet cannot move a cursor.
        console = Console(file=stream, stderr=True, force_jupyter=False, force_terminal=False)
    return Progress(*columns, console=console, disable=not shown)


def _open_and_run(job: Sealed, *arguments: Any) -> Any:
    return job.open()(*arguments)


def sealed(job: Callable[..., Result]) -> Callable[..., Result]:
    """So every job has its own copy of a policy, and a worker that lives on plays today's code."""
    return functools.partial(_open_and_run, Sealed(job, Fingerprint(job)))


def _for_dask(job: Callable[[], Result]) -> Callable[[], Result]:
    """The job as bytes, since the scheduler unpickles all that passes through it and may lack pass-gym.

    It runs in a child of the worker, whose own threads draw from Python's global generator at any time.
    """
    payload = pickle.dumps(sealed(job))

    def run() -> Any:  # `Result` would be pickled as a name in this module
        from pass_gym._evaluation.jobs import children

        return children.in_a_child(pickle.loads(payload))

    return run


def _here(job: Callable[[], Result]) -> Result:
    """In this process, unless the job would share `random` with the threads of a Dask client or worker."""
    beside_dask = "Dask-" in threading.current_thread().name or any(
        thread.name == "IO loop" for thread in threading.enumerate()
    )
    if beside_dask and "random" in Fingerprint(job).libraries:
        with contextlib.suppress(pickle.PicklingError, TypeError):
            job = functools.partial(in_a_child, sealed(job))
    return job()


def _numbered(index: int, job: Callable[[], Result]) -> tuple[int, Result]:
    return index, job()


def _start_worker(source: str) -> None:
    """A terminal interrupts the workers too, which would print tracebacks. The parent ends them.

    joblib keeps its workers for as long as `source` stays the same.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def worker_count(workers: int | None, jobs: int) -> int:
    return int(min(joblib.cpu_count() if workers is None else integer("workers", workers, 1, 1024), jobs))


def _locally(jobs: Jobs[Result], workers: int | None) -> Generator[tuple[int, Result], None, None]:
    if (count := worker_count(workers, len(jobs))) <= 1:
        yield from enumerate(map(_here, jobs))
        return
    pool = joblib.Parallel(
        count,
        backend="loky",  # inside another Parallel the default is threads, which share global random state
        return_as="generator_unordered",
        max_nbytes=None,
        initializer=_start_worker,
        initargs=(own_digest(),),
    )
    with warnings.catch_warnings():
        # loky replaces a worker that idles for five minutes, or grows by 300 MB after its first job, as one
        # does that then loads torch or compiles. That is between two jobs, and loses nothing.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given", UserWarning)
        yield from pool(joblib.delayed(_numbered)(index, sealed(job)) for index, job in enumerate(jobs))


def run_jobs(
    jobs: Jobs[Result], label: str, workers: int | None, scheduler: str | None, progress: bool
) -> Iterator[tuple[int, Result]]:
    """Yield each job's index and result as it ends. `workers=None` uses every core."""
    results = _locally(jobs, workers) if scheduler is None else on_cluster(map(_for_dask, jobs), scheduler)
    with contextlib.closing(results), progress_bar(progress and bool(jobs)) as bar:
        task = bar.add_task(label, total=len(jobs))
        for result in results:
            yield result
            bar.advance(task)
