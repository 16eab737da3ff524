"""What fixes the draws in a block that a policy imagines, as for a task's rule.

An observation cannot: it may be the same in every block, and in every episode.
"""

import itertools
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.draws import IMAGINED


class Luck(NamedTuple):
    """For W worlds."""

    keys: Array
    decisions: Array | int
    """How many came before this one."""

    @property
    def blocks(self) -> Array:
        """No real block has these numbers, so a policy never learns the env's draws."""
        return np.full(len(self.keys), IMAGINED) + self.decisions


def _keys_from(numbers: list[int], worlds: int) -> Array:
    return np.random.SeedSequence(numbers).generate_state(worlds, np.uint64)


class Episodes:
    """Those that a policy of ours plays in a comparison, whose antenna searches have that `effort`."""

    def __init__(self, seeds: Iterable[int], effort: int) -> None:
        self.effort = effort
        self.has_used_rule = False
        keys = [np.random.default_rng(seed).bit_generator.random_raw() for seed in seeds]  # as in the env
        self._keys = np.array(keys, np.uint64)
        self._decisions = itertools.count()

    def next_luck(self, worlds: int) -> Luck:
        keys = self._keys
        if worlds != len(keys):  # a user's policy asks one of ours about worlds of its own
            keys = _keys_from(keys.tolist(), worlds)
        return Luck(keys, next(self._decisions))


def next_luck(policy: object, observations: Array) -> Luck:
    """For the policy's next decision.

    In a user's own loop no seed is known, so the policy counts its decisions. The observations count too, or
    a policy that is made anew for each episode would repeat its draws.
    """
    held = vars(policy)  # a user's subclass may be frozen
    if episodes := held.get("_episodes"):
        return episodes.next_luck(len(observations))
    decisions = held.get("_decisions_with_luck", 0)
    held["_decisions_with_luck"] = decisions + 1
    return Luck(_keys_from([zlib.crc32(observations.tobytes())], len(observations)), decisions)
