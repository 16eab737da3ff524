"""The protocol for mobility models written in Python."""

from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pass_gym._config import Config


@runtime_checkable
class MobilityModel(Protocol):
    """Your own users: pass an instance as `mobility=`.

    Both methods return `(positions, velocities)`, each of shape (K, 2), in metres and metres per second,
    with positions inside the region. Every episode works on its own deep copy of the instance, so it may
    keep state on `self`. Take all randomness from `rng`, or seeds will not fix the tracks.
    """

    def reset(
        self, config: "Config", users: NDArray[np.float64], rng: np.random.Generator
    ) -> tuple[ArrayLike, ArrayLike]:
        """Start an episode. `users` is the reset option of that name, or a draw from the distribution."""

    def step(
        self, config: "Config", users: NDArray[np.float64], rng: np.random.Generator
    ) -> tuple[ArrayLike, ArrayLike]:
        """Move `users` on by `config.block_duration` seconds."""
