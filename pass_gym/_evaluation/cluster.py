"""Hands jobs to a Dask scheduler, and explains what goes wrong there."""

import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, Self

from pass_gym._base.checks import InputError, SetupError, require_extra
from pass_gym._base.terminal import alert
from pass_gym._evaluation import packing

_PATIENCE_SECONDS = 2
_SUBMITTED: dict[str, Callable[[], Any]] = {}
"""A worker in the caller's process takes its job from here: unpacking would rewrite the user's classes."""


def on_a_worker(key: str, payload: bytes) -> Any:
    return packing.run_portably(_SUBMITTED.get(key) or packing.unpacked(payload))


def stop_if_cancelled() -> None:
    """Dask cannot stop a job that runs, so a long one calls this."""
    import distributed

    worker = distributed.get_worker()
    if worker.state.tasks[worker.get_current_task()].state == "cancelled":
        raise CancelledError


class Cluster:
    def __init__(self, scheduler: str) -> None:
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
        self._keys: list[str] = []
        self._checked_at = time.monotonic()
        self._had_workers = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()
        for key in self._keys:
            del _SUBMITTED[key]

    def submit(self, job: Callable[[], Any]) -> Any:
        key = uuid.uuid4().hex
        _SUBMITTED[key] = job
        self._keys.append(key)
        payload = packing.packed(job)  # the scheduler unpickles all else, and may lack pass-gym

        def run() -> Any:
            from pass_gym._evaluation import cluster

            return cluster.on_a_worker(key, payload)

        return self._ask(self._client.submit, run, pure=False)

    def check(self) -> None:
        """It waits on without workers, since an adaptive cluster starts them only once there are jobs."""
        if self._client.status != "running":
            raise self._gone()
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

    def _ask(self, method: Callable[..., Any], *arguments: object, **options: object) -> Any:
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
