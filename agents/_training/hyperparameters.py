"""What the hyperparameters of all recipes share: checks by name and range, and the learning rate's course."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

from pass_gym._base.checks import InputError, choice, integer, real


def within(default: float, low: float, high: float) -> Any:
    return dataclasses.field(default=default, metadata={"range": (low, high)})


@dataclasses.dataclass(frozen=True)
class Checked:
    """Every field is made by `within`."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            check = integer if field.type is int else real
            object.__setattr__(
                self, field.name, check(field.name, getattr(self, field.name), *field.metadata["range"])
            )

    def changed(self, changes: Mapping[str, Any]) -> Self:
        if not isinstance(changes, Mapping):
            raise InputError(
                f"hyperparameters must be a dict, as in {{'learning_rate': 1e-3}}, not {changes!r:.80}."
            )
        for name in changes:
            choice("hyperparameter", name, vars(self))
        return dataclasses.replace(self, **changes)


def learning_rate(peak: float, remaining: float, rise: float) -> float:
    """It rises over the first `rise` of the run, and then falls linearly."""
    return peak * max(min(remaining, (1 - remaining) / rise), 0.02)
