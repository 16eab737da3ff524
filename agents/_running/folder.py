"""A run directory: what is in it, its checkpoint, and when it may be written to."""

import contextlib
import importlib.metadata
import itertools
import platform
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import torch
from filelock import FileLock, Timeout

from pass_gym._base.checks import InputError
from pass_gym._base.files import (
    Json,
    atomic,
    read_versioned_json,
    writable_folder,
    write_csv,
    write_json,
)
from pass_gym._base.terminal import alert
from pass_gym._drawing import plots
from pass_gym._migrations import files as migrations
from pass_gym._runs.curves import draw_curves
from pass_gym._runs.folders import (
    CURVE,
    FORMAT_VERSION,
    METADATA,
    SEED_FOLDERS,
    STUDY,
    WEIGHTS,
    is_study,
    run_of,
    seeds_in,
)
from pass_gym._runs.readers import Curve
from pass_gym._settings.config import Config, Settings
from pass_gym._settings.fields import FREQUENCY
from pass_gym._version import __version__
from pass_gym.agents import _weights
from pass_gym.agents._weights import Tensors, TrainingRange, damaged

# A run directory: what is in it, and when it may be written to.

CHECKPOINT, TENSORBOARD = "checkpoint.npz", "tensorboard"
_ASIDE, _REPLACING = "new-run.partial", "replacing"
_FILES = (
    CHECKPOINT,
    WEIGHTS,
    *(CURVE + suffix for suffix in (".csv", ".png", ".pdf")),
    TENSORBOARD,
    METADATA,
)
_LIBRARIES = ("gymnasium", "numpy", "numba", "torch", "stable-baselines3")


def holds_run(folder: Path) -> bool:
    """Tell whether the folder holds a run or a study."""
    return is_study(folder) or any((folder / name).exists() for name in _FILES)


def files_of(folder: Path) -> dict[str, bytes]:
    """A run's, by their paths in it. The weights come last, and the checkpoint before them."""
    paths = [
        *(folder / TENSORBOARD).glob("*"),
        *(folder / name for name in (*reversed(_FILES[2:]), *_FILES[:2])),
    ]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths if path.is_file()}


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    writable_folder(folder / TENSORBOARD)
    for name, content in files.items():
        with _sparing_the_curve(name), atomic(folder / name) as partial:
            partial.write_bytes(content)


@contextlib.contextmanager
def _sparing_the_curve(name: str) -> Iterator[None]:
    """A training goes on if a file of its curve is held open, since the checkpoint has the curve too."""
    try:
        yield
    except OSError as error:
        if not name.startswith(CURVE):
            raise
        alert(str(error))


def clear(folder: Path) -> None:
    """Remove the own files of a run or a study, and no others."""
    if is_study(folder):
        for run in (run_of(folder, seed) for seed in seeds_in(folder)):
            clear(run)
            with contextlib.suppress(OSError):
                run.rmdir()
        (folder / STUDY).unlink()
    for name in _FILES:
        path = folder / name
        with _sparing_the_curve(name):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)


def _put_run(source: Path, target: Path) -> None:
    logs = [path.relative_to(source) for path in (source / TENSORBOARD).glob("*")]
    (target / TENSORBOARD).mkdir(parents=True, exist_ok=True)
    for name in [*logs, *map(Path, reversed(_FILES))]:  # the checkpoint comes last
        path = source / name
        if path.is_file():
            with _sparing_the_curve(name.name), atomic(target / name) as partial:
                shutil.copyfile(path, partial)


