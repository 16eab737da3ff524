"""Lets one call at a time train in a folder. The system frees its lock when the process dies."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from pass_gym._base.checks import InputError
from pass_gym._base.files import writable_folder
from pass_gym._base.terminal import alert
from pass_gym._runs.folders import SEED_FOLDERS

_LOCK = ".training.lock"
_PATIENCE_SECONDS = 0.2
"""Another call may hold a lock for a moment, only to see whether it is free."""


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """A study's claim covers the folders of its seeds.

    Each call takes its own lock before it looks at the others, so of two that clash, at least one sees it.
    """
    with _made(folder), _locked(folder):
        real = folder.resolve()
        others = [*folder.glob(SEED_FOLDERS)]
        if real.match(SEED_FOLDERS):
            others.append(real.parent)
        for other in others:
            if (other / _LOCK).exists():
                with _locked(other):
                    pass
        yield


@contextlib.contextmanager
def _made(folder: Path) -> Iterator[None]:
    """A call that writes nothing leaves no new folder behind."""
    new = list(itertools.takewhile(lambda one: not one.exists(), [folder, *folder.parents]))
    writable_folder(folder)
    try:
        yield
    finally:
        for one in new:
            with contextlib.suppress(OSError):  # it is not empty
                one.rmdir()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=_PATIENCE_SECONDS)
    except Timeout:
        raise InputError(
            f"A training is still running in {folder}. Wait for it or stop it, or choose another --out."
        ) from None
    except (OSError, NotImplementedError) as error:  # some network drives have no locks
        alert(f"Cannot lock {folder} ({error}). See to it that no other training writes there.")
    try:
        yield
    finally:
        if lock.is_locked:
            # After the release, the file could be the next holder's. On Windows, the release removes it.
            with contextlib.suppress(OSError):
                (folder / _LOCK).unlink()
            lock.release()
