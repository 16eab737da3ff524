"""Reads the learning curve in each kind of log: ours, Stable-Baselines3's, CleanRL's and TensorBoard's."""

import itertools
import re
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, MissingExtraError, choice
from pass_gym._base.files import read_versioned_json
from pass_gym._drawing.plots import unit_of
from pass_gym._envs.task_calls import folded
from pass_gym._runs.folders import FORMAT_VERSION, METADATA, column_of

if TYPE_CHECKING:
    from pass_gym._runs.tables import Table

MOST_MEGABYTES = 200
EVALUATIONS = "evaluations.npz"
PROGRESS_STEPS = "time/total_timesteps"
_MOST_POINTS = 40


class Curve(NamedTuple):
    """A learning curve.

    Attributes:
        values: Each is a mean over an episode's steps.
        baselines: Their values, by name.
        unit: It is None if the log does not tell it.
        in_training: Whether the episodes were those of training, with its noise. It is None if the log
            does not tell.
        warnings: They say what the reader had to assume or to leave out.
        baseline_rewards: They differ from the `baselines` if another metric is drawn.
    """

    steps: Array
    values: Array
    baselines: dict[str, float]
    unit: str | None = None
    in_training: bool | None = False
    warnings: tuple[str, ...] = ()
    baseline_rewards: dict[str, float] | None = None


class Tags(NamedTuple):
    """The names under which a learner logs. Unless it logs `single_episodes`, each value is a mean."""

    returns: str
    lengths: str
    in_training: bool | None
    single_episodes: bool


class Series(NamedTuple):
    steps: Array
    values: Array


KNOWN_TAGS = (  # the first that a log has is drawn
    Tags("eval/mean_reward", "eval/mean_ep_length", in_training=False, single_episodes=False),
    Tags("rollout/ep_rew_mean", "rollout/ep_len_mean", in_training=True, single_episodes=False),
    Tags("charts/episodic_return", "charts/episodic_length", in_training=True, single_episodes=True),
)


def tags_among(path: Path, names: Collection[str]) -> Tags:
    for tags in KNOWN_TAGS:
        if tags.returns in names:
            return tags
    raise InputError(
        f"{path} has none of {', '.join(tags.returns for tags in KNOWN_TAGS)}. They are logged once an "
        "episode has ended, in Stable-Baselines3 under a Monitor or a VecMonitor. For other names, give "
        "plot_curves a pair of arrays (steps, rewards). For a run of pass-gym, give the run's own folder."
    )


def _given_lengths(path: Path, returns: Array, episode_steps: int | None) -> Array:
    """Return the episodes' lengths for a log that has only their returns."""
    if episode_steps is None:
        raise InputError(
            f"{path} does not tell how long its episodes were. Curves show the mean reward of a step, so "
            "returns must be divided by that. Give the length as episode_steps (--episode-steps), or 1 if "
            "these are rewards of a step already."
        )
    return np.full(returns.shape, float(episode_steps))


def _pooled(steps: Array, returns: Array, lengths: Array) -> tuple[Array, Array]:
    """Put episodes that ended at those steps into at most 40 groups. Return their ends and mean rewards."""
    ends, at = np.unique(steps, return_inverse=True)
    if not len(ends):
        return ends, ends
    earned, played = np.bincount(at, returns), np.bincount(at, lengths)
    groups = np.array_split(np.arange(len(ends)), min(len(ends), _MOST_POINTS))
    last_steps = np.array([ends[group[-1]] for group in groups])
    return last_steps, np.array([earned[group].sum() / played[group].sum() for group in groups])


def _lengths_for(path: Path, returns: Series, lengths: Series | None, episode_steps: int | None) -> Array:
    if lengths is None or not len(lengths.steps):
        return _given_lengths(path, returns.values, episode_steps)
    if not (lengths.values > 0).all():
        raise InputError(f"{path} has an episode's length that is not positive. Log its number of steps.")
    if np.array_equal(returns.steps, lengths.steps):
        return lengths.values
    if np.ptp(lengths.values) == 0:
        return np.full(len(returns.steps), lengths.values[0])
    raise InputError(
        f"The returns and the lengths of {path} are at different steps, so they cannot be divided. Give "
        "plot_curves a pair of arrays (steps, rewards)."
    )


def _as_in_tensorboard(path: Path, steps: Array, single_episodes: bool) -> tuple[Array, tuple[str, ...]]:
    """Return which points stay, and a warning if any do not.

    In TensorBoard, a point drops all that were logged before it at the same step or a later one. Episodes
    that end together and are logged in a row count as one point.
    """
    starts_point = np.ones(len(steps), bool)
    if single_episodes:
        starts_point[1:] = np.diff(steps) != 0
    own_steps = steps[starts_point]
    least_to_come = np.minimum.accumulate(np.append(own_steps, np.inf)[::-1])[::-1][1:]
    kept = (own_steps < least_to_come)[starts_point.cumsum() - 1]
    if kept.all():
        return kept, ()
    warning = (
        f"The steps in {path} repeat or go back, so {np.count_nonzero(~kept):,} of its {len(kept):,} points "
        "are dropped. As in TensorBoard, a point replaces the earlier ones from its step on. For a second "
        "learn() to count on, pass it reset_num_timesteps=False."
    )
    return kept, (warning,)


