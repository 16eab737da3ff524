"""Runs independent jobs: in this process, on loky's pool of local processes, or on a Dask cluster."""

import contextlib
import functools
import importlib.util
import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import joblib
from joblib.externals import loky
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from pass_gym._base.checks import SetupError, integer
from pass_gym._base.compiled import COMPILING_NOTICE
from pass_gym._base.terminal import FittedStream

Result = TypeVar("Result")
POLL_SECONDS = 0.25
_IDLE_SECONDS = 60
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class HereOnly(functools.partial[Any]):
    """A job that must run in the caller's process."""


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
    """`workers=None` uses every core. A daemon, such as a worker of Dask, may not start processes."""
    most = joblib.cpu_count() if workers is None else integer("workers", workers, 1, 1024)
    return int(min(1 if multiprocessing.current_process().daemon else most, jobs))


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
    jobs: Sequence[Callable[[], Any]],
    workers: int | None,
    scheduler: str | None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Generator[Ended, None, None]:
    """One job's error does not stop the others. Closing the generator does.

    Jobs that cannot be sent run here, first. While others run elsewhere, `meanwhile` is called now and then.
    """
    count = worker_count(workers, len(jobs))
    if scheduler is None and count <= 1:
        yield from (_ended(index, job) for index, job in enumerate(jobs))
        return

    from pass_gym._evaluation.cluster import Cluster
    from pass_gym._evaluation.packing import contents_of

    sent = {}
    has_users_code = False
    for index, job in enumerate(jobs):
        contents = None if isinstance(job, HereOnly) else contents_of(job)
        # The threads of a Dask client or worker draw from Python's global generator at any time.
        if contents is None or (scheduler is not None and contents.has_random):
            yield _ended(index, job)
        else:
            sent[index] = job
            has_users_code |= contents.has_users_code
    if not sent:
        return
    with Cluster(scheduler) if scheduler else _cores(count, has_users_code) as pool:
        done = queue.SimpleQueue[Any]()
        waiting = {pool.submit(job): index for index, job in sent.items()}
        for future in waiting:
            future.add_done_callback(done.put)
        while waiting:
            meanwhile()
            pool.check()
            try:
                future = done.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            yield _ended(waiting.pop(future), functools.partial(pool.result, future))


def _ended(index: int, result: Callable[[], Any]) -> Ended:
    try:
        return Ended(index, result(), None)
    except Exception as error:
        return Ended(index, None, error)


class _Cores:
    """Local processes with one core each, unless the environment says otherwise. `Cluster` is used alike."""

    def __init__(self, count: int) -> None:
        self._lifeline, self._held_end = multiprocessing.Pipe(duplex=False)
        self._notices, self._notices_end = multiprocessing.Pipe(duplex=False)
        pipes = self._lifeline, self._notices_end
        limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
        self._executor = loky.ProcessPoolExecutor(
            count, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=pipes, env=limits
        )
        self.is_broken = False

    def submit(self, job: Callable[[], Any]) -> Any:
        from pass_gym._evaluation.packing import LazyPickle, run_portably

        return self._executor.submit(run_portably, LazyPickle(job))

    def close(self) -> None:
        """The workers end with their lifeline. Loky's `kill_workers` trips over jobs that still wait."""
        self._held_end.close()
        self._executor.shutdown()

    def check(self) -> None:
        """Pass on that a worker is compiling. If anything goes wrong, loky fails the jobs."""
        while self._notices.poll():
            self._notices.recv()
            COMPILING_NOTICE.give()

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except loky.BrokenProcessPool as error:
            self.is_broken = True
            raise SetupError(
                "A process that ran jobs died. It was killed, it crashed, or it used up the memory."
            ) from error


def _start_worker(lifeline: Any, notices: Any) -> None:
    """The lifeline closes however the caller ends, also by `kill -9`. That ends the worker."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    COMPILING_NOTICE.tell_caller = lambda: notices.send(None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller ends its workers
    threading.Thread(target=watch, daemon=True).start()


_IDLE: dict[tuple[int, int], _Cores] = {}
"""These idle pools are kept by the caller's process id, so that a fork does not share them, and by the number
of workers.
"""


@contextlib.contextmanager
def _cores(count: int, has_users_code: bool) -> Iterator[_Cores]:
    """Workers serve later calls too, but not with a user's code: its files and folder may have changed."""
    key = os.getpid(), count
    pool = (None if has_users_code else _IDLE.pop(key, None)) or _Cores(count)
    try:
        yield pool
        if not (has_users_code or pool.is_broken):
            _IDLE.setdefault(key, pool)
    finally:
        if _IDLE.get(key) is not pool:
            pool.close()
