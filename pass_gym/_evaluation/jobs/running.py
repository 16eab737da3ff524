"""Runs independent jobs: in this process, on local cores or on a Dask cluster."""

import contextlib
import functools
import importlib.util
import queue
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from pass_gym._base.checks import integer
from pass_gym._base.terminal import FittedStream
from pass_gym._evaluation.jobs.child import Caller, Request
from pass_gym._evaluation.jobs.cluster import Cluster
from pass_gym._evaluation.jobs.parent import POLL_SECONDS, in_a_child, this_caller
from pass_gym._evaluation.jobs.snapshot import Snapshot

Result = TypeVar("Result")
Hear = Callable[[int, Any], None]
"""It gets a job's index, and one of its messages."""


class ChildOnly(functools.partial[Any]):
    """A job that must not run in the caller's process, because it opens a `Snapshot`."""


class Ended(NamedTuple):
    """A job that has ended."""

    number: int
    result: Any
    error: Exception | None


def progress_bar(shown: bool = True) -> Progress:
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    stream: Any = sys.stderr and FittedStream(sys.stderr)
    console = Console(file=stream, stderr=True)
    if console.is_jupyter and not (shown and importlib.util.find_spec("ipywidgets")):
        # A live bar needs ipywidgets there. The kernel also sets FORCE_COLOR, yet cannot move a cursor.
        console = Console(file=stream, stderr=True, force_jupyter=False, force_terminal=False)
    return Progress(*columns, console=console, disable=not shown)


def worker_count(workers: int | None, jobs: int) -> int:
    """`workers=None` uses every core."""
    most = joblib.cpu_count() if workers is None else integer("workers", workers, 1, 1024)
    return int(min(most, jobs))


def run_jobs(
    jobs: Sequence[Callable[[], Result]],
    label: str,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Iterator[tuple[int, Result]]:
    """Yield each job's index and result as it ends, with a progress bar. The first error stops them all."""
    ending = as_they_end(jobs, workers, scheduler)
    with contextlib.closing(ending), progress_bar(progress and bool(jobs)) as bar:
        line = bar.add_task(label, total=len(jobs))
        for index, result, error in ending:
            if error is not None:
                raise error
            yield index, result
            bar.advance(line)


def as_they_end(
    jobs: Sequence[Callable[..., Any]], workers: int | None, scheduler: str | None, hear: Hear | None = None
) -> Generator[Ended, None, None]:
    """One job's error does not stop the others. Closing the generator does.

    With `hear`, each job gets one argument: a function that sends a message there. So a job on another
    machine needs no shared disk. `hear` runs on the caller's thread.
    """
    count = worker_count(workers, len(jobs))
    if count == 0 or (scheduler is None and count == 1):
        for index, job in enumerate(jobs):
            yield _ended(index, functools.partial(_here, job, index, hear))
        return
    reports = hear is not None
    caller = this_caller()
    pool = _Cores(count, caller, reports) if scheduler is None else Cluster(scheduler, caller, reports)
    with contextlib.closing(pool):
        done = queue.SimpleQueue[Any]()
        waiting = {pool.submit(index, job): index for index, job in enumerate(jobs)}
        for future in waiting:
            future.add_done_callback(done.put)
        while waiting:
            try:
                future = done.get(timeout=POLL_SECONDS)
            except queue.Empty:
                future = None
            for index, message in pool.messages():  # all of a job's messages come before its end
                if hear is not None:
                    hear(index, message)
            if future is not None:
                yield _ended(waiting.pop(future), functools.partial(pool.result, future))


def _ended(index: int, result: Callable[[], Any]) -> Ended:
    try:
        return Ended(index, result(), None)
    except Exception as error:
        return Ended(index, None, error)


class _Cores:
    """A pool of local processes, each with a thread that waits for it. `Cluster` has the same methods."""

    def __init__(self, count: int, caller: Caller, reports: bool) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._caller = caller
        self._reports = reports
        self._messages = queue.SimpleQueue[tuple[int, Any]]()
        self._is_open = True

    def submit(self, index: int, job: Callable[..., Any]) -> Future[Any]:
        return self._threads.submit(self._run, index, job)

    def _run(self, index: int, job: Callable[..., Any]) -> Any:
        request = Request(self._caller, Snapshot(job), self._reports)
        return in_a_child(
            request, lambda message: self._messages.put((index, message)), lambda: self._is_open
        )

    def messages(self) -> list[tuple[int, Any]]:
        return [self._messages.get() for _ in range(self._messages.qsize())]

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        self._is_open = False
        self._threads.shutdown(cancel_futures=True)


def _here(job: Callable[..., Any], index: int, hear: Hear | None) -> Any:
    if isinstance(job, ChildOnly) or _would_share_random(job):
        request = Request(this_caller(), Snapshot(job), hear is not None)
        return in_a_child(request, functools.partial(hear or print, index), lambda: True)
    if hear is None:
        return job()
    return job(functools.partial(hear, index))


def _would_share_random(job: Callable[..., Any]) -> bool:
    """The threads of a Dask client or worker draw from Python's global generator at any time."""
    on_a_worker = "Dask-" in threading.current_thread().name
    beside_a_client = any(thread.name == "IO loop" for thread in threading.enumerate())
    if not (on_a_worker or beside_a_client):
        return False
    try:
        return Snapshot(job).holds_random
    except Exception:  # then no other process can run it
        return False
