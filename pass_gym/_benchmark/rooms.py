"""The benchmark's rooms and episodes. They never change."""

import json
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

from pass_gym._settings.config import Config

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
    """Of the room's episodes. No two rooms share a seed, so their luck is independent."""
    return _FIRST_SEED + MAX_EPISODES * list(BENCHMARK_ROOMS).index(room)


def is_drawn(room: str) -> bool:
    return room.startswith("drawn-")
