"""What every reader returns, and how the returns of episodes become rewards of a step."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError

MOST_MEGABYTES = 200
_MOST_POINTS = 40


class Curve(NamedTuple):
    steps: Array
    values: Array
    """Means over an episode's steps."""
    baselines: dict[str, float]
    unit: str | None = None
    """None if the log does not tell."""
    in_training: bool | None = False
    """Whether the episodes were those of training, with its noise. None if the log does not tell."""
    doubts: tuple[str, ...] = ()
    """What the reader had to assume, to be shown as warnings."""
    baseline_rewards: dict[str, float] | None = None
    """The `baselines` have the metric that is drawn, which may be another."""


def given_lengths(path: Path, returns: Array, episode_steps: int | None) -> Array:
    """For a log that has returns and no lengths."""
    if episode_steps is None:
        raise InputError(
            f"{path} does not tell how long its episodes were. Curves show the mean reward of a step, so "
            "returns must be divided by that. Give the length as episode_steps (--episode-steps), or 1 if "
            "these are rewards of a step already."
        )
    return np.full(returns.shape, float(episode_steps))


def pooled(steps: Array, returns: Array, lengths: Array) -> tuple[Array, Array]:
    """Single episodes, which ended at those steps, in at most 40 groups: each one's end and mean reward."""
    ends, at = np.unique(steps, return_inverse=True)
    if not len(ends):
        return ends, ends
    earned, played = np.bincount(at, returns), np.bincount(at, lengths)
    groups = np.array_split(np.arange(len(ends)), min(len(ends), _MOST_POINTS))
    last_steps = np.array([ends[group[-1]] for group in groups])
    return last_steps, np.array([earned[group].sum() / played[group].sum() for group in groups])
