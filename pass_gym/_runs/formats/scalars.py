"""Returns and lengths that a learner logged by name, whichever kind of file holds them."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._runs.formats.curve import Curve, given_lengths, pooled
from pass_gym._runs.formats.evaluations import counted_on


class Tags(NamedTuple):
    returns: str
    lengths: str
    in_training: bool | None
    single_episodes: bool
    """Otherwise each value is a mean over episodes."""


class Series(NamedTuple):
    steps: Array
    values: Array


KNOWN_TAGS = (  # the first that a log has is drawn
    Tags("eval/mean_reward", "eval/mean_ep_length", in_training=False, single_episodes=False),
    Tags("rollout/ep_rew_mean", "rollout/ep_len_mean", in_training=True, single_episodes=False),
    Tags("charts/episodic_return", "charts/episodic_length", in_training=True, single_episodes=True),
)


def tags_among(path: Path, names: Collection[str]) -> Tags:
    for tags in KNOWN_TAGS:
        if tags.returns in names:
            return tags
    raise InputError(
        f"{path} has none of {', '.join(tags.returns for tags in KNOWN_TAGS)}. They are logged once an "
        "episode has ended, in Stable-Baselines3 under a Monitor or a VecMonitor. For other names, give "
        "plot_curves a pair of arrays (steps, rewards). For a run of pass-gym, give the run's own folder."
    )


def _lengths_for(path: Path, returns: Series, lengths: Series | None, episode_steps: int | None) -> Array:
    if lengths is None or not len(lengths.steps):
        return given_lengths(path, returns.values, episode_steps)
    if not (lengths.values > 0).all():
        raise InputError(f"{path} has an episode's length that is not positive. Log its number of steps.")
    if np.array_equal(returns.steps, lengths.steps):
        return lengths.values
    if np.ptp(lengths.values) == 0:
        return np.full(len(returns.steps), lengths.values[0])
    raise InputError(
        f"The returns and the lengths of {path} are at different steps, so they cannot be divided. Give "
        "plot_curves a pair of arrays (steps, rewards)."
    )


def _one_training(path: Path, logged: Array, tags: Tags) -> tuple[Array, Array, tuple[str, ...]]:
    """Where the count of steps falls back: the steps since the start, which points stay, and the doubts."""
    gaps = np.diff(logged)
    falls = np.flatnonzero(gaps < 0 if tags.single_episodes else gaps <= 0) + 1
    steps = logged.copy()
    kept = np.ones(len(logged), bool)
    doubts = {}
    for at in falls:
        fall = f"The steps in {path} fall from {logged[at - 1]:,.0f} to {logged[at]:,.0f}."
        if logged[at] <= 2 * logged[0]:  # about as early as the log's first point
            steps[at:] = logged[at:] + steps[at - 1]
            doubts["again"] = (
                f"{fall} They are drawn as one training that went on, as in a second learn(). If they are of "
                "several agents, give each its own log."
            )
        else:
            kept[:at] &= steps[:at] < steps[at]
            doubts["back"] = (
                f"{fall} They are drawn as one training that went back to a checkpoint, without the points "
                "that it gave up."
            )
    return steps, kept, tuple(doubts.values())


def curve_of(
    path: Path, tags: Tags, returns: Series, lengths: Series | None, episode_steps: int | None
) -> Curve:
    """Both series are in the order in which they were logged."""
    played = _lengths_for(path, returns, lengths, episode_steps)
    if tags.in_training is False:
        steps, doubts = counted_on(path, returns.steps)
        return Curve(steps, returns.values / played, {}, doubts=doubts)

    steps, kept, doubts = _one_training(path, returns.steps, tags)
    if tags.single_episodes:
        steps, rewards = pooled(steps[kept], returns.values[kept], played[kept])
    else:
        steps = steps[kept]
        rewards = (returns.values / played)[kept]
    return Curve(steps, rewards, {}, in_training=tags.in_training, doubts=doubts)
