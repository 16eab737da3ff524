"""Where a command writes without `--out`. It never replaces another experiment."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pass_gym._base.files import writable_folder
from pass_gym._evaluation.identity import identify
from pass_gym._evaluation.series import digest
from pass_gym._evaluation.words import row_of, with_options
from pass_gym._settings.config import Config

_NOT_OF_THE_EXPERIMENT = ("flags", "out", "workers", "scheduler", "resume", "names")


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    for number in itertools.count(2):
        yield path.with_stem(f"{path.stem}-{number}")


def unused(path: Path) -> Path:
    """The path or, if something is there, the first free one of `NAME-2`, `NAME-3` and so on."""
    return next(one for one in _numbered(path) if not os.path.lexists(one))


def _last_change(word: str) -> list[int]:
    """Return the times of each model that a word of `--policies` names, since a model may be trained anew in
    its place.
    """
    paths = [Path(with_options(member)[0] + ending) for member in row_of(word)[1] for ending in ("", ".zip")]
    files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
    return sorted(
        file.stat().st_mtime_ns for file in files if file.suffix in (".zip", ".npz") and file.is_file()
    )


@contextlib.contextmanager
def new_folder(default: Path, mark: str | None = None) -> Iterator[Path]:
    """It is made at once, so that commands which start together get one each. It goes if it stays empty."""
    made = [path for path in default.parents if not path.exists()]
    writable_folder(default.parent)
    for folder in _numbered(default):
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    marks = [folder / mark] if mark else []
    for path in marks:
        path.touch()
    try:
        yield folder
    finally:
        if list(folder.iterdir()) == marks:
            shutil.rmtree(folder)
            for path in made:
                with contextlib.suppress(OSError):  # another command has written there
                    path.rmdir()


def folder_of_experiment(
    command: Any, default: Path, config: Config | None = None
) -> contextlib.AbstractContextManager[Path]:
    """The command's `out`. Or else the folder that the same command had, so that it can go on there."""
    if command.out is not None:
        return contextlib.nullcontext(command.out)
    fields = {
        name: repr(value) for name, value in vars(command).items() if name not in _NOT_OF_THE_EXPERIMENT
    }
    models = [_last_change(word) for word in vars(command).get("policies", ())]
    env_id = command.flags.get("env") if config else None
    mark = f".experiment-{digest([fields, models, env_id, identify(config).digest])}"
    earlier = sorted(default.parent.glob(f"{default.name}*/{mark}"))
    return contextlib.nullcontext(earlier[0].parent) if earlier else new_folder(default, mark)
