"""From an action to a feasible placement."""

import math

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.compiled import direct, inline, inner, kernel
from pass_gym._base.numbers import clip, sort
from pass_gym._settings.params import Params

BUDGET, MOVES = 0, 1
"""An action is the move budget, then N moves, then N·L antenna targets."""
POOL = np.dtype([("level", "f8"), ("count", "f8")])


@inner
def project(values: Array, gap: float, low: float, high: float, pools: Array) -> None:
    """Move `values` to the nearest points in [low, high] that ascend by at least `gap`.

    Isotonic regression of `values[i] − i·gap`, by pooling adjacent violators; `pools` is scratch, one
    `POOL` for each value. A value that is in nobody's way stays exactly as it is.
    """
    count = len(values)
    feasible = count == 0 or (values[0] >= low and values[count - 1] <= high)
    for i in range(1, count):
        feasible &= values[i] - values[i - 1] >= gap
    if feasible:
        return
    top = 0
    for i in range(count):
        level = values[i] - i * gap
        size = 1.0
        while top > 0 and pools[top - 1].level * size > level * pools[top - 1].count:
            top -= 1
            level, size = level + pools[top].level, size + pools[top].count
        pools[top].level = level
        pools[top].count = size
        top += 1
    i = 0
    for pool in range(top):
        size = pools[pool].count
        mean = pools[pool].level / size
        level = clip(mean, low, high - (count - 1) * gap)
        for _ in range(int(size)):
            if size > 1 or level != mean:
                values[i] = clip(level + i * gap, low, high)
            i += 1


@inner
def project_waveguides(p: Params, movable: Array, waveguides: Array, pools: Array) -> None:
    """`project` each run of movable waveguides into the room between its fixed neighbours."""
    first = 0
    low = 0.0
    for n in range(len(waveguides) + 1):
        if n == len(waveguides):
            project(waveguides[first:n], p.waveguide_gap, low, p.size_y, pools)
        elif not movable[n]:
            high = max(waveguides[n] - p.waveguide_gap, 0.0)  # with no room to spare, it can round below 0
            project(waveguides[first:n], p.waveguide_gap, low, high, pools)
            first = n + 1
            low = waveguides[n] + p.waveguide_gap


@inline
def project_antennas(p: Params, antennas: Array, pools: Array) -> None:
    """`project` one waveguide's sorted antennas. Rounding the result gives the nearest points on a pitch."""
    project(antennas, p.antenna_gap, 0.0, p.last_x, pools)
    if not p.pitch:
        return
    lowest = 0.0  # it settles ties alike for neighbours
    for a in range(len(antennas)):
        steps = max(np.floor(antennas[a] / p.pitch + 0.5), lowest)
        antennas[a] = min(steps * p.pitch, p.last_x)
        lowest = steps + np.floor(p.antenna_gap / p.pitch + 0.5)


@kernel
def motor_time(p: Params, action: Array) -> float:
    """τ·B: the seconds that the action allows the motors."""
    return clip(action[BUDGET], 0.0, 1.0) * p.block_duration


@kernel
def antenna_reach(p: Params, seconds: float) -> float:
    """Return how far an antenna can go in that time. On a pitch, that is a whole number of pitches."""
    reach = math.inf if p.antenna_speed == math.inf else seconds * p.antenna_speed
    return np.floor(reach / p.pitch + 1e-6) * p.pitch if p.pitch else reach


@inner
def move_waveguides(
    p: Params, movable: Array, action: Array, waveguides: Array, request: Array, pools: Array
) -> tuple[float, float]:
    """Carry out entries 0 to N of the action. Returns the seconds taken and the metres of all waveguides."""
    reach = motor_time(p, action) * p.waveguide_speed
    if reach == 0:
        return 0.0, 0.0
    count = len(waveguides)
    for n in range(count):
        request[n] = waveguides[n] + (clip(action[MOVES + n], -1.0, 1.0) * reach if movable[n] else 0.0)
    project_waveguides(p, movable, request[:count], pools)
    longest = travel = 0.0
    for n in range(count):
        # The projection never lengthens the longest move; this clip only removes rounding.
        arrival = clip(request[n], waveguides[n] - reach, waveguides[n] + reach)
        distance = min(abs(arrival - waveguides[n]), reach)
        longest = max(longest, distance)
        travel = travel + distance
        waveguides[n] = arrival
    return longest / p.waveguide_speed, travel


@inner
def _move_antennas(p: Params, action: Array, antennas: Array, request: Array, pools: Array) -> float:
    reach = antenna_reach(p, motor_time(p, action))
    if reach == 0:
        return 0.0
    count, per_waveguide = antennas.shape
    targets = request[:per_waveguide]
    longest = 0.0
    for n in range(count):
        for a in range(per_waveguide):
            targets[a] = (clip(action[MOVES + count + n * per_waveguide + a], -1.0, 1.0) + 1) / 2 * p.size_x
        sort(targets)
        for a in range(per_waveguide):
            targets[a] = clip(targets[a], antennas[n, a] - reach, antennas[n, a] + reach)
        project_antennas(p, targets, pools)
        for a in range(per_waveguide):
            longest = max(longest, abs(targets[a] - antennas[n, a]))
            antennas[n, a] = targets[a]
    return min(longest, reach) / p.antenna_speed


@inner
def drive(
    p: Params, movable: Array, action: Array, waveguides: Array, antennas: Array, request: Array, pools: Array
) -> tuple[float, float]:
    """Carry out the action in place. Returns the delay b in seconds and the waveguides' travel in metres."""
    delay, travel = move_waveguides(p, movable, action, waveguides, request, pools)
    delay = max(delay, _move_antennas(p, action, antennas, request, pools))
    return min(delay, p.block_duration), travel


@kernel
def throughput(p: Params, delay: float, rate: float) -> float:
    """C = (B − b)⁺ · rate, in bit/Hz. A negative objective loses b times its size too."""
    if rate < 0:
        return (p.block_duration + delay) * rate
    return max(p.block_duration - delay, 0.0) * rate


@direct
@kernel
def make_feasible(p: Params, movable: Array, waveguides: Array, antennas: Array, pools: Array) -> None:
    """Sort the antennas and project everything. The waveguides must already be in order."""
    project_waveguides(p, movable, waveguides, pools)
    for n in range(len(antennas)):
        sort(antennas[n])
        project_antennas(p, antennas[n], pools)
