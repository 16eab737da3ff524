"""Runs independent jobs on local cores or on a Dask cluster, with a progress bar."""

import contextlib
import importlib.util
import itertools
import pickle
import queue
import signal
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

import cloudpickle
import joblib
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from pass_gym._base.checks import InputError, SetupError, integer, require_extra
from pass_gym._base.terminal import FittedStream, alert

Result = TypeVar("Result")
Jobs = Sequence[Callable[[], Result]]
_PATIENCE_SECONDS = 2


def progress_bar(shown: bool = True) -> Progress:
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    stream: Any = sys.stderr and FittedStream(sys.stderr)
    console = Console(file=stream, stderr=True)
    if console.is_jupyter and not (shown and importlib.util.find_spec("ipywidgets")):
        # A live bar needs ipywidgets there. The kernel also sets FORCE_COLOR, yet cannot move a cursor.
        console = Console(file=stream, stderr=True, force_jupyter=False, force_terminal=False)
    return Progress(*columns, console=console, disable=not shown)


def _sealed(job: Callable[[], Result]) -> Callable[[], Result]:
    """The job as bytes, which only the process that runs it opens.

    So every job has its own copy of a policy, wherever joblib puts it, and a Dask scheduler, which unpickles
    all that passes through it, needs neither pass-gym nor the user's code.
    """
    payload = cloudpickle.dumps(job)

    def run() -> Any:  # `Result` would be pickled as a name in this module
        from pass_gym._evaluation.isolation import GENERATORS

        with GENERATORS:  # opening it imports the user's modules, which may seed them
            opened = pickle.loads(payload)
        return opened()

    return run


def _numbered(index: int, job: Callable[[], Result]) -> tuple[int, Result]:
    return index, job()


def _leave_ctrl_c_to_parent() -> None:
    """A terminal interrupts the workers too, which would print tracebacks. The parent ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _locally(jobs: Jobs[Result], workers: int | None) -> Generator[tuple[int, Result], None, None]:
    count = min(joblib.cpu_count() if workers is None else integer("workers", workers, 1, 1024), len(jobs))
    if count <= 1:
        yield from itertools.starmap(_numbered, enumerate(jobs))
        return
    pool = joblib.Parallel(
        count,
        backend="loky",  # inside another Parallel the default is threads, which share global random state
        return_as="generator_unordered",
        max_nbytes=None,
        initializer=_leave_ctrl_c_to_parent,
    )
    yield from pool(joblib.delayed(_numbered)(index, _sealed(job)) for index, job in enumerate(jobs))


def _as_they_end(futures: Sequence[Any], client: Any, scheduler: str) -> Iterator[Any]:
    """It waits on without workers, since an adaptive cluster starts them only once there are jobs."""
    ended, told = queue.SimpleQueue[Any](), False
    for future in futures:
        future.add_done_callback(ended.put)
    left = len(futures)
    while left:
        try:
            future = ended.get(timeout=_PATIENCE_SECONDS)
        except queue.Empty:
            deserted = client.status == "running" and not client.nthreads()
            if deserted and not told:
                alert(
                    f"The Dask scheduler at {scheduler} has no workers. Waiting for one: start it with "
                    f"`dask worker {scheduler}`, or stop with Ctrl-C and leave out the scheduler."
                )
            told = deserted
        else:
            left -= 1
            yield future


def _on_cluster(jobs: Jobs[Result], scheduler: str) -> Generator[tuple[int, Result], None, None]:
    require_extra("cluster", "distributed")
    import distributed

    try:
        client: Any = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Give the address that "
            "`dask scheduler` prints, as in tcp://HOST:8786."
        ) from None
    with client:
        futures = {client.submit(_sealed(job), pure=False): index for index, job in enumerate(jobs)}
        for future in _as_they_end(list(futures), client, scheduler):
            try:
                result = future.result()
            except ModuleNotFoundError as error:
                raise SetupError(
                    f"A Dask worker cannot import {error.name or error}. Install the same pass-gym, and "
                    "whatever your policies import, on every worker."
                ) from None
            yield futures[future], result


def run_jobs(
    jobs: Jobs[Result], label: str, workers: int | None, scheduler: str | None, progress: bool
) -> Iterator[tuple[int, Result]]:
    """Yield each job's index and result as it ends. `workers=None` uses every core."""
    results = _locally(jobs, workers) if scheduler is None else _on_cluster(jobs, scheduler)
    with contextlib.closing(results), progress_bar(progress and bool(jobs)) as bar:
        task = bar.add_task(label, total=len(jobs))
        for result in results:
            yield result
            bar.advance(task)
