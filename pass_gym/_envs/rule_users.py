"""Notes who leaves a task's controls to its rule, so that a comparison can name them."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

BY_WRAPPER = type(None)
"""Stands for a wrapper, whose choice holds whatever policy plays through it."""
_USERS: ContextVar[set[type] | None] = ContextVar("rule_users", default=None)


@contextlib.contextmanager
def collecting() -> Iterator[set[type]]:
    """The classes of the policies that take the rule's controls meanwhile."""
    users: set[type] = set()
    token = _USERS.set(users)
    try:
        yield users
    finally:
        _USERS.reset(token)


def note(kind: type) -> None:
    users = _USERS.get()
    if users is not None:
        users.add(kind)
