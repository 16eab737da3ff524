"""The CSV file that TensorBoard's page offers for one chart of one run.

The file does not say what its values are. Its name may: `run-PPO_1-tag-rollout_ep_rew_mean.csv`.
"""

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.text import read_text
from pass_gym._runs.formats.curve import MOST_MEGABYTES, Curve
from pass_gym._runs.formats.scalars import KNOWN_TAGS, Series, Tags, curve_of
from pass_gym._runs.formats.tables import Table, table_with

COLUMNS = "wall time", "step", "value"


def _in_name(tag: str) -> str:
    return tag.replace("/", "_")


def _series(table: Table) -> Series:
    order = table.numbers("wall time").argsort(kind="stable")
    return Series(table.numbers("step", whole=True)[order], table.numbers("value")[order])


def _lengths_beside(table: Table, tags: Tags) -> Series | None:
    path = table.path.with_name(table.path.name.replace(_in_name(tags.returns), _in_name(tags.lengths)))
    lengths = table_with(path, read_text(path, MOST_MEGABYTES), COLUMNS) if path.is_file() else None
    return None if lengths is None else _series(lengths)


def read(table: Table, episode_steps: int | None) -> Curve:
    path = table.path
    returns = _series(table)
    for tags in KNOWN_TAGS:
        if _in_name(tags.lengths) in path.name:
            raise InputError(f"{path} holds the lengths of episodes. Give the download of {tags.returns}.")
        if _in_name(tags.returns) in path.name:
            return curve_of(path, tags, returns, _lengths_beside(table, tags), episode_steps)
    several_at_a_step = bool((np.diff(returns.steps) == 0).any())
    unnamed = Tags("", "", in_training=None, single_episodes=several_at_a_step)
    curve = curve_of(path, unnamed, returns, None, episode_steps)
    if "-tag-" in path.name and episode_steps != 1:
        doubt = f"{path} is named after a chart that may hold no returns, yet is divided by {episode_steps}."
        return curve._replace(doubts=(*curve.doubts, doubt))
    return curve
