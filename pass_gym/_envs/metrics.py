"""The names that a task's metrics may have. They stand beside ours in `info`, records, rows and summaries."""

from collections.abc import Mapping
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._envs.step import INFO_KEYS
from pass_gym._settings.config import NAMES

MAX_METRICS = 64
MARKS = ("own_layout", "users_wrappers", "fitted_to_trace", "unfinished", "own_effort")
"""Columns that only some policies' rows have. Each leads to a note below the table."""
TEXTS = ("reward_changed_by", "built_in_policy", "other_settings")
"""Further such columns, which hold text."""
COLUMNS = (
    *("policy", "seed", "run", "reward", "rate", "moving_share", "travel_m", "energy_j", "tight_bound"),
    *("decision_ms", "kind", "search_effort", "weights", "blind", "controls_by_rule"),
    *MARKS,
    *TEXTS,
)
"""Of a comparison's rows."""
_TAKEN = {
    *(*COLUMNS, *INFO_KEYS, *NAMES, "episodes", "runs", "difference", "rates", "users", "waveguides"),
    *("antennas", "final_obs", "final_info", "episode", "terminal_observation", "timelimit.truncated"),
}


def folded(name: str) -> str:
    """What is left of a column's name after a spreadsheet has saved it."""
    return " ".join(name.lower().split()).lstrip("'")


def checked_metrics(where: str, metrics: Mapping[Any, Any]) -> tuple[str, ...]:
    if len(metrics) > MAX_METRICS:
        raise InputError(f"{where}it gives {len(metrics)} metrics, and the limit is {MAX_METRICS}.")
    taken = set(_TAKEN)
    for name in metrics:
        if not (isinstance(name, str) and name.isprintable() and folded(name)):
            raise InputError(f"{where}the name of a metric must be one line of text, not {name!r:.60}.")
        if (key := folded(name)) in taken or key.startswith(("_", "task.")) or key.endswith("_ci95"):
            raise InputError(f"{where}the metric {name!r} is named like another column or key. Rename it.")
        taken.add(key)
    return tuple(metrics)
