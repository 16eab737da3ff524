"""Hands functions to a Dask scheduler, and explains what goes wrong there."""

import queue
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from pass_gym._base.checks import InputError, SetupError, require_extra
from pass_gym._base.terminal import alert

_PATIENCE_SECONDS, _POLL_SECONDS = 2, 0.25
Meanwhile = Callable[[Any], None]
"""It is called with the client now and then, and once more before each result."""


def _as_they_end(futures: Sequence[Any], client: Any, scheduler: str, meanwhile: Meanwhile) -> Iterator[Any]:
    """It waits on without workers, since an adaptive cluster starts them only once there are jobs."""
    ended, told = queue.SimpleQueue[Any](), False
    for future in futures:
        future.add_done_callback(ended.put)
    left, since = len(futures), time.monotonic()
    while left:
        try:
            future = ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            if client.status != "running":
                raise CancelledError from None
            meanwhile(client)
            if time.monotonic() - since < _PATIENCE_SECONDS:
                continue
            deserted, since = not client.nthreads(), time.monotonic()
            if deserted and not told:
                alert(
                    f"The Dask scheduler at {scheduler} has no workers. Waiting for one: start it with "
                    f"`dask worker {scheduler}`, or stop with Ctrl-C and leave out the scheduler."
                )
            told = deserted
        else:
            left -= 1
            meanwhile(client)
            yield future


def on_cluster(
    jobs: Iterable[Callable[[], Any]], scheduler: str, meanwhile: Meanwhile = lambda client: None
) -> Generator[tuple[int, Any], None, None]:
    """Yield each job's index and result as it ends."""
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
        future = None
        try:
            futures = {client.submit(job, pure=False): index for index, job in enumerate(jobs)}
            for future in _as_they_end(list(futures), client, scheduler, meanwhile):
                yield futures[future], future.result()
        except ModuleNotFoundError as error:
            raise SetupError(
                f"A Dask worker cannot import {error.name or error}. Install the same pass-gym, and "
                "whatever your policies import, on every worker."
            ) from None
        except Exception as error:
            in_the_job = future is not None and future.status == "error"
            if in_the_job or (client.status == "running" and not isinstance(error, CancelledError | OSError)):
                raise
            raise SetupError(
                f"The Dask scheduler at {scheduler} went away, or cancelled the jobs. Start it again and "
                "repeat the call. A sweep, a benchmark, `reproduce` or a study goes on from its folder."
            ) from None
