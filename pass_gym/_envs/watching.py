"""What a comparison notes while a policy plays, however deep in a user's policy ours may lie."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

BY_WRAPPER = type(None)
"""Stands for a wrapper that leaves the controls to the task's rule, whatever policy plays through it."""


@dataclass
class Watch:
    effort: int | None
    """If there is one, every antenna search takes it in place of its own."""
    seen: set[int] = field(default_factory=set)
    """The efforts of the searches that have run."""
    rule_users: set[type] = field(default_factory=set)
    """The classes of the policies that have taken their controls from the task's rule."""


_WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextlib.contextmanager
def watching(effort: int | None) -> Iterator[Watch]:
    watch = Watch(effort)
    token = _WATCH.set(watch)
    try:
        yield watch
    finally:
        _WATCH.reset(token)


def watched(effort: int) -> int:
    """The effort to search with, for a search whose own is `effort`."""
    watch = _WATCH.get()
    if watch is None:
        return effort
    effort = watch.effort or effort
    watch.seen.add(effort)
    return effort


def note_rule_user(kind: type) -> None:
    watch = _WATCH.get()
    if watch is not None:
        watch.rule_users.add(kind)
