"""Random rooms, and the benchmark's own rooms and episodes. Neither ever changes."""

import json
import math
import numbers
import random
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

from pass_gym._base.checks import InputError, integer, unknown_keyword
from pass_gym._physics.bounds import loose_bound
from pass_gym._settings.config import NAMES, Config, Settings, antenna_gap, check_setting, slot_count
from pass_gym._settings.fields import Box, in_wavelengths
from pass_gym._traces.mobility import Trace

# Random, plausible rooms. A range below is uniform in its logarithm.
#
# Waveguides: 2 to 16, each with 1, 2 or 4 antennas. Their least gap is 0.5 m, or less in a narrow room.
# Users: 1 to 6, and at most one for each waveguide. A fifth of the rooms have 2 to 4 time slots of 1 to 3
# users     instead. Their distribution is `random` in 65% of the rooms, and `hotspot` in the others. Shape:
# The height is 2.5 to 10 m, `size_y` is 3 to 16 heights, and `size_x` is 0.5 to 2 times `size_y`. Racks: A
# quarter of the rooms have 1 to 4 rows, which reach 50 to 85% of the height. Motors: They run at 0.4 to 4
# m/s, and a block lasts 4 to 20 s. Mobility: 55% `relocating`, at 0.6 to 1.4 m/s with a `dwell_time` of 80 to
# 1,500 s. 30% `random-waypoint` and     15% `gauss-markov`, at 0.1 to 1.2 m/s. Power: It is set so that the
# loose bound within a slot is 4 to 15 bit/s/Hz.

_AISLE = 3.0  # the least distance from one row of racks to the next (m)
_LONGEST = 1e5  # that a config allows (m)


