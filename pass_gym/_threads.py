"""Spreads compiled work over the cores.

Compiled code releases the GIL, so plain threads do. Numba's own threading layers are avoided because some
of them do not survive `fork`.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from pass_gym._checks import integer

_pool: ThreadPoolExecutor | None = None


def _forget_pool() -> None:
    global _pool
    _pool = None


if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=_forget_pool)


def thread_count(requested: int | None) -> int:
    if requested is not None:
        return integer("num_threads", requested, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_chunks(work: Callable[[int, slice], None], items: int, chunks: int) -> None:
    """Call `work(chunk, its slice of the items)` for all chunks at once, and wait for them."""
    global _pool
    if chunks <= 1:
        work(0, slice(None))
        return
    if _pool is None:
        _pool = ThreadPoolExecutor(thread_count(None), "pass-gym")
    slices = [slice(items * i // chunks, items * (i + 1) // chunks) for i in range(chunks)]
    pending = [_pool.submit(work, i, slices[i]) for i in range(1, chunks)]
    try:
        work(0, slices[0])
    finally:
        for future in pending:
            future.result()
