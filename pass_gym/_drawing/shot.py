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
    rates: tuple[float, ...]
    delays: tuple[float, ...]
