"""What candidates earn in this block and in the next few, in which everything stands still."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size
from pass_gym._envs.observation import Scene, some_worlds
from pass_gym._envs.rows import columns_of
from pass_gym._envs.simulate import simulate
from pass_gym._settings.config import Config

_NUMBERS_AT_ONCE = 2**23
Score = Callable[[Array], Array]
"""From candidates to their scores, (W, C)."""


def candidates_at_once(config: Config) -> int:
    """Over all worlds. A task may well hold a few complex numbers for each pair of users."""
    numbers = columns_of(config).size + 4 * config.num_users**2
    if config.path_model is not None:
        numbers += 2 * config.num_users * config.num_waveguides * config.antennas_per_waveguide
    return max(_NUMBERS_AT_ONCE // numbers, 1)


class Rollout(NamedTuple):
    rewards: list[Array]
    """Of each block."""
    scene: Scene
    """After the last."""


class Rollouts:
    """From the scenes of W worlds. A `seed` is one draw of all that is uncertain."""

    def __init__(self, config: Config, seen: Scene) -> None:
        self.config = config
        self.seen = seen
        self.scene = some_worlds(seen, np.s_[:, None])
        """With an axis for the candidates."""

    def _start(self, rng: np.random.Generator) -> Scene:
        if not self.config.location_error:
            return self.scene
        radii, turns = rng.random((2, self.config.num_users, 1))
        errors = self.config.location_error * np.sqrt(radii) * np.exp(2j * np.pi * turns)
        return dataclasses.replace(self.scene, users=self.scene.users + errors.view(float))

    def resting(self, actions: Array) -> Array:
        """What follows these actions: nothing moves, and the task's rule chooses any controls."""
        resting = actions[..., : action_size(self.config)].copy()
        resting[..., 0] = 0
        return resting

    def play(self, actions: Array, seed: int, later: Sequence[Array] = ()) -> Rollout:
        """The actions, and then one block for each of the `later` ones."""
        rng = np.random.default_rng(seed)
        scene = self._start(rng)
        rewards = []
        for one in actions, *later:
            after = simulate(self.config, scene, one, rng)
            scene = after.scene
            rewards.append(after.reward)
        return Rollout(rewards, scene)

    def in_parts(self, score: Score, candidates: Array) -> Array:
        """`score(candidates)`, for as many at a time as the memory allows."""
        size = max(candidates_at_once(self.config) // len(candidates), 1)
        starts = range(0, candidates.shape[1], size)
        return np.concatenate([score(candidates[:, start : start + size]) for start in starts], axis=1)


def chosen(candidates: Array, indices: Array) -> Array:
    """For each world, its candidates with those `indices`, (W, C)."""
    return candidates[np.arange(len(candidates))[:, None], indices]


def best_of(candidates: Array, scores: Array, count: int = 1) -> Array:
    """The best come first, and of equal ones the earlier."""
    return chosen(candidates, np.argsort(-scores, axis=1, kind="stable")[:, :count])
