"""Checks that the training runs in one row of a comparison are distinct, finished and equally long."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from pass_gym._base.checks import InputError

_MOST_NAMED = 8


class Origin(NamedTuple):
    """What `agents.load` knows of the training behind a policy."""

    digest: str
    """Of the weights and the seed, so a copy or a link has the same."""
    steps: int | None = None
    """None for a model of Stable-Baselines3, of which the best may rightly come from any step."""
    planned_steps: int | None = None

    @property
    def is_unfinished(self) -> bool:
        return (self.steps or 0) < (self.planned_steps or 0)

    def progress(self) -> str:
        planned = f" of {self.planned_steps:,}" if self.is_unfinished else ""
        return f"{self.steps:,}{planned} steps"


def _loaded(policies: Sequence[Any]) -> list[tuple[str, Origin]]:
    """The names and origins of those that `agents.load` made. It refuses a run that is there twice."""
    loaded = [(one._weights_name, one._origin) for one in policies if getattr(one, "_origin", None)]
    names: dict[str, str] = {}
    for name, origin in loaded:
        if origin.digest in names:
            raise InputError(
                f"{names[origin.digest]} and {name} are the same run. Counting it twice would make the "
                "interval too narrow, so list each run once."
            )
        names[origin.digest] = name
    return loaded


def _fault_of(policies: Sequence[Any]) -> str | None:
    """In words, with its mend, if their trainings are unfinished or unequal."""
    counted = [(name, origin) for name, origin in _loaded(policies) if origin.steps is not None]
    counted.sort(key=lambda run: run[1].steps or 0)
    if any(origin.is_unfinished for _, origin in counted):
        fault = "is unfinished"
        mend = "Finish it with --resume (resume=True)"
    elif len({origin.steps for _, origin in counted}) > 1:
        fault = "is of unequal length"
        mend = "A mean over seeds needs runs of the same length, so give the others rows of their own"
    else:
        return None
    parts = [f"{name} has {origin.progress()}" for name, origin in counted]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED - 1 : -1] = ["..."]
    return f"The training {fault}: {'; '.join(parts)}. {mend}."


def check_runs(policies: Sequence[Any]) -> None:
    """For runs that are only opened. Unfinished or unequal ones get a warning."""
    if fault := _fault_of(policies):
        warnings.warn(fault, stacklevel=3)


def check_row(policies: Sequence[Any]) -> None:
    """For runs whose rewards are to be averaged."""
    if len(policies) > 1 and (fault := _fault_of(policies)):
        raise InputError(fault)
