"""A run directory: what is in it, and when it may be written to."""

import contextlib
import importlib.metadata
import platform
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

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
from pass_gym._drawing.words import bracketed
from pass_gym._runs.folders import CURVE, FORMAT_VERSION, RECORD, STUDY, WEIGHTS, is_study, run_of, seeds_in
from pass_gym._settings.fields import FREQUENCY
from pass_gym._version import __version__
from pass_gym.agents._loading.archive import damaged

CHECKPOINT, TENSORBOARD = "checkpoint.npz", "tensorboard"
_ASIDE, _REPLACING = "new-run.partial", "replacing"
_FILES = (CHECKPOINT, WEIGHTS, *(CURVE + suffix for suffix in (".csv", ".png", ".pdf")), TENSORBOARD, RECORD)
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


@contextlib.contextmanager
def aside(folder: Path) -> Iterator[Path]:
    """An empty folder for a run that is to `replace` the one in `folder`."""
    new = folder / _ASIDE
    shutil.rmtree(new, ignore_errors=True)  # what a killed run has left
    try:
        yield writable_folder(new)
    finally:
        # If `replace` was cut short, neither run is in place, and the new one's files must stay.
        if (folder / CHECKPOINT).exists() or not (new / _REPLACING).exists():
            shutil.rmtree(new, ignore_errors=True)


def replace(folder: Path, new: Path) -> None:
    """Put the run in `new` in the place of the one in `folder`."""
    (new / _REPLACING).touch()
    clear(folder)
    (folder / TENSORBOARD).mkdir(exist_ok=True)
    logs = [path.relative_to(new) for path in (new / TENSORBOARD).iterdir()]
    for name in [*logs, *map(Path, reversed(_FILES))]:  # the checkpoint comes last
        if (path := latest(new / name)).is_file():
            with atomic(folder / name) as partial:
                shutil.copyfile(path, partial)
    shutil.rmtree(new, ignore_errors=True)


def write_record(folder: Path, settings: dict[str, Any]) -> None:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    versions.update({"pass-gym": __version__, "python": platform.python_version()})
    write_json(
        folder / (STUDY if "seeds" in settings else RECORD),
        {"format_version": FORMAT_VERSION, **settings, "versions": versions},
    )


def stored_names(settings: Iterable[str]) -> list[str]:
    """The names under which the record's `config` has those settings."""
    return sorted({"wavelength" if name == FREQUENCY else str(name) for name in settings})


def record_file(folder: Path) -> Path:
    return folder / (STUDY if is_study(folder) else RECORD)


def read_record(folder: Path) -> dict[str, Any]:
    """That of a study has `seeds` in place of `seed`."""
    if not (path := record_file(folder)).is_file():
        raise InputError(f"There is no run to resume in {folder}: {RECORD} is missing. Leave out --resume.")
    record = read_versioned_json(path, FORMAT_VERSION)
    seed = ("seeds", list) if is_study(folder) else ("seed", int)
    for name, kind in ("recipe", str), seed, ("steps", int), ("config", dict):
        if not isinstance(record.get(name), kind):
            raise damaged(path, f"it has no valid {name}")
    for name, kind in (
        ("hyperparameters", dict),
        ("rooms", dict),
        ("init", str),
    ):  # version 1 has none of these
        if not isinstance(record.get(name) or kind(), kind):
            raise damaged(path, f"it has no valid {name}")
    if "fixed" in (rooms := record.get("rooms") or {}):
        if not isinstance(rooms["fixed"], list):
            raise damaged(path, "it has no valid rooms")
        rooms["fixed"] = stored_names(rooms["fixed"])  # 0.3.0 kept them as they were given
    return {**record, "hyperparameters": record.get("hyperparameters") or {}}


def write_curve(folder: Path, curve: list[dict[str, Any]]) -> None:
    """Rows of `policy`, `steps` (None for a baseline), `seconds`, and the means with their `_ci95`."""
    write_csv(folder / f"{CURVE}.csv", curve)


def draw_curve(folder: Path, curve: list[dict[str, Any]], unit: str) -> None:
    with plots.figure(folder / CURVE, 5.5, 3.4) as figure:
        axes = figure.subplots()
        points = [row for row in curve if row["steps"] is not None]
        steps, rewards, intervals = (
            [row[key] for row in points] for key in ("steps", "reward", "reward_ci95")
        )
        axes.errorbar(steps, rewards, intervals, label="this run", **plots.style("ppo"))
        for row in curve:
            if row["steps"] is None:
                axes.plot(
                    [0, steps[-1]], [row["reward"]] * 2, label=row["policy"], **plots.style(row["policy"])
                )
        axes.set(
            xlabel="Env steps",
            ylabel=f"Mean reward{bracketed(plots.label(unit))}",
            title="Validation episodes, 95% intervals",
        )
        figure.legend(loc="outside right center")
