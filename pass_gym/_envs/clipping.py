"""Tells the user when an observation cannot show a task's state."""

import warnings

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of
from pass_gym._settings.units import first_outside


class RangeWatch:
    """Warns once of each observed entry that leaves its range."""

    def __init__(self, config: Config) -> None:
        self._task = type(config.task).__name__
        self._entries = entries_of(config).state
        self._watched = np.arange(self._entries.size) < self._entries.seen

    def check(self, rows: Array) -> None:
        """The rows must end with the state, and be fit for a kernel."""
        entries = self._entries
        while (column := first_outside(rows, entries.ranges, self._watched)) >= 0:
            name = entries.name_at(column)
            self._watched[entries.places[name].columns] = False
            entry = entries.entries[name]
            warnings.warn(
                f"The state {name!r} of the task {self._task} has left its range, {entry.low!s:.40} to "
                f"{entry.high!s:.40}. The env keeps the true value, but the observation shows it clipped, so "
                "policies, the rule, simulate and mpc work with a wrong one. Widen the Entry, or cap the "
                "state.",
                stacklevel=2,
            )
