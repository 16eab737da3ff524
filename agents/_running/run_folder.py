"""A run directory: what is in it, and when it may be written to."""

import contextlib
import importlib.metadata
import platform
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.files import (
    atomic,
    latest,
    read_versioned_json,
    spares,
    writable_folder,
    write_csv,
    write_json,
)
from pass_gym._base.terminal import alert
from pass_gym._drawing import plots
from pass_gym._runs.curves import draw_curves
from pass_gym._runs.folders import CURVE, FORMAT_VERSION, METADATA, STUDY, WEIGHTS, is_study, run_of, seeds_in
from pass_gym._runs.formats.curve import Curve
from pass_gym._settings.fields import FREQUENCY
from pass_gym._version import __version__
from pass_gym.agents._loading.archive import damaged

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
    """Or a study."""
    return is_study(folder) or any((folder / name).exists() for name in _FILES)


def files_of(folder: Path) -> dict[str, bytes]:
    """A run's, by their paths in it. The weights come last, and the checkpoint before them."""
    paths = [
        *(folder / TENSORBOARD).glob("*"),
        *(folder / name for name in (*reversed(_FILES[2:]), *_FILES[:2])),
    ]
    return {
        path.relative_to(folder).as_posix(): latest(path).read_bytes() for path in paths if path.is_file()
    }


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    writable_folder(folder / TENSORBOARD)
    for name, content in files.items():
        with atomic(folder / name) as partial:
            partial.write_bytes(content)


def clear(folder: Path) -> None:
    """Remove the own files of a run or a study, and no others."""
    if is_study(folder):
        for run in (run_of(folder, seed) for seed in seeds_in(folder)):
            clear(run)
            with contextlib.suppress(OSError):
                run.rmdir()
        (folder / STUDY).unlink()
    for name in _FILES:
        for path in folder / name, *spares(folder / name):
            try:
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)
            except OSError as error:
                cause = f"Cannot remove the earlier run's {path} ({error.strerror})."
                if name == CHECKPOINT:  # the new run could be resumed from it
                    raise InputError(f"{cause} Close the program that has it open.") from None
                alert(f"{cause} If another program has it open, close it there.")


def _put_run(source: Path, target: Path) -> None:
    logs = [path.relative_to(source) for path in (source / TENSORBOARD).glob("*")]
    (target / TENSORBOARD).mkdir(parents=True, exist_ok=True)
    for name in [*logs, *map(Path, reversed(_FILES))]:  # the checkpoint comes last
        path = latest(source / name)
        if path.is_file():
            with atomic(target / name) as partial:
                shutil.copyfile(path, partial)


class Output:
    """Where a run or a study writes.

    One that is `replacing` another has a folder aside, so that the other stays until `take_place` is called.
    """

    def __init__(self, out: Path, replacing: bool) -> None:
        self._out = writable_folder(out)
        self.folder = out / _ASIDE if replacing else out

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
        if self.is_aside and not was_cut_short:
            shutil.rmtree(self.folder, ignore_errors=True)

    def take_place(self) -> None:
        """Of the other. Call it once some training has been saved."""
        aside = self.folder
        (aside / _REPLACING).touch()
        clear(self._out)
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


def write_metadata(folder: Path, settings: dict[str, Any]) -> None:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    versions.update({"pass-gym": __version__, "python": platform.python_version()})
    path = folder / (STUDY if "seeds" in settings else METADATA)
    write_json(path, {"format_version": FORMAT_VERSION, **settings, "versions": versions})


def stored_names(settings: Iterable[str]) -> list[str]:
    """The names under which the metadata's `config` has those settings."""
    return sorted({"wavelength" if name == FREQUENCY else str(name) for name in settings})


def metadata_file(folder: Path) -> Path:
    return folder / (STUDY if is_study(folder) else METADATA)


def read_metadata(folder: Path) -> dict[str, Any]:
    """That of a study has `seeds` in place of `seed`."""
    path = metadata_file(folder)
    if not path.is_file():
        raise InputError(f"There is no run to resume in {folder}: {METADATA} is missing. Leave out --resume.")
    metadata = read_versioned_json(path, FORMAT_VERSION)
    seed = ("seeds", list) if is_study(folder) else ("seed", int)
    for name, kind in ("recipe", str), seed, ("steps", int), ("config", dict):
        if not isinstance(metadata.get(name), kind):
            raise damaged(path, f"it has no valid {name}")
    for name, kind in ("hyperparameters", dict), ("rooms", dict), ("init", str):  # version 1 has none
        if not isinstance(metadata.get(name) or kind(), kind):
            raise damaged(path, f"it has no valid {name}")
    rooms = metadata.get("rooms") or {}
    if "fixed" in rooms:
        if not isinstance(rooms["fixed"], list):
            raise damaged(path, "it has no valid rooms")
        rooms["fixed"] = stored_names(rooms["fixed"])  # 0.3.0 kept them as they were given
    return {**metadata, "hyperparameters": metadata.get("hyperparameters") or {}}


def write_curve(folder: Path, curve: list[dict[str, Any]]) -> None:
    """Rows of `policy`, `steps` (None for a baseline), `seconds`, and the means with their `_ci95`."""
    write_csv(folder / f"{CURVE}.csv", curve)


def draw_curve(folder: Path, curve: list[dict[str, Any]], unit: str) -> None:
    points = [row for row in curve if row["steps"] is not None]
    steps = np.array([row["steps"] for row in points])
    rewards = np.array([row["reward"] for row in points])
    baselines = {row["policy"]: row["reward"] for row in curve if row["steps"] is None}
    figure = draw_curves({"this run": [Curve(steps, rewards, baselines, unit)]})
    for suffix in ".png", ".pdf":
        plots.save_figure(figure, folder / f"{CURVE}{suffix}")