class Output:
    """Where a run or a study writes.

    One that is `replacing` another has a folder aside, so that the other stays until `take_place` is called.
    """

    def __init__(self, out: Path, replacing: bool) -> None:
        self._out = writable_folder(out)
        self.folder = out / _ASIDE if replacing else out
        self._is_kept = False

    @property
    def is_aside(self) -> bool:
        return self.folder != self._out

    def __enter__(self) -> Self:
        if self.is_aside:
            shutil.rmtree(self.folder, ignore_errors=True)  # what a killed run has left
            writable_folder(self.folder)
        return self

    def __exit__(self, *_: object) -> None:
        # If `take_place` was cut short, neither run is in place, and the new one's files must stay.
        was_cut_short = (self.folder / _REPLACING).exists() and not (self._out / CHECKPOINT).exists()
        if self.is_aside and not (was_cut_short or self._is_kept):
            shutil.rmtree(self.folder, ignore_errors=True)

    def take_place(self) -> None:
        """Put this run in the place of the other. Call it once some training has been saved."""
        aside = self.folder
        (aside / _REPLACING).touch()
        try:
            clear(self._out)
        except OSError as error:
            self._is_kept = True
            raise InputError(
                f"Cannot remove the earlier run's {error.filename} ({error.strerror}), so the new run is in "
                f"{aside}. If another program has that file open, close it there."
            ) from None
        if is_study(aside):
            seeds = seeds_in(aside)
            for seed in seeds:
                clear(run_of(self._out, seed))
            with atomic(self._out / STUDY) as partial:
                shutil.copyfile(aside / STUDY, partial)
            for seed in seeds:
                if run_of(aside, seed).exists():
                    _put_run(run_of(aside, seed), run_of(self._out, seed))
        else:
            _put_run(aside, self._out)
        self.folder = self._out
        shutil.rmtree(aside, ignore_errors=True)


def write_metadata(folder: Path, settings: Settings) -> None:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    versions.update({"pass-gym": __version__, "python": platform.python_version()})
    path = folder / (STUDY if "seeds" in settings else METADATA)
    write_json(path, {"format_version": FORMAT_VERSION, **settings, "versions": versions})


def stored_names(settings: Iterable[str]) -> list[str]:
    """The names under which the metadata's `config` has those settings."""
    return sorted({"wavelength" if name == FREQUENCY else str(name) for name in settings})


def metadata_file(folder: Path) -> Path:
    return folder / (STUDY if is_study(folder) else METADATA)


def read_metadata(folder: Path) -> Json:
    """Read the metadata of a run. That of a study has `seeds` in place of `seed`."""
    path = metadata_file(folder)
    if not path.is_file():
        raise InputError(f"There is no run to resume in {folder}: {METADATA} is missing. Leave out --resume.")
    metadata = read_versioned_json(path, FORMAT_VERSION)
    migrations.refuse_if_retired(metadata.get("recipe"), f"The run in {folder}")
    seed = ("seeds", list) if is_study(folder) else ("seed", int)
    for name, kind in ("recipe", str), seed, ("steps", int), ("config", dict):
        if not isinstance(metadata.get(name), kind):
            raise damaged(path, f"it has no valid {name}")
    for name, kind in ("hyperparameters", dict), ("rooms", dict), ("init", str):
        if not isinstance(metadata.get(name) or kind(), kind):
            raise damaged(path, f"it has no valid {name}")
    rooms = metadata.get("rooms") or {}
    if not isinstance(rooms.get("fixed", []), list):
        raise damaged(path, "it has no valid rooms")
    return migrations.upgraded_run(metadata)


def write_curve(folder: Path, curve: list[Json]) -> None:
    """Rows of `policy`, `steps` (None for a baseline), `seconds`, and the means with their `_ci95`."""
    with _sparing_the_curve(CURVE):
        write_csv(folder / f"{CURVE}.csv", curve)


def draw_curve(folder: Path, curve: list[Json], unit: str) -> None:
    points = [row for row in curve if row["steps"] is not None]
    steps = np.array([row["steps"] for row in points])
    rewards = np.array([row["reward"] for row in points])
    baselines = {row["policy"]: row["reward"] for row in curve if row["steps"] is None}
    figure = draw_curves({"this run": [Curve(steps, rewards, baselines, unit)]})
    for suffix in ".png", ".pdf":
        with _sparing_the_curve(CURVE):
            plots.save_figure(figure, folder / f"{CURVE}{suffix}")


# What a run needs in order to go on: the weights, the optimizers' state and the curve so far.