def curve_of(
    path: Path, tags: Tags, returns: Series, lengths: Series | None, episode_steps: int | None
) -> Curve:
    """Divide the returns by the lengths. Both series are in the order in which they were logged."""
    played = _lengths_for(path, returns, lengths, episode_steps)
    kept, warnings = _as_in_tensorboard(path, returns.steps, tags.single_episodes)
    steps = returns.steps[kept]
    rewards = returns.values[kept] / played[kept]
    if tags.single_episodes:
        steps, rewards = _pooled(steps, returns.values[kept], played[kept])
    return Curve(steps, rewards, {}, in_training=tags.in_training, warnings=warnings)


# The `learning_curve.csv` of one of our runs.


def _unit(path: Path) -> str | None:
    if not path.is_file():
        return None
    try:
        return unit_of(read_versioned_json(path, FORMAT_VERSION)["config"])
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} has no config of a run of pass-gym. Put the run's own {METADATA} there, or move it away."
        ) from None


def read_ours(table: "Table", metric: str) -> Curve:
    path = table.path
    of_task = [name for name in table.cells if name.startswith("task.") and not name.endswith("_ci95")]
    known = ["reward", *(name.removeprefix("task.") for name in of_task)]
    column = column_of(choice(f"metric of {path}", folded(metric), known))
    is_point = table.column("steps") != ""
    policies = table.column("policy")
    names = policies[~is_point].tolist()
    if policies[is_point].nunique() > 1 or len(set(names) - {""}) < len(names):
        raise InputError(
            f"{path} must have the steps of one policy, and each baseline once by name. Delete added rows."
        )
    steps, order = np.unique(table.numbers("steps", is_point, whole=True), return_index=True)
    if len(steps) < is_point.sum():
        raise InputError(f"The learning curve at {path} has two points at one step. Delete one.")
    baselines = dict(zip(names, table.numbers(column, ~is_point).tolist(), strict=True))
    rewards = dict(zip(names, table.numbers("reward", ~is_point).tolist(), strict=True))
    unit = _unit(path.with_name(METADATA))
    return Curve(steps, table.numbers(column, is_point)[order], baselines, unit, baseline_rewards=rewards)


# The `progress.csv` of Stable-Baselines3's logger.


def read_progress(table: "Table", episode_steps: int | None) -> Curve:
    def series(name: str) -> Series:
        """A row fills only the columns of what was logged at its step."""
        filled = table.column(name) != ""
        return Series(table.numbers(PROGRESS_STEPS, filled, whole=True), table.numbers(name, filled))

    tags = tags_among(table.path, table.cells.columns)
    lengths = series(tags.lengths) if tags.lengths in table.cells else None
    return curve_of(table.path, tags, series(tags.returns), lengths, episode_steps)


# The `evaluations.npz` of Stable-Baselines3's `EvalCallback`.


