"""What `AimNetwork` sees, and what its choices mean. Stored weights depend on every detail here.

An *aim* is a waveguide's choice of a user, an offset and a pattern. The antennas gather at that offset from
the user's x, or as near to it as they have the user in sight, and are in phase at the user. The pattern says
what they do for the other users. The waveguides are placed one after the other, each in closed form: no
placement is tried and judged.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, owned
from pass_gym._base.compiled import inline, kernel
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._envs.observation import Scene
from pass_gym._physics.channel import sight_amplitude, square_distance
from pass_gym._physics.obstacles import boxes_of
from pass_gym._settings.config import Config, antenna_gap, slot_count
from pass_gym._settings.params import Params, params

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
    """What the aiming network sees of W worlds whose waveguides have moved."""

    table: Array
    """It is the table as `view` gives it."""
    pairs: Array
    """They have the shape (W, N, K, AIM)."""
    spill: Array
    """Entry [w, n, k, j] is the power that user j gets from waveguide n, if its antennas stand tight at user
    k.
    """
    shadows: Array
    """In the layout of `spill`, this is the share of the power that boxes and attenuation leave."""
    partners: Array
    """They have the shape (W, N, K)."""
    stretches: Array
    """They are as `clear_stretches` gives them."""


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


# From where on a waveguide each user is in sight. Stored weights depend on every detail here.

_MARGIN = 0.04  # in heights, round a shadow


@inline
def _shadow(p: Params, box: np.void, x: float, y: float, waveguide: float) -> tuple[float, float]:
    """The part of the waveguide that a box hides from the user at (x, y). Its ends cross if there is none."""
    across = waveguide - y if abs(waveguide - y) > 1e-9 else 1e-9
    a, b = (box["y0"] - y) / across, (box["y1"] - y) / across
    # These shares of the way from the user lie between the box's long faces, and below its top.
    first = max(min(a, b), 1e-6)
    last = min(max(a, b), box["top"] / p.height, 1.0)
    if first >= last:
        return math.inf, -math.inf
    left = box["x0"] - x
    right = box["x1"] - x
    margin = _MARGIN * p.height
    return x + min(left / first, left / last) - margin, x + max(right / first, right / last) + margin


@inline
def _first_clear(shadows: Array, x: float, end: int) -> float:
    """Return the first place out of shadow from x on, toward the `LOW` or the `HIGH` end."""
    for _ in range(len(shadows)):
        before = x
        for i in range(len(shadows)):
            x = shadows[i, end] if shadows[i, LOW] < x < shadows[i, HIGH] else x
        if x == before:
            break
    return x


@kernel
def _find_stretches(
    p: Params, boxes: Array, users: Array, waveguides: Array, shadows: Array, out: Array
) -> None:
    for w in range(len(users)):
        for n in range(waveguides.shape[1]):
            for k in range(users.shape[1]):
                x = min(max(users[w, k, X], 0.0), p.last_x)
                y = users[w, k, Y]
                for i in range(len(boxes)):
                    shadows[i, LOW], shadows[i, HIGH] = _shadow(p, boxes[i], x, y, waveguides[w, n])
                left = _first_clear(shadows, x, LOW)
                right = _first_clear(shadows, x, HIGH)
                clear = left if left >= 0 and (right > p.last_x or x - left < right - x) else right
                square = square_distance(0.0, y - waveguides[w, n], p.height**2)
                low = 0.0
                high = p.last_x
                if clear <= high and square > p.through_box**2 * (square + (clear - x) ** 2):
                    for i in range(len(boxes)):
                        low = max(low, shadows[i, HIGH]) if shadows[i, HIGH] <= clear else low
                        high = min(high, shadows[i, LOW]) if shadows[i, LOW] >= clear else high
                out[w, n, k, LOW] = low
                out[w, n, k, HIGH] = high


def clear_stretches(config: Config, users: Array, waveguides: Array) -> Array:
    """Return the ends of the nearest stretch of each waveguide that no box hides from each user, (W, N, K,
    2).

    It is the whole waveguide if there is none, or if the way there costs more power than one box does.
    """
    out = np.empty((*waveguides.shape, users.shape[1], 2))
    boxes = boxes_of(config)
    users, waveguides = owned(users, waveguides)
    _find_stretches(params(config), boxes, users, waveguides, np.empty((len(boxes), 2)), out)
    return out


@kernel
def _amplitudes(p: Params, boxes: Array, users: Array, points: Array, out: Array) -> None:
    for w in range(len(users)):
        for j in range(users.shape[1]):
            for i in range(0, out.shape[2], WIDTH):
                x, y = lanes.load(points, (w, X, i)), lanes.load(points, (w, Y, i))
                lanes.store(out, (w, j, i), sight_amplitude(p, boxes, users[w, j, X], users[w, j, Y], x, y))


def gains_from(config: Config, users: Array, waveguides: Array, spots: Array) -> Array:
    """Return the power gain [w, n, k, j] from x = `spots[w, n, k]` to user j, over that from right above."""
    count = spots[0].size
    points = np.zeros((len(users), 2, padded(count)), np.float32)
    points[:, X, :count] = spots.reshape(-1, count)
    points[:, Y, :count] = waveguides.repeat(spots.shape[2], 1)
    out = np.empty((*users.shape[:2], padded(count)), np.float32)
    _amplitudes(params(config), boxes_of(config), owned(users)[0], points, out)
    gains = np.ascontiguousarray(out[..., :count].swapaxes(1, 2)).reshape(*spots.shape, -1) ** 2
    return gains * np.float32(config.antennas_per_waveguide * config.height**2) + np.float32(1e-6)
