"""Spreads compiled work over the cores.

Compiled code releases the GIL, so plain threads do. Numba's own threading layers are avoided because some
of them do not survive `fork`.
"""

import contextlib
import os
import threading
from collections.abc import Callable
from typing import Any

from pass_gym._base.checks import integer

_pool: Any = None


def _forget_pool() -> None:
    global _pool
    _pool = None


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_forget_pool)


def thread_count(requested: int | None) -> int:
    if requested is not None:
        return integer("num_threads", requested, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _offer(task: Callable[[int], None], chunks: range) -> dict[int, Any]:
    """The chunks' futures. Once the main thread has ended, Python gives none, and the caller works alone."""
    global _pool
    futures = {}
    with contextlib.suppress(RuntimeError):
        if _pool is None:
            from concurrent.futures import ThreadPoolExecutor  # the import itself fails by then

            _pool = ThreadPoolExecutor(thread_count(None), "pass-gym")
        for chunk in chunks:
            futures[chunk] = _pool.submit(task, chunk)
    return futures


def in_chunks(work: Callable[[int, slice], None], items: int, chunks: int) -> None:
    """Call `work(chunk, its slice of the items)` for all chunks at once, and wait for them."""
    if chunks <= 1:
        work(0, slice(None))
        return
    locks = [threading.Lock() for _ in range(chunks)]
    waiting = set(range(chunks))
    errors: list[BaseException] = []

    def finish(chunk: int) -> None:
        """Works once: a pool that fails to start a thread raises, yet keeps the task in its queue."""
        with locks[chunk]:
            if chunk in waiting:
                waiting.remove(chunk)
                try:
                    work(chunk, slice(items * chunk // chunks, items * (chunk + 1) // chunks))
                except BaseException as error:
                    errors.append(error)

    futures = _offer(finish, range(1, chunks))
    for chunk in range(chunks):
        if chunk in futures:  # waiting is faster than taking over a chunk whose thread is just waking
            futures[chunk].result()
        finish(chunk)
    if errors:
        raise errors[0]