Optimizers = dict[str, torch.optim.Optimizer]


class Checkpoint(NamedTuple):
    path: Path
    steps: int
    seconds: float
    curve: list[Json]
    tensors: Tensors
    about: Json

    def experience_in(self, config: Config) -> TrainingRange:
        """Return what the run has met so far. `config` is its own."""
        return TrainingRange.of(migrations.with_todays_labels(self.about, config))


def write_checkpoint(folder: Path, about: Json, learned: Tensors, optimizers: Optimizers) -> None:
    moments = {
        f"{name}/{index}/{key}": tensor
        for name, optimizer in optimizers.items()
        for index, state in optimizer.state_dict()["state"].items()
        for key, tensor in state.items()
    }
    _weights.write(folder / CHECKPOINT, about, {**learned, **moments})


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """Read the checkpoint. Return None if the run was killed before its first checkpoint."""
    path = folder / CHECKPOINT
    if not path.exists():
        if (folder / WEIGHTS).exists():
            raise InputError(
                f"{path} is missing, so the run cannot continue. Restore it, or use --overwrite."
            )
        return None
    about, tensors = _weights.read(path)
    try:
        progress = int(about["steps"]), float(about.get("seconds", 0)), list(about["curve"])
        TrainingRange.of(about)  # for its errors
        return Checkpoint(path, *progress, tensors, about)
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise _weights.damaged(path, repr(error)) from None


def restore_checkpoint(checkpoint: Checkpoint, learned: Tensors, optimizers: Optimizers) -> None:
    """Fill a new model's tensors and optimizers."""
    tensors = dict(checkpoint.tensors)
    try:
        for name, tensor in learned.items():
            if tensors[name].shape != tensor.shape:
                raise ValueError(f"{name} has the wrong shape")
            tensor.detach().copy_(tensors.pop(name))
        states = {name: optimizer.state_dict() for name, optimizer in optimizers.items()}
        for name, tensor in tensors.items():
            owner, index, key = name.split("/")
            states[owner]["state"].setdefault(int(index), {})[key] = tensor
        for name, optimizer in optimizers.items():
            optimizer.load_state_dict(states[name])
    except (KeyError, ValueError, TypeError, RuntimeError) as error:
        raise _weights.damaged(checkpoint.path, repr(error)) from None


# Lets one call at a time train in a folder. The system frees its lock when the process dies.

_LOCK = ".training.lock"
_PATIENCE_SECONDS = 0.2
"""Another call may hold a lock for a moment, only to see whether it is free."""


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """A study's claim covers the folders of its seeds.

    Each call takes its own lock before it looks at the others, so of two that clash, at least one sees it.
    """
    with _made(folder), _locked(folder):
        real = folder.resolve()
        others = [*folder.glob(SEED_FOLDERS)]
        if real.match(SEED_FOLDERS):
            others.append(real.parent)
        for other in others:
            if (other / _LOCK).exists():
                with _locked(other):
                    pass
        yield


@contextlib.contextmanager
def _made(folder: Path) -> Iterator[None]:
    """A call that writes nothing leaves no new folder behind."""
    new = list(itertools.takewhile(lambda one: not one.exists(), [folder, *folder.parents]))
    writable_folder(folder)
    try:
        yield
    finally:
        for one in new:
            with contextlib.suppress(OSError):  # it is not empty
                one.rmdir()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    # In place of a system's lock, filelock would leave a marker, which a killed training never removes.
    lock = FileLock(folder / _LOCK, timeout=_PATIENCE_SECONDS, fallback_to_soft=False)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except Timeout:
            raise InputError(
                f"A training is still running in {folder}. Wait for it or stop it, or choose another --out."
            ) from None
        except OSError as error:
            alert(f"Cannot lock {folder} ({error}). See to it that no other training writes there.")
        stack.callback(_remove_lock_file, folder)  # before the release, after which it could be another's
        yield


def _remove_lock_file(folder: Path) -> None:
    with contextlib.suppress(OSError):  # on Windows, only the release can remove it
        (folder / _LOCK).unlink()
