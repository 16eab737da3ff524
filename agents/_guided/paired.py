"""Envs that share their users' tracks, so that luck cancels."""

from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from pass_gym._base.arrays import Array

GROUP = 4
"""This many envs in a row have the same tracks."""


def in_groups(seeds: Sequence[Any]) -> list[Any]:
    return [seeds[w - w % GROUP] for w in range(len(seeds))]


class PairedBuffer(RolloutBuffer):
    """Judges each action against those of the other envs with the same tracks.

    Where the users go next swamps what a move earns. It is the same for all of a group, and so cancels.
    """

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        groups = self.advantages.reshape(self.buffer_size, -1, GROUP)
        groups -= groups.mean(axis=-1, keepdims=True)
