"""Calls a function in a process that does nothing else, and keeps that process for the next call.

Dask's workers are daemons, which `multiprocessing` and joblib do not let have children.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle

from pass_gym._base.checks import SetupError

_IDLE: dict[int, list[Any]] = {}
"""By their parent's process id, so that a fork does not share them."""


def serve() -> None:
    """The child's loop. It ends when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a policy prints is no answer

    def send(message: Any) -> None:
        try:
            pickle.dump(message, answers)
            answers.flush()
        except OSError:  # the parent has been killed
            os._exit(1)

    while calls.peek(1):
        folder, sys.path[:], call, talks = pickle.load(calls)
        try:
            os.chdir(folder)
            answer = cloudpickle.dumps(
                (pickle.loads(call)(*[lambda message: send([message])] * talks), None, None)
            )
        except Exception as error:
            try:
                answer = pickle.dumps((None, error, traceback.format_exc()))
                pickle.loads(answer)
            except Exception:  # the user's own kind of error
                answer = pickle.dumps((None, RuntimeError(repr(error)), traceback.format_exc()))
        sys.stdout.flush()
        send(answer)


def _start() -> Any:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _end(child: Any) -> None:
    with contextlib.suppress(OSError), child:
        child.kill()


@atexit.register
def _end_idle() -> None:
    for child in _IDLE.pop(os.getpid(), ()):
        _end(child)


def in_a_child(function: Callable[..., Any], hear: Callable[[Any], None] | None = None) -> Any:
    """With `hear`, the function gets one argument: a function that sends its messages there."""
    call, idle = cloudpickle.dumps(function), _IDLE.setdefault(os.getpid(), [])
    try:
        child = idle.pop()
    except IndexError:
        child = _start()
    try:
        pickle.dump((os.getcwd(), sys.path, call, hear is not None), child.stdin)
        child.stdin.flush()
        while isinstance(answer := pickle.load(child.stdout), list) and hear:
            hear(*answer)
    except BaseException as error:
        _end(child)
        if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
            raise SetupError(
                "The process that ran a job died. It was killed, it crashed, or it used up the memory."
            ) from None
        raise
    idle.append(child)
    result, failure, where = pickle.loads(answer)
    if failure is not None:
        raise failure from RuntimeError(f"In the process that played the job:\n{where}")
    return result
