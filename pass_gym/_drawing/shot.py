"""What a picture of one env shows."""

from typing import NamedTuple

from pass_gym._base.arrays import Array
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of

STRIP_BLOCKS = 200


class Shot(NamedTuple):
    """The block just played, with the users that it served."""

    block: int
    mean_reward: float
    trail: tuple[Array, ...]
    placement: Placement
    rates: tuple[float, ...]
    """With a task, these are its rewards, and the delays are 0."""
    delays: tuple[float, ...]
    levels: tuple[float, ...] = ()
    """These are the users' levels as `user_levels` gives them, when the block began."""
    clutter: Array | None = None
    """These are the episode's unknown boxes, (C, 5)."""
    believed: Array | None = None
    """This is the chance of a box by the policy's belief, on a grid over the floor."""


def shown_entry(config: Config) -> str | None:
    """The name of the task's first per-user state."""
    return next((name for name, entry in entries_of(config).state.entries.items() if entry.per_user), None)


def user_levels(config: Config, state: Array) -> tuple[float, ...]:
    """Return the shown entry of the state for each user, from 0 to 1 of its range.

    One with a shape counts by its mean.
    """
    if (name := shown_entry(config)) is None:
        return ()
    entries = entries_of(config).state
    shares = (entries.split(entries.scaled(state))[name] + 1) / 2
    return tuple(shares.reshape(config.num_users, -1).mean(axis=1).tolist())
