"""TensorBoard's event files, as Stable-Baselines3 and CleanRL write them."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pass_gym._base.checks import InputError, MissingExtraError
from pass_gym._runs.formats.curve import Curve
from pass_gym._runs.formats.scalars import KNOWN_TAGS, Series, curve_of, tags_among

PATTERN = "*tfevents*"
_WANTED = {name for tags in KNOWN_TAGS for name in (tags.returns, tags.lengths)}
_FRAME_BYTES = 16  # round each record: its length, and two checksums


class _Point(NamedTuple):
    tag: str
    time: float
    step: int
    value: float


def _points(path: Path, doubts: list[str]) -> list[_Point]:
    try:
        from tensorboard.backend.event_processing.event_file_loader import RawEventFileLoader  # type: ignore[import-untyped]
        from tensorboard.compat.proto.event_pb2 import Event  # type: ignore[import-untyped]
        from tensorboard.util.tensor_util import make_ndarray  # type: ignore[import-untyped]
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"Reading {path} needs tensorboard, but {error.name} is not installed. "
            "Run: pip install tensorboard"
        ) from None

    size = path.stat().st_size
    bytes_read = 0
    points = []
    try:
        for record in RawEventFileLoader(str(path.resolve())).Load():
            bytes_read += len(record) + _FRAME_BYTES
            event = Event.FromString(record)
            for one in event.summary.value:
                if one.tag in _WANTED and one.WhichOneof("value") in ("simple_value", "tensor"):
                    value = make_ndarray(one.tensor).item() if one.HasField("tensor") else one.simple_value
                    points.append(_Point(one.tag, event.wall_time, event.step, float(value)))
    except Exception as error:  # TensorBoard and protobuf each have their own kinds
        raise InputError(f"TensorBoard cannot read {path} ({error}). Give another log of the run.") from None

    # The loader stops in silence at a record that it cannot read.
    if size and not bytes_read:
        raise InputError(f"{path} does not begin like an event file of TensorBoard. Give another log.")
    if bytes_read < size:
        doubts.append(
            f"Only the first {bytes_read:,} of the {size:,} bytes of {path} can be read, so the curve may "
            "end early. If its training is over, copy it again."
        )
    return points


def _series(points: list[_Point], tag: str) -> Series:
    own = [point for point in points if point.tag == tag]
    return Series(np.array([point.step for point in own], float), np.array([point.value for point in own]))


def read(paths: list[Path], episode_steps: int | None) -> Curve:
    """The files of one folder, of which each sitting writes one."""
    where = paths[0] if len(paths) == 1 else paths[0].parent
    doubts: list[str] = []
    files = [_points(path, doubts) for path in paths]
    sittings = sorted(filter(None, files), key=lambda points: points[0].time)
    if any(later[0].time < earlier[-1].time for earlier, later in itertools.pairwise(sittings)):
        raise InputError(
            f"The event files in {where} were written at the same time, so they are of several runs. Give "
            "one file, or put each into a folder of its own."
        )
    points = [point for sitting in sittings for point in sitting]
    tags = tags_among(where, {point.tag for point in points})
    returns = _series(points, tags.returns)
    lengths = _series(points, tags.lengths)
    if len(lengths.steps) and np.array_equal(returns.steps[:-1], lengths.steps):
        returns = Series(returns.steps[:-1], returns.values[:-1])  # the log ends before the last length
    curve = curve_of(where, tags, returns, lengths, episode_steps)
    return curve._replace(doubts=(*doubts, *curve.doubts))
