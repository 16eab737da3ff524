"""A run directory: what is in it, and when it may be written to."""

import importlib.metadata
import platform
import shutil
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._base.files import read_versioned_json, spares, write_csv, write_json
from pass_gym._base.terminal import alert
from pass_gym._drawing import plots
from pass_gym._version import __version__
from pass_gym.agents._loading.archive import damaged

FORMAT_VERSION = 2
RECORD, WEIGHTS, CHECKPOINT, TENSORBOARD = "run.json", "weights.npz", "checkpoint.npz", "tensorboard"
_CURVE = "learning_curve"
_FILES = (CHECKPOINT, WEIGHTS, *(_CURVE + suffix for suffix in (".csv", ".png", ".pdf")), TENSORBOARD, RECORD)
_LIBRARIES = ("gymnasium", "numpy", "numba", "torch", "stable-baselines3")


def holds_run(folder: Path) -> bool:
    return any((folder / name).exists() for name in _FILES)


def clear(folder: Path) -> None:
    """Remove a run's own files, and no others."""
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


def write_record(folder: Path, settings: dict[str, Any]) -> None:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    versions.update({"pass-gym": __version__, "python": platform.python_version()})
    write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **settings, "versions": versions})


def read_record(folder: Path) -> dict[str, Any]:
    if not (folder / RECORD).is_file():
        raise InputError(f"There is no run to resume in {folder}: {RECORD} is missing. Leave out --resume.")
    record = read_versioned_json(folder / RECORD, FORMAT_VERSION)
    for name, kind in ("recipe", str), ("seed", int), ("steps", int), ("config", dict):
        if not isinstance(record.get(name), kind):
            raise damaged(folder / RECORD, f"it has no valid {name}")
    for name, kind in (
        ("hyperparameters", dict),
        ("rooms", dict),
        ("init", str),
    ):  # version 1 has none of these
        if not isinstance(record.get(name) or kind(), kind):
            raise damaged(folder / RECORD, f"it has no valid {name}")
    return {**record, "hyperparameters": record.get("hyperparameters") or {}}


def write_curve(folder: Path, curve: list[dict[str, Any]]) -> None:
    """Rows of `policy`, `steps` (None for a baseline), `reward` and `reward_ci95`."""
    write_csv(folder / f"{_CURVE}.csv", curve)


def draw_curve(folder: Path, curve: list[dict[str, Any]], unit: str) -> None:
    with plots.figure(folder / _CURVE, 5.5, 3.4) as figure:
        axes, points = figure.subplots(), [row for row in curve if row["steps"] is not None]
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
            ylabel=f"Mean reward ({plots.label(unit)})",
            title="Validation episodes, 95% intervals",
        )
        figure.legend(loc="outside right center")
