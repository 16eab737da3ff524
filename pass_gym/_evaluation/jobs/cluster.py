"""Hands jobs to a Dask scheduler, and explains what goes wrong there."""

import pickle
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from pass_gym._base.checks import InputError, SetupError, require_extra
from pass_gym._base.terminal import alert
from pass_gym._evaluation.jobs.child import Caller, Request
from pass_gym._evaluation.jobs.parent import POLL_SECONDS, in_a_child
from pass_gym._evaluation.jobs.snapshot import Snapshot

_PATIENCE_SECONDS = 2
_MOST_UNHEARD = 200
"""Messages that may wait on the scheduler. Beyond them, jobs wait for their caller."""


class WorkerLostError(SetupError):
    """Dask would start such a job again from its beginning, but its messages may allow a later start."""


def on_a_worker(index: int, payload: bytes) -> Any:
    """The job runs in a child, since the worker's own threads draw from Python's global generator."""
    import distributed

    request: Request = pickle.loads(payload)
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def is_wanted() -> bool:
        return task.state != "cancelled" and worker.status.name not in ("closing", "closed")

    if not request.reports:
        return in_a_child(request, print, is_wanted)
    begun = distributed.Event(f"{request.caller.call}-{index}")
    if begun.is_set():
        raise WorkerLostError("Its Dask worker was lost.")
    begun.set()
    messages = distributed.Queue(request.caller.call)

    def send_home(message: Any) -> None:
        while messages.qsize() > _MOST_UNHEARD and is_wanted():
            time.sleep(POLL_SECONDS)
        messages.put(pickle.dumps((index, message)))

    try:
        return in_a_child(request, send_home, is_wanted)
    finally:
        messages.close()


class Cluster:
    """A pool of Dask workers. If the jobs report, `messages` gives what they have sent."""

    def __init__(self, scheduler: str, caller: Caller, reports: bool) -> None:
        require_extra("cluster", "distributed")
        import distributed

        try:
            self._client: Any = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Give the address that "
                "`dask scheduler` prints, as in tcp://HOST:8786."
            ) from None
        self._scheduler = scheduler
        self._caller = caller
        self._messages = distributed.Queue(caller.call, self._client) if reports else None
        self._checked_at = time.monotonic()
        self._had_workers = True

    def submit(self, index: int, job: Callable[..., Any]) -> Any:
        # As bytes, since the scheduler unpickles all that passes through it, and may lack pass-gym.
        payload = pickle.dumps(Request(self._caller, Snapshot(job), self._messages is not None))

        def run() -> Any:
            from pass_gym._evaluation.jobs import cluster

            return cluster.on_a_worker(index, payload)

        return self._ask(self._client.submit, run, pure=False)

    def messages(self) -> list[tuple[int, Any]]:
        """It is called all the time, so it also looks after the cluster."""
        if self._client.status != "running":
            raise self._gone()
        self._say_if_deserted()
        if self._messages is None:
            return []
        return [pickle.loads(message) for message in self._ask(self._messages.get, batch=True)]

    def result(self, future: Any) -> Any:
        if future.status != "error":
            return self._ask(future.result)
        try:
            return future.result()
        except ModuleNotFoundError as error:
            raise SetupError(
                f"A Dask worker cannot import {error.name or error}. Install the same pass-gym, and "
                "whatever your policies import, on every worker."
            ) from None

    def close(self) -> None:
        if self._messages is not None:
            self._messages.close()
        self._client.close()

    def _say_if_deserted(self) -> None:
        """It waits on without workers, since an adaptive cluster starts them only once there are jobs."""
        if time.monotonic() - self._checked_at < _PATIENCE_SECONDS:
            return
        has_workers = bool(self._ask(self._client.nthreads))
        if self._had_workers and not has_workers:
            alert(
                f"The Dask scheduler at {self._scheduler} has no workers. Waiting for one: start it with "
                f"`dask worker {self._scheduler}`, or stop with Ctrl-C and leave out the scheduler."
            )
        self._had_workers = has_workers
        self._checked_at = time.monotonic()

    def _ask(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return method(*arguments, **options)
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                raise self._gone() from None
            raise

    def _gone(self) -> SetupError:
        return SetupError(
            f"The Dask scheduler at {self._scheduler} went away, or cancelled the jobs. Start it again and "
            "repeat the call. A sweep, a benchmark, `reproduce` or a study can go on from its folder."
        )