class _Dice:
    """Each name has a draw of its own, so fixing one setting leaves the others' draws as they were.

    Python promises that `random()` repeats for a seed in every version. Rounding hides the last digits of a
    logarithm, which differ between machines.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def share(self, name: str) -> float:
        return random.Random(f"{self._seed} {name}").random()

    def scale(self, name: str, low: float, high: float) -> float:
        """Uniform in its logarithm, to three digits."""
        return float(f"{low * (high / low) ** self.share(name):.3g}")

    def pick(self, name: str, options: Sequence[object]) -> Any:
        return options[int(self.share(name) * len(options))]


def _one_waveguide(room: Settings) -> Config:
    """Return a room with one waveguide, with the settings that decide how many antennas fit, as long as the
    room may be.
    """
    names = "size_x", "wavelength", "min_antenna_gap", "antenna_pitch"
    given = {"size_x": _LONGEST, **{name: room[name] for name in names if name in room}}
    return Config(num_waveguides=1, antennas_per_waveguide=1, num_users=1, **given)


def _fitting(count: int, gap: float, length: float) -> int:
    """Return as many of `count` as fit in the length."""
    return count if (count - 1) * gap <= length * (1 + 1e-12) else int(length * (1 + 1e-12) / gap) + 1


def _count(dice: _Dice, room: Settings) -> None:
    """Zero forcing needs a waveguide for each user of a slot."""
    movable = room.get("movable_waveguides") or 0
    needed = max(movable if isinstance(movable, int) else max(movable) + 1, room.get("users_per_slot") or 0)
    if room.get("users_per_slot", 0) is None:
        needed = max(needed, room.get("num_users", 0))
    wanted = max(int(dice.scale("num_waveguides", 2, 16.9)), needed)
    line = _one_waveguide(room)
    count = room.setdefault(
        "num_waveguides", _fitting(wanted, room.get("min_waveguide_gap", 0), room.get("size_y", _LONGEST))
    )
    wanted = dice.pick("antennas_per_waveguide", (1, 2, 4))
    room.setdefault("antennas_per_waveguide", _fitting(wanted, antenna_gap(line), line.size_x))
    if dice.share("slots") < 0.2 or room.get("num_users", 0) > count:
        room.setdefault("users_per_slot", dice.pick("users_per_slot", range(1, min(count, 3) + 1)))
    if "num_users" in room:
        return
    most = min(room["mobility"].most_present, 256) if isinstance(room.get("mobility"), Trace) else 256
    users = few = min(dice.pick("num_users", range(1, min(count, 6) + 1)), most)
    if together := room.get("users_per_slot"):
        users = min(together * dice.pick("slot count", (2, 3, 4)), most)
        zero_forcing = room.get("precoder", "zf") == "zf" and room.get("rate_model") is None
        if zero_forcing and users > count * math.ceil(users / together):
            users = few
    room["num_users"] = users


def _racks(dice: _Dice, size_x: float, size_y: float, height: float) -> list[Box]:
    """Rows along the waveguides, with a way round both ends and, in a long row, one through the middle."""
    rows = min(dice.pick("rows", (1, 2, 3, 4)), int(size_y / _AISLE) - 1)
    margin = max(size_x / 8, 1)
    if rows < 1 or size_x < 3 or height < 1:
        return []
    ends = [(margin, size_x - margin)]
    if size_x > 30:
        ends = [(margin, size_x / 2 - 2), (size_x / 2 + 2, size_x - margin)]
    half = min(size_y / (rows + 1) / 6, 1)
    top = round(height * dice.scale("rack height", 0.5, 0.85), 2)
    return [
        (round(x0, 2), round(y - half, 2), round(x1, 2), round(y + half, 2), top)
        for y in (size_y * (row + 1) / (rows + 1) for row in range(rows))
        for x0, x1 in ends
    ]


def _holding(drawn: float, needed: float) -> float:
    """The drawn length, or if that is too short, one that is long enough."""
    return min(drawn if needed <= drawn * (1 + 1e-12) else math.ceil(needed), _LONGEST)


def _build(dice: _Dice, room: Settings) -> None:
    """The room is made large enough for what is given to stand in it."""
    boxes = room.get("obstacles", ())
    count = room["num_waveguides"]
    x, y, top = (max((box[at] + 1.0 for box in boxes), default=0.0) for at in (2, 3, 4))
    y = max(y, count * room.get("min_waveguide_gap", 0))
    x = max(
        x,
        room["antennas_per_waveguide"]
        * ((room.get("min_antenna_gap") or 0) + (room.get("antenna_pitch") or 0)),
    )
    room.setdefault("height", min(max(round(dice.scale("height", 2.5, 10), 1), top), _LONGEST))
    height = room["height"]
    walked = room["mobility"].size if isinstance(room.get("mobility"), Trace) else (0, 0)
    antennas = (room["antennas_per_waveguide"] - 1) * antenna_gap(_one_waveguide(room))
    y = max(round(height * dice.scale("size_y", 3, 16), 1), y, 1.0)
    size_y = room.setdefault("size_y", _holding(y, walked[1]))
    x = max(round(size_y * dice.scale("size_x", 0.5, 2), 1), x, 1.0)
    size_x = room.setdefault("size_x", _holding(x, max(walked[0], antennas)))
    room.setdefault("min_waveguide_gap", min(Config.min_waveguide_gap, math.floor(50 * size_y / count) / 100))
    room.setdefault("obstacles", _racks(dice, size_x, size_y, height) if dice.share("racks") < 0.25 else ())
    room.setdefault("waveguide_speed", dice.scale("waveguide_speed", 0.4, 4))
    room.setdefault("block_duration", dice.scale("block_duration", 4, 20))


def _populate(dice: _Dice, room: Settings) -> None:
    models = 11 * ["relocating"] + 6 * ["random-waypoint"] + 3 * ["gauss-markov"]
    if room.setdefault("mobility", dice.pick("mobility", models)) == "relocating":
        room.setdefault("user_speed", dice.scale("user_speed", 0.6, 1.4))
        room.setdefault("dwell_time", dice.scale("dwell_time", 80, 1500))
    room.setdefault("user_speed", dice.scale("user_speed", 0.1, 1.2))
    room.setdefault("user_distribution", "random" if dice.share("user_distribution") < 0.65 else "hotspot")


def slot_bound(config: Config) -> float:
    """The loose bound on each user's rate within a slot, if its users share the power equally."""
    kept = "num_waveguides", "antennas_per_waveguide", "height", "wavelength", "noise_dbm"
    together = -(-config.num_users // slot_count(config))
    alone = Config(
        **{name: getattr(config, name) for name in kept},
        num_users=1,
        power_dbm=max(config.power_dbm - 10 * math.log10(together), -300),
        min_waveguide_gap=0,
        min_antenna_gap=0,
    )
    return loose_bound(alone)


def room_from(seed: int, settings: Settings) -> Config:
    """`draw_room` for any seed, also those of the benchmark."""
    dice = _Dice(seed)
    room = {name: check_setting(name, value) for name, value in settings.items()}
    for part in _count, _build, _populate:
        part(dice, room)
    if "power_dbm" not in room:
        present = max(slot_bound(Config(**room)), 1e-100)
        wanted = dice.scale("bound", 4, 15)
        gain = math.expm1(wanted * math.log(2)) / math.expm1(present * math.log(2))
        room["power_dbm"] = round(Config.power_dbm + 10 * math.log10(gain), 1)
    return Config(**room)


def draw_room(seed: int, **settings: object) -> Config:
    """A random, plausible room, the same for a seed on every machine.

    Args:
        seed: From 0 up. The benchmark's drawn rooms have negative seeds, so training never meets them.
        settings: Fields of `Config` that stay as given. The others are drawn to suit them.
    """
    if isinstance(seed, numbers.Integral) and int(seed) < 0:
        raise InputError(
            f"Negative seeds are kept for the benchmark's rooms. Give one from 0 up, not {seed}."
        )
    for name in settings:
        if name not in NAMES:
            raise unknown_keyword("draw_room", "setting", name, NAMES)
    return room_from(integer("seed", seed, 0), in_wavelengths(settings))


# The benchmark's rooms and episodes. They never change.

MAX_EPISODES = 1000
_FIRST_SEED = 3_000_000

BENCHMARK_ROOMS: Mapping[str, Config] = MappingProxyType(
    {
        name: Config(**settings)
        for name, settings in json.loads(Path(__file__).with_name("rooms.json").read_bytes()).items()
    }
)
"""Each benchmark room's `Config`, by name. They are for reporting: train and tune on `draw_room`'s."""


def first_seed(room: str) -> int:
    """Return the first seed of the room's episodes. Rooms share no seed, so their draws are independent."""
    return _FIRST_SEED + MAX_EPISODES * list(BENCHMARK_ROOMS).index(room)


def is_drawn(room: str) -> bool:
    return room.startswith("drawn-")