def _not_evaluations(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not a log of EvalCallback: {cause}. Give the {EVALUATIONS} that it wrote.")


def _arrays_in(path: Path) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_MEGABYTES * 10**6:
                raise ValueError(f"it unpacks to more than {MOST_MEGABYTES} MB")
        with np.load(path, allow_pickle=False) as arrays:
            names = {"timesteps", "results", "ep_lengths"}.intersection(arrays)
            return {name: arrays[name].astype(float) for name in names}
    except Exception as error:  # zipfile, zlib and NumPy each have their own kinds
        raise _not_evaluations(path, f"NumPy finds no whole archive of plain numbers ({error})") from None


def _by_episode(array: Array) -> Array:
    """A batch of one env leaves a last axis of 1."""
    return array[..., 0] if array.shape[2:] == (1,) else array


def read_evaluations(path: Path, episode_steps: int | None) -> Curve:
    arrays = _arrays_in(path)
    if "timesteps" not in arrays or "results" not in arrays:
        raise _not_evaluations(path, "it lacks the arrays timesteps and results")
    steps = arrays["timesteps"]
    returns = _by_episode(arrays["results"])
    if "ep_lengths" in arrays:
        lengths = _by_episode(arrays["ep_lengths"])
    else:
        lengths = _given_lengths(path, returns, episode_steps)
    if returns.ndim != 2 or returns.shape != lengths.shape or steps.shape != returns.shape[:1]:
        raise _not_evaluations(
            path, f"its arrays have the shapes {steps.shape}, {returns.shape}, {lengths.shape}"
        )
    if not (returns.shape[1] and np.isfinite(steps).all() and (lengths > 0).all()):
        raise _not_evaluations(path, "an evaluation has no step, no episode or an empty one")
    kept, warnings = _as_in_tensorboard(path, steps, single_episodes=False)
    return Curve(steps[kept], (returns / lengths).mean(axis=1)[kept], {}, warnings=warnings)


# The files of Stable-Baselines3's `Monitor` and `VecMonitor`. A row is an episode: its return `r`, its length
# `l`, and its end `t` in seconds since the monitor was made. The first line gives that moment as `t_start`.
# That library's `load_results` sorts all rows by `t`, and so shuffles a file that was appended to.

_T_START = re.compile(r't_start"*\s*:\s*(\d+(\.\d+)?)')  # a spreadsheet doubles the quotes


class _Episodes(NamedTuple):
    returns: Array
    lengths: Array
    ends: Array
    restarts: Array
    """How often the file had been appended to. Each time, `t` starts from 0 again."""


def _episodes_in(table: "Table") -> _Episodes:
    returns = table.numbers("r")
    lengths = table.numbers("l", whole=True)
    ends = table.numbers("t")
    if not lengths.all():
        line = table.cells.index[lengths.argmin()]
        raise InputError(f"Line {line} of {table.path} has an episode of no steps. Mend or delete it.")
    restarts = np.cumsum(np.diff(ends, prepend=0) < 0)
    if restarts.max(initial=0) > max(2, 0.4 * len(ends)):  # shuffled rows fall back every other time
        raise InputError(f"The episodes in {table.path} are not in the order of their ends. Sort them by t.")
    start = _T_START.search(table.above)
    return _Episodes(returns, lengths, ends + (float(start[1]) if start else 0.0), restarts)


def read_monitors(tables: list["Table"]) -> Curve:
    """Merge the episodes of a batch's envs, whose files differ only in the numbers in their names."""
    folder = tables[0].path.parent
    names = f"{', '.join(table.path.name for table in tables):.200}"
    mend = "Give one file, or put the files of each run into a folder of their own."
    patterns = {re.sub(r"\d+", "0", table.path.name) for table in tables}
    has_starts = {bool(_T_START.search(table.above)) for table in tables}
    if len(patterns) > 1 or len(has_starts) > 1:
        raise InputError(
            f"In {folder}, {names} do not look like the envs of one training: they may be of evaluation, or "
            f"of several agents. {mend}"
        )

    envs = [_episodes_in(table) for table in tables]
    episodes = _Episodes(*np.concatenate(envs, axis=1))
    order = np.lexsort((episodes.ends, episodes.restarts))
    lengths = episodes.lengths[order]
    steps, rewards = _pooled(lengths.cumsum(), episodes.returns[order], lengths)

    # The envs of a batch step together, so none of them is ever far ahead of the others.
    owners = np.repeat(np.arange(len(envs)), [len(env.ends) for env in envs])[order]
    moments = np.linspace(0, len(order), 21).astype(int)
    finished = [np.bincount(owners[:moment], lengths[:moment], len(envs)) for moment in moments]
    warnings = []
    if np.ptp(finished, axis=1).max() > 2 * lengths.max(initial=0):
        warnings.append(f"In {folder}, {names} are drawn as one training, but may be of several. {mend}")
    return Curve(steps, rewards, {}, in_training=True, warnings=tuple(warnings))


# TensorBoard's event files.

_WANTED = {name for tags in KNOWN_TAGS for name in (tags.returns, tags.lengths)}
_FRAME_BYTES = 16  # round each record: its length, and two checksums


class _Point(NamedTuple):
    tag: str
    time: float
    step: int
    value: float


def _points(path: Path, warnings: list[str]) -> list[_Point]:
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
        warnings.append(
            f"Only the first {bytes_read:,} of the {size:,} bytes of {path} can be read, so the curve may "
            "end early. If its training is over, copy it again."
        )
    return points


def _series(points: list[_Point], tag: str) -> Series:
    own = [point for point in points if point.tag == tag]
    return Series(np.array([point.step for point in own], float), np.array([point.value for point in own]))


def read_events(paths: list[Path], episode_steps: int | None) -> Curve:
    """Read the files of one folder. Each start of a training writes one."""
    where = paths[0] if len(paths) == 1 else paths[0].parent
    warnings: list[str] = []
    files = [_points(path, warnings) for path in paths]
    in_order = sorted(filter(None, files), key=lambda points: points[0].time)
    if any(later[0].time < earlier[-1].time for earlier, later in itertools.pairwise(in_order)):
        raise InputError(
            f"The event files in {where} were written at the same time, so they are of several runs. Give "
            "one file, or put each into a folder of its own."
        )
    points = [point for own in in_order for point in own]
    tags = tags_among(where, {point.tag for point in points})
    returns = _series(points, tags.returns)
    lengths = _series(points, tags.lengths)
    if len(lengths.steps) and np.array_equal(returns.steps[:-1], lengths.steps):
        returns = Series(returns.steps[:-1], returns.values[:-1])  # the log ends before the last length
    curve = curve_of(where, tags, returns, lengths, episode_steps)
    return curve._replace(warnings=(*warnings, *curve.warnings))
