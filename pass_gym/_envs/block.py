"""A block as users see it: the one just played, and the one that a task gets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.rows import Columns
from pass_gym._physics.measure import Cases, measure
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import Scatterers, unpack_scatterers
from pass_gym._settings.config import Config, root_beta


@dataclass(frozen=True, eq=False)
class Block:
    """What `env.unwrapped.last_block` gives. On a vector env every array has a first axis for the env."""

    users: Array
    """The true positions of those it served, (K, 2)."""
    placement: Placement
    scatterers: Scatterers | None
    channel: Array
    """As `pass_gym.channel` gives it, (K, N)."""
    rates: Any
    """Each user's, in bit/s/Hz, (K,). None under a task that has controls and gives no rates."""
    delay: Any
    """The seconds that the motors took."""


def block_of(config: Config, cases: Cases, delay: Array, factors: Array | None, rates: Array | None) -> Block:
    """For one world if `delay` is one number. `factors` and `rates` are those of the user's own models."""
    links = measure(config, cases, factors)
    rates = links.rates if rates is None else rates.copy()
    arrays = [*cases, links.channels * root_beta(config), rates]
    for array in arrays:
        array[np.isnan(delay).reshape(-1)] = np.nan
    if not delay.ndim:
        arrays = [array[0] for array in arrays]
    waveguides, antennas, users, scatterers, channel, rates = arrays
    placement = Placement(waveguides, antennas)
    seconds = delay.copy() if delay.ndim else float(delay)
    return Block(users, placement, unpack_scatterers(scatterers), channel, rates, seconds)


def _frozen(arrays: Placement | Scatterers | None) -> Any:
    if arrays is not None:
        for array in vars(arrays).values():
            array.setflags(write=False)
    return arrays


class _FromRows:
    """A field of `TaskBlock`. Most tasks read few, so each is taken from the rows at its first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, block: Any, owner: type) -> Any:
        name = self._name
        if block is None:  # so that `dataclass` does not take this for a default
            raise AttributeError(name)
        columns, rows = block._source
        if name == "placement":
            value = _frozen(Placement(columns.get(rows, "waveguides"), columns.get(rows, "antennas")))
        elif name == "scatterers":
            value = _frozen(unpack_scatterers(columns.get(rows, name)))
        else:
            value = columns.get(rows, name)
        block.__dict__[name] = value
        return value


def _from_rows() -> Any:
    return _FromRows()


@dataclass(frozen=True, eq=False)
class TaskBlock(Block):
    """What a task's methods get as `block`. Every array has a first axis of worlds, and cannot be changed."""

    users: Array = _from_rows()
    placement: Placement = _from_rows()
    scatterers: Scatterers | None = _from_rows()
    channel: Array = _from_rows()
    rates: Array = _from_rows()
    delay: Array = _from_rows()
    seconds: Array = _from_rows()
    travel: Array = _from_rows()
    energy: Array = _from_rows()
    velocities: Array = _from_rows()


def task_block(columns: Columns, rows: Array) -> TaskBlock:
    """For rows that cannot be changed."""
    block = object.__new__(TaskBlock)
    block.__dict__["_source"] = columns, rows
    return block
