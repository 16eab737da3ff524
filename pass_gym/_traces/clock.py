"""What the numbers in a file's clock column count, and whether a unit that nobody named can be trusted."""

from pathlib import Path

from pass_gym._base.checks import InputError
from pass_gym._traces.names import SECONDS
from pass_gym._traces.samples import Samples

NAME_THE_UNIT = "Name the time's unit in the header or in columns= (--columns), as in time_ms or time_s."

_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800  # in seconds since 1970
_LATEST = 1e11  # seconds: over 3,000 years, which no clock has run
_SHORTEST_INTERVAL = 5e-4  # seconds between a person's samples
_WIDEST = 400.0  # metres


def _epoch_unit(samples: Samples) -> str | None:
    """The unit in which the times, counted from 1970, are of this century. At most one fits."""
    first, last = samples.ticks.min(), samples.ticks.max()
    for unit in "s", "ms", "us", "ns":
        if first * SECONDS[unit] >= _YEAR_2000 and last * SECONDS[unit] < _YEAR_2100:
            return unit
    return None


def is_assumed(samples: Samples) -> bool:
    """Whether nothing names the times' unit. Even what looks like a date may be a device's running time."""
    return not (samples.counts_frames or samples.waypoints or "time" in samples.units)


def seconds_per_tick(path: Path, samples: Samples, fps: float | None) -> tuple[float, str]:
    """And the same in words."""
    if samples.counts_frames:
        if not 1e-6 <= (fps := fps or samples.fps or 0) <= 1e9:
            raise InputError(
                f"{path} counts frames but does not give the frame rate. Give it with fps= (--fps)."
            )
        return 1 / fps, f"{fps:g} frames a second"
    unit = samples.units.get("time")
    mend = "If it counts frames or ticks, call it 'frame' in columns= and give fps=."
    if fps is not None:
        raise InputError(f"{path} has times, so fps= (--fps) does not apply. {mend}")
    if unit in (None, "utc") and (found := _epoch_unit(samples)):
        return SECONDS[found], f"time in {found} since 1970"
    if unit not in (*SECONDS, "utc", None):
        raise InputError(f"{path} gives time in the unknown unit {unit!r}. {mend}")
    unit = unit or "s"
    seconds = SECONDS.get(unit, 1.0)
    last = int(samples.ticks.argmax())
    if samples.ticks[last] * seconds > _LATEST and not samples.waypoints:
        raise InputError(
            f"{path}, line {samples.lines[last]}: the time {samples.ticks[last]:.15g} would be thousands of "
            f"years in {unit}, and the earliest is {samples.ticks.min():.15g}. {NAME_THE_UNIT} {mend}"
        )
    return seconds, f"time in {unit}"


def check_scale(path: Path, interval: float, extent: float) -> None:
    """For a file that names no unit: milliseconds and millimetres give the speeds of seconds and metres."""
    if extent > _WIDEST or interval < _SHORTEST_INTERVAL:
        raise InputError(
            f"{path} names no units. As it was read, its samples are {interval:.3g} s apart and its scene is "
            f"{extent:.4g} m across. Both may be wrong by one factor, as with milliseconds and millimetres. "
            f"{NAME_THE_UNIT} Give that of x and y with unit= (--unit)."
        )
