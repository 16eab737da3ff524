"""What a picture of one env shows."""

from typing import NamedTuple

from pass_gym._base.arrays import Array
from pass_gym._physics.placement import Placement

STRIP_BLOCKS = 200


class Shot(NamedTuple):
    """The block just played, with the users that it served."""

    block: int
    mean_reward: float
    trail: tuple[Array, ...]
    placement: Placement
    last_move: tuple[Array, Array, int] | None
    """The waveguides before and after, and the blocks since."""
    rates: tuple[float, ...]
    delays: tuple[float, ...]
