"""From where on a waveguide each user is in sight. Stored weights depend on every detail here."""

import math

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, owned
from pass_gym._base.compiled import inline, kernel
from pass_gym._base.lanes import WIDTH, padded
from pass_gym._physics.obstacles import boxes_of
from pass_gym._physics.path_loss import sight_amplitude, square_distance
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params, params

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
    """From x on, toward the `LOW` or the `HIGH` end."""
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
    """(W, N, K, 2): the ends of the nearest stretch of each waveguide that no box hides from each user.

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
    """[w, n, k, j]: the power gain from x = `spots[w, n, k]` to user j, over that from right above."""
    count = spots[0].size
    points = np.zeros((len(users), 2, padded(count)), np.float32)
    points[:, X, :count] = spots.reshape(-1, count)
    points[:, Y, :count] = waveguides.repeat(spots.shape[2], 1)
    out = np.empty((*users.shape[:2], padded(count)), np.float32)
    _amplitudes(params(config), boxes_of(config), owned(users)[0], points, out)
    gains = np.ascontiguousarray(out[..., :count].swapaxes(1, 2)).reshape(*spots.shape, -1) ** 2
    return gains * np.float32(config.antennas_per_waveguide * config.height**2) + np.float32(1e-6)
