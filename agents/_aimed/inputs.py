"""What `AimNetwork` sees, and what its choices mean. Stored weights depend on every detail here.

An *aim* is a waveguide's choice of a user, an offset and a pattern. The antennas gather at that offset from
the user's x, or as near to it as they have the user in sight, and are in phase at the user. The pattern says
what they do for the other users. The waveguides are placed one after the other, each in closed form: no
placement is tried and judged.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, X, Y
from pass_gym._envs.observation import Scene
from pass_gym._settings.config import Config, antenna_gap, slot_count
from pass_gym.agents._aimed.sight import clear_stretches, gains_from

TIGHT, SHARED, SPLIT = range(3)
"""The antennas stand as close as they can; or so far apart that they are in phase at the user's *partner*
too, who is the other user whom they reach best; or half of them go to the user who gains most by that.
Only a room with more users than waveguides has the third choice."""
PATTERNS = 6
"""Each of the three as it is, and then shifted a little, so that two users' channels overlap less."""
AIM = 11
"""The inputs of each waveguide and user, beyond those of `view`."""
_OTHER_SLOT = 0.05  # how much a user counts as a partner who is served at another time


class AimView(NamedTuple):
    """For W worlds whose waveguides have moved."""

    table: Array
    """As `view` gives it."""
    pairs: Array
    """(W, N, K, AIM)."""
    spill: Array
    """[w, n, k, j]: the power that user j gets from waveguide n, if its antennas stand tight at user k."""
    shadows: Array
    """Like `spill`: the share of the power that boxes and attenuation leave."""
    partners: Array
    """(W, N, K)."""
    stretches: Array
    """As `clear_stretches` gives them."""


def aim_view(config: Config, seen: Scene, table: Array) -> AimView:
    people = config.num_users
    count = config.antennas_per_waveguide
    height = config.height
    waveguides = seen.placement.waveguides
    stretches = clear_stretches(config, seen.users, seen.placement.waveguides)
    spots = np.clip(seen.users[:, None, :, X], stretches[..., LOW], stretches[..., HIGH])
    reached = gains_from(config, seen.users, waveguides, spots)
    spots = (spots / height).astype(np.float32)
    x, y = (seen.users[..., axis].astype(np.float32) / height for axis in (X, Y))
    gains = reached.diagonal(axis1=2, axis2=3)
    along = x[:, None, None] - spots[..., None]
    across = y[:, None] - waveguides[..., None].astype(np.float32) / height
    squares = (1 + across**2)[:, :, None] + along * along
    cosines = along / np.sqrt(squares)
    cosines = np.abs(cosines - cosines.diagonal(axis1=2, axis2=3)[..., None])
    # From one antenna to the next, the phase at user j slips by so many turns. The beam is taken as a bell.
    step = math.ceil(antenna_gap(config) * config.refractive_index / config.wavelength)
    slips = cosines * (max(step, 1) / config.refractive_index)
    beams = 1 / count + (1 - 1 / count) * np.exp(-np.minimum(4.5 * (count * slips) ** 2, 20))
    slots = np.arange(people) % slot_count(config)
    others = 1 - np.eye(people, dtype=np.float32)
    mates = (slots[:, None] == slots) * others
    partners = (reached * (mates + _OTHER_SLOT * others)).argmax(axis=3)
    spill = reached * beams
    chosen = people * np.arange(partners.size).reshape(partners.shape) + partners
    cosine, apart = cosines.take(chosen), along.take(chosen)
    columns = [
        np.log(np.einsum("wnkj,kj->wnk", spill, mates) / gains + 0.01) / 3,
        np.log1p(np.abs(seen.placement.antennas.mean(axis=2)[..., None] / height - spots))
        * (config.antenna_speed is not None),
        np.log(reached.take(chosen) / gains) / 3,
        2 * cosine,
        np.log(cosine + 0.003) / 3 + 1,
        np.log1p(np.abs(apart)),
        np.where(apart < 0, -1.0, 1.0) * config.attenuation_db_per_m * height,
        mates[np.arange(people), partners],
        np.take_along_axis(partners, partners, 2) == np.arange(people),
        np.log(gains) / 3 + 1,
        np.log1p(np.abs(spots - x[:, None])),
    ]
    pairs = np.stack(columns, axis=-1, dtype=np.float32).clip(-4, 4)
    return AimView(table, pairs, spill, reached * squares, partners, stretches)
