"""What goes on inside a child: a process that runs one job at a time, and ends when its parent lets go."""

import os
import pickle
import queue
import shutil
import signal
import sys
import tempfile
import threading
import traceback
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import cloudpickle

from pass_gym._base import compiled
from pass_gym._base.checks import SetupError
from pass_gym._base.sources import AS_IMPORTED, file_digest, users_files
from pass_gym._evaluation.jobs.snapshot import Snapshot

_scratch: Path | None = None
"""In a child: a folder that is removed however the child ends."""


class Caller(NamedTuple):
    """The program that asks for jobs, as it is during one call of `compare`, `sweep` or `train`."""

    call: str
    package: str
    argv: list[str]
    sources: dict[str, str]
    """The digest of each of the user's modules."""
    folders: list[str]
    """From which those were imported."""


class Request(NamedTuple):
    caller: Caller
    job: Snapshot
    reports: bool
    """Whether the job takes a function that sends its messages home."""


class Surroundings(NamedTuple):
    """Of the child's parent, which is the caller or a Dask worker."""

    folder: str
    path: list[str]
    environment: dict[str, str]


class Answer(NamedTuple):
    result: bytes
    error: Exception | None
    traceback: str
    package: str
    has_users_modules: bool


def temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """For a job's own files. It does not outlast a job that is stopped."""
    if _scratch is not None:
        _scratch.mkdir(mode=0o700, exist_ok=True)
    return tempfile.TemporaryDirectory(prefix="pass-gym-", dir=_scratch, ignore_cleanup_errors=True)


def serve(scratch: str) -> None:
    """The child's loop. Requests come on standard input. Messages and answers leave on standard output."""
    global _scratch
    _scratch = Path(scratch)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its children
    compiled._Notice.said = True
    incoming, outgoing = _take_standard_streams()
    requests = queue.SimpleQueue[tuple[Surroundings, Request]]()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    from_the_start = set(users_files())

    def send(message: Any) -> None:
        try:
            outgoing.write(pickle.dumps(message))
            outgoing.flush()
        except OSError:
            _end()

    while True:
        surroundings, request = requests.get()
        result = b""
        error = None
        where = ""
        try:
            _enter(surroundings, request.caller)
            result = cloudpickle.dumps(_run(request, send))
        except Exception as failure:
            error = _portable(failure)
            where = traceback.format_exc()
        sys.stdout.flush()
        has_users_modules = bool(users_files().keys() - from_the_start)
        send(Answer(result, error, where, AS_IMPORTED, has_users_modules))


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Afterwards a job reads nothing from standard input, and what it prints goes to standard error."""
    incoming = os.fdopen(os.dup(0), "rb")
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def _listen(incoming: BinaryIO, requests: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the parent lets go or is killed. That ends the child, also within a job."""
    try:
        while True:
            requests.put(pickle.load(incoming))
    finally:
        _end()


def _end() -> None:
    if _scratch is not None:
        shutil.rmtree(_scratch, ignore_errors=True)
    os._exit(0)


def _enter(surroundings: Surroundings, caller: Caller) -> None:
    os.chdir(surroundings.folder)
    os.environ.clear()
    os.environ.update(surroundings.environment)
    missing = [folder for folder in caller.folders if folder not in surroundings.path]
    sys.path[:] = missing + surroundings.path
    sys.path_importer_cache.clear()
    sys.argv[:] = caller.argv


def _run(request: Request, send: Any) -> Any:
    job = request.job.open()
    _check_modules(request.caller)
    result = job(send) if request.reports else job()
    _check_modules(request.caller)  # the job may have imported more
    return result


def _check_modules(caller: Caller) -> None:
    for module, file in users_files().items():
        if module in caller.sources and file_digest(file) != caller.sources[module]:
            raise SetupError(f"A worker has another version of your module {module}. Copy yours to {file}.")


def _portable(error: Exception) -> Exception:
    """The user's own kind of error may not survive pickling."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))
    return error
