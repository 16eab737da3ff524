"""Puts the users, and what an observation or an action holds for each, in the order of their y."""

import functools
from collections.abc import Iterable

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._base.compiled import inline
from pass_gym._settings.config import Config
from pass_gym._settings.entries import Entries, entries_of


@functools.lru_cache(maxsize=32)
def may_sort(config: Config) -> bool:
    """Not if a number in the task's state or controls could name a user, since it would not be sorted too."""
    return not any(entries.could_name_one_of(config.num_users) for entries in entries_of(config))


def per_user_runs(entries: Entries, first: int, end: int) -> list[tuple[int, int]]:
    """For each per-user entry in a row's columns `first` to `end`: its first column, and its width a user."""
    runs = []
    for columns, shape, per_user in entries.places.values():
        if per_user and first + columns.stop <= end:
            runs.append((first + columns.start, (columns.stop - columns.start) // shape[0]))
    return runs


def as_array(runs: Iterable[tuple[int, int]]) -> Array:
    return np.array(list(runs), np.int64).reshape(-1, 2)


@inline
def order_by_y(users: Array, order: Array) -> None:
    """Write the users' indices, from the lowest y to the highest. Equal ones keep their order."""
    for k in range(len(users)):
        place = k
        while place > 0 and users[order[place - 1], Y] > users[k, Y]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k


@inline
def sort_runs(runs: Array, order: Array, row: Array, out: Array) -> None:
    """Copy the runs from a row in the env's order of users to one in the sorted order."""
    for run in range(len(runs)):
        first, width = runs[run, 0], runs[run, 1]
        for rank in range(len(order)):
            for i in range(width):
                out[first + rank * width + i] = row[first + order[rank] * width + i]


@inline
def unsort_runs(runs: Array, order: Array, row: Array, out: Array) -> None:
    """The reverse of `sort_runs`."""
    for run in range(len(runs)):
        first, width = runs[run, 0], runs[run, 1]
        for rank in range(len(order)):
            for i in range(width):
                out[first + order[rank] * width + i] = row[first + rank * width + i]
