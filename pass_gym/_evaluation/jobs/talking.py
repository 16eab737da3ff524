"""Runs long jobs that send messages home while they work, so that their workers need no shared disk.

Each runs in a child process, whose death ends that job alone.
"""

import functools
import pickle
import queue
import threading
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from pass_gym._base.checks import SetupError
from pass_gym._evaluation.jobs.children import in_a_child
from pass_gym._evaluation.jobs.cluster import on_cluster
from pass_gym._evaluation.jobs.running import sealed, worker_count

Tell = Callable[[Any], None]
Makers = Sequence[Callable[[], Callable[[Tell], None]]]
"""Each makes its job when that is to start, and again if the job's worker is lost."""
Hear = Callable[[int, Any], None]
_MOST_STARTS, _MOST_UNHEARD = 4, 40
_LOST = "lost"


def _failure(job: Callable[[Tell], None], tell: Tell) -> Exception | None:
    try:
        in_a_child(job, tell)
    except Exception as error:
        return error
    return None


def _here(makers: Makers, hear: Hear) -> dict[int, Exception]:
    failures = {}
    for index, make in enumerate(makers):
        try:
            make()(functools.partial(hear, index))
        except Exception as error:
            failures[index] = error
    return failures


def _locally(makers: Makers, hear: Hear, count: int) -> dict[int, Exception]:
    """A thread waits for each child. `hear` runs on the caller's."""
    post, over, failures = queue.SimpleQueue[tuple[int, bool, Any]](), threading.Event(), {}

    def tell(index: int, message: Any) -> None:
        if over.is_set():
            raise InterruptedError  # which ends the child
        post.put((index, False, message))

    def attend(index: int, job: Any) -> None:
        post.put((index, True, _failure(job, functools.partial(tell, index))))

    waiting, running = list(enumerate(makers)), 0
    try:
        while waiting or running:
            while waiting and running < count:
                (index, make), running = waiting.pop(0), running + 1
                threading.Thread(target=attend, args=(index, sealed(make())), daemon=True).start()
            index, ended, message = post.get()
            running -= ended
            if not ended:
                hear(index, message)
            elif message is not None:
                failures[index] = message
    finally:
        over.set()
    return failures


def on_a_worker(payload: bytes, name: str) -> Any:
    """Dask starts a lost job again from its beginning, but by now there is a later point to start from."""
    import distributed

    if (begun := distributed.Event(name)).is_set():
        return _LOST
    begun.set()
    post = distributed.Queue(name)

    def tell(message: Any) -> None:
        if post.qsize() > _MOST_UNHEARD:
            post.get(batch=True)
            raise SetupError("The program that started this job has stopped listening.")
        post.put(pickle.dumps(message))

    return _failure(pickle.loads(payload), tell)


def _for_dask(job: Callable[[Tell], None], name: str) -> Callable[[], Any]:
    """As bytes, since the scheduler may lack pass-gym."""
    payload = pickle.dumps(sealed(job))

    def run() -> Any:
        from pass_gym._evaluation.jobs import talking

        return talking.on_a_worker(payload, name)

    return run


def _one_round(makers: Makers, indices: list[int], hear: Hear, scheduler: str) -> dict[int, Any]:
    names, posts = {index: f"pass-gym-{uuid.uuid4().hex}" for index in indices}, dict[int, Any]()

    def listen(client: Any) -> None:
        import distributed

        for index, name in names.items():
            if index not in posts:
                posts[index] = distributed.Queue(name, client)
            for message in posts[index].get(batch=True):
                hear(index, pickle.loads(message))

    jobs = (_for_dask(makers[index](), name) for index, name in names.items())
    return {indices[at]: outcome for at, outcome in on_cluster(jobs, scheduler, listen)}


def run_talking(
    makers: Makers, hear: Hear, workers: int | None, scheduler: str | None
) -> dict[int, Exception]:
    """Call `hear` with each job's index and message. Returns the errors of the jobs that failed."""
    count = worker_count(workers, len(makers))
    if scheduler is None:
        return _here(makers, hear) if count <= 1 else _locally(makers, hear, count)
    outcomes: dict[int, Any] = dict.fromkeys(range(len(makers)), _LOST)
    for _ in range(_MOST_STARTS):
        if lost := [index for index, outcome in outcomes.items() if outcome == _LOST]:
            outcomes |= _one_round(makers, lost, hear, scheduler)
    gone = SetupError(f"Its worker was lost {_MOST_STARTS} times.")
    return {index: gone if one == _LOST else one for index, one in outcomes.items() if one is not None}
