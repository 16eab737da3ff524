"""A task's random numbers. They depend only on a world's key, its block, the method and the call's place."""

import itertools
import math
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, float_array, integer
from pass_gym._base.compiled import direct, inner, kernel
from pass_gym._base.randomness import complex_normal, next_bits, uniform

IMAGINED = 2**62
"""The number of the block in a planner's mind, which no episode reaches."""
MAX_MEAN = 1e9
_METHODS = ("start", "rule", "step")
_UNIFORM, _NORMAL, _POISSON = range(3)


@inner
def _poisson(mean: float, chance: float) -> float:
    """Draw a count by inversion, outward from the likeliest count, so the work grows only with the root of
    the mean.
    """
    up = down = np.floor(mean)
    above = below = math.exp(up * math.log(mean) - mean - math.lgamma(up + 1)) if up else math.exp(-mean)
    chance -= above
    while chance >= 0 and above + below > 1e-18:
        up += 1
        above *= mean / up
        chance -= above
        if chance >= 0:
            below = below * down / mean
            down = down - 1
            chance -= below
            if chance < 0:
                return down
    return up if chance < 0 else np.floor(mean)


@direct
@kernel
def _fill(kind: int, call: int, keys: Array, blocks: Array, stream: Array, out: Array) -> None:
    """For Poisson counts, `out` holds their means."""
    for w in range(len(out)):
        stream[0] = keys[w]
        for number in blocks[w], call:
            stream[0] = next_bits(stream) ^ np.uint64(number)
        stream[0] = next_bits(stream)
        for i in range(out.shape[1]):
            if kind == _NORMAL:
                out[w, i] = math.sqrt(2.0) * complex_normal(stream).real
            else:
                chance = uniform(stream, 0.0, 1.0)
                out[w, i] = chance if kind == _UNIFORM else _poisson(out[w, i], chance)


class Draws:
    """What a task's methods get as `draws`. Each call returns an array of shape (W, *shape)."""

    def __init__(self, keys: Array, blocks: Array, method: str) -> None:
        self.worlds = len(keys)
        self._keys = keys
        self._blocks = blocks
        self._call = _METHODS.index(method)

    def _blank(self, shape: tuple[object, ...]) -> Array:
        sizes = shape[0] if len(shape) == 1 and isinstance(shape[0], tuple) else shape
        return np.empty((self.worlds, *(integer("Each size in a draw's shape", one, 0) for one in sizes)))

    def _filled(self, kind: int, out: Array) -> Array:
        self._call += len(_METHODS)
        rows = out.reshape(self.worlds, math.prod(out.shape[1:]))
        _fill(kind, self._call, self._keys, self._blocks, np.empty(1, np.uint64), rows)
        return out

    def uniform(self, *shape: int) -> Array:
        """Draw uniformly from 0 to 1."""
        return self._filled(_UNIFORM, self._blank(shape))

    def normal(self, *shape: int) -> Array:
        """Draw from a normal distribution with mean 0 and variance 1."""
        return self._filled(_NORMAL, self._blank(shape))

    def poisson(self, mean: object, *shape: int) -> Array:
        """Counts. The mean broadcasts against the result."""
        out = self._blank(shape)
        means = float_array("The mean of draws.poisson", mean)
        if not ((means >= 0) & (means <= MAX_MEAN)).all():
            raise InputError(f"The mean of draws.poisson must be from 0 to {MAX_MEAN:g}")
        out[...] = means
        return self._filled(_POISSON, out).astype(np.int64)

    def _generators(self) -> list[np.random.Generator]:
        """One for each world, for a `path_model`."""
        return [np.random.default_rng(int(2**53 * one)) for one in self.uniform()]


# What fixes the draws in a block that a policy imagines, as for a task's rule.
#
# An observation cannot: it may be the same in every block, and in every episode.


class RandomKeys(NamedTuple):
    """The keys that fix the draws of W imagined worlds, and the number of the decision."""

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
    """The episodes that a policy of ours plays in a comparison, whose antenna searches have that `effort`."""

    def __init__(self, seeds: Iterable[int], effort: int, steps: int) -> None:
        self.seeds = list(seeds)
        self.steps = steps
        self.effort = effort
        self.has_used_rule = False
        keys = [
            np.random.default_rng(seed).bit_generator.random_raw() for seed in self.seeds
        ]  # as in the env
        self._keys = np.array(keys, np.uint64)
        self._decisions = itertools.count()

    def next_keys(self, worlds: int) -> RandomKeys:
        keys = self._keys
        if worlds != len(keys):  # a user's policy asks one of ours about worlds of its own
            keys = _keys_from(keys.tolist(), worlds)
        return RandomKeys(keys, next(self._decisions))


def next_keys(policy: object, observations: Array) -> RandomKeys:
    """Return the random keys for the policy's next decision.

    In a user's own loop no seed is known, so the policy counts its decisions. The observations count too, or
    a policy that is made anew for each episode would repeat its draws.
    """
    held = vars(policy)  # a user's subclass may be frozen
    if episodes := held.get("_episodes"):
        return episodes.next_keys(len(observations))
    decisions = held.get("_decisions_with_draws", 0)
    held["_decisions_with_draws"] = decisions + 1
    return RandomKeys(_keys_from([zlib.crc32(observations.tobytes())], len(observations)), decisions)
