"""Runs a job in a child process, on this machine or on a Dask worker, and keeps the child for the next.

Libraries' pools do not fit: a Dask worker is a daemon, which they do not let have children, and the death of
one of their processes fails the jobs of all.
"""

import atexit
import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from pass_gym._base.checks import SetupError
from pass_gym._base.sources import AS_IMPORTED, file_digest, users_files
from pass_gym._evaluation.jobs import child
from pass_gym._evaluation.jobs.child import Answer, Caller, Request, Surroundings

POLL_SECONDS = 0.25
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_IDLE: dict[int, list["_Child"]] = {}
"""By their parent's process id, so that a fork does not share them."""


def this_caller() -> Caller:
    files = users_files()
    sources = {module: file_digest(file) for module, file in files.items()}
    folders = [one for one in sys.path if one and any(file.startswith(one) for file in files.values())]
    return Caller(uuid.uuid4().hex, AS_IMPORTED, list(sys.argv), sources, folders)


def _surroundings() -> Surroundings:
    """A child has one core, unless the user's environment says otherwise."""
    environment = {**dict.fromkeys(_THREAD_LIMITS, "1"), **os.environ}
    return Surroundings(os.getcwd(), list(sys.path), environment)


class _Child:
    def __init__(self) -> None:
        self._scratch = os.path.join(tempfile.gettempdir(), f"pass-gym-{uuid.uuid4().hex}")
        self._last_call: str | None = None
        self._last_answer: Answer | None = None
        program = f"import sys; from {child.__name__} import serve; serve(sys.argv[1])"
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", program, self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_surroundings().environment, "PYTHONPATH": path},
            start_new_session=True,  # out of reach of the terminal's signals, so it lives to clean up
        )

    def suits(self, caller: Caller) -> bool:
        """Between two calls, the user may have edited or installed what this child has imported."""
        answer = self._last_answer
        if answer is None or self._process.poll() is not None:
            return False
        is_up_to_date = answer.package == caller.package and not answer.has_users_modules
        return is_up_to_date or caller.call == self._last_call

    def ask(self, request: Request, hear: Callable[[Any], None]) -> Answer:
        with self._as_death():
            pickle.dump((_surroundings(), request), self._process.stdin)
            self._process.stdin.flush()
        while True:
            with self._as_death():
                message = pickle.load(self._process.stdout)
            if isinstance(message, Answer):
                self._last_call = request.caller.call
                self._last_answer = message
                return message
            hear(message)

    @contextlib.contextmanager
    def _as_death(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, pickle.UnpicklingError):
            raise SetupError(
                "The process that ran a job died. It was killed, it crashed, or it used up the memory."
            ) from None

    def kill(self) -> None:
        self._process.kill()

    def end(self) -> None:
        with contextlib.suppress(OSError), self._process:
            self.kill()
        shutil.rmtree(self._scratch, ignore_errors=True)


def _child_for(caller: Caller) -> _Child:
    idle = _IDLE.setdefault(os.getpid(), [])
    while True:
        try:
            found = idle.pop()
        except IndexError:
            return _Child()
        if found.suits(caller):
            return found
        found.end()


@atexit.register
def _end_idle() -> None:
    for one in _IDLE.pop(os.getpid(), ()):
        one.end()


def in_a_child(request: Request, hear: Callable[[Any], None], is_wanted: Callable[[], bool]) -> Any:
    """The job's result. `hear` gets its messages. The child is killed once the job is no longer wanted."""
    worker = _child_for(request.caller)
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(POLL_SECONDS):
            if not is_wanted():
                worker.kill()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        answer = worker.ask(request, hear)
    except BaseException:
        worker.end()
        raise
    finally:
        finished.set()
        watcher.join()
    _IDLE.setdefault(os.getpid(), []).append(worker)
    if answer.error is not None:
        raise answer.error from RuntimeError(f"In the process that ran the job:\n{answer.traceback}")
    return pickle.loads(answer.result)
