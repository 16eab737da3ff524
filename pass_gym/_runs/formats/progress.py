"""The `progress.csv` that Stable-Baselines3's logger writes."""

from pass_gym._runs.formats.curve import Curve
from pass_gym._runs.formats.scalars import Series, curve_of, tags_among
from pass_gym._runs.formats.tables import Table

NAME = "progress.csv"
STEPS = "time/total_timesteps"


def _series(table: Table, name: str) -> Series:
    """A row fills only the columns of what was logged at its step."""
    rows = [row for row in table.rows if row.cells[name]]
    return Series(table.numbers(STEPS, rows, whole=True), table.numbers(name, rows))


def read(table: Table, episode_steps: int | None) -> Curve:
    tags = tags_among(table.path, table.columns)
    lengths = _series(table, tags.lengths) if tags.lengths in table.columns else None
    return curve_of(table.path, tags, _series(table, tags.returns), lengths, episode_steps)
