"""Saves a result's files, all or none. They replace only what pass-gym wrote for the same kind of result."""

import contextlib
import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

from pass_gym._base.checks import InputError
from pass_gym._base.files import read_versioned_json, writable_folder, write_json
from pass_gym._migrations import files as migrations

ROWS = "results.csv"
LATEX = "results.tex"
_MANIFEST = ".pass-gym-files"
"""It has the digest of each file that was written."""
_MANIFEST_VERSION = 1


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _names(kind: str) -> list[str]:
    return [ROWS, LATEX, f"{kind}.png", f"{kind}.pdf", f"{kind}.json"]


def _written(folder: Path, kind: str) -> Iterable[str]:
    """The names of the files that pass-gym wrote there for that kind of result, and nobody has changed."""
    try:
        there = [name for name in _names(kind) if (folder / name).is_file()]
        if (folder / _MANIFEST).exists():
            manifest = read_versioned_json(folder / _MANIFEST, _MANIFEST_VERSION)
            digests = manifest["files"] if manifest["kind"] == kind else {}
            return [name for name in there if file_digest(folder / name) == digests.get(name)]
        return migrations.written_without_manifest(folder / f"{kind}.json", there)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []


def folder_for(out: str | os.PathLike[str], kind: str) -> Path:
    """Make the folder, or refuse it, so that a bad `out` fails before the work and not after."""
    folder = writable_folder(out)
    written = _written(folder, kind)
    if others := [name for name in _names(kind) if os.path.lexists(folder / name) and name not in written]:
        raise InputError(
            f"Saving to {folder} would replace {', '.join(others)}, which pass-gym did not write there for a "
            f"{kind}, or which was changed since. Choose another folder, or move that away."
        )
    return folder


def save_result(out: str | os.PathLike[str], kind: str, write: Callable[[Path], None]) -> None:
    """`write` puts the files into the folder that it gets."""

    def with_manifest(place: Path) -> None:
        write(place)
        files = {name: file_digest(place / name) for name in _names(kind)}
        write_json(place / _MANIFEST, {"format_version": _MANIFEST_VERSION, "kind": kind, "files": files})

    replace_files(folder_for(out, kind), with_manifest)


def replace_files(folder: Path, write: Callable[[Path], None]) -> None:
    """Move into the folder all that `write` puts in the one that it gets. After an error it is as it was."""
    token = uuid.uuid4().hex[:8]
    new = folder / f".new-{token}"
    old = folder / f".old-{token}"
    try:
        new.mkdir()
        old.mkdir()
        write(new)
    except BaseException as error:
        shutil.rmtree(new, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)
        if isinstance(error, OSError):
            raise OSError(error.errno, f"Cannot save to {folder}, which is as it was: {error}") from None
        raise
    try:
        _swap(sorted(path.name for path in new.iterdir()), folder, new, old)
    except OSError as error:
        kept = new.rename(folder / f"newer-{token}")
        old.rmdir()
        raise OSError(
            error.errno,
            f"Cannot replace the files in {folder} ({error}), so the new ones are in {kept}. If another "
            "program has one of them open, close it there.",
        ) from None
    new.rmdir()
    shutil.rmtree(old, ignore_errors=True)


def _swap(names: list[str], folder: Path, new: Path, old: Path) -> None:
    """Windows cannot move a file that a program holds open."""
    with contextlib.ExitStack() as undo:
        for source, target in (folder, old), (new, folder):
            for name in names:
                if (source / name).exists():
                    os.replace(source / name, target / name)
                    undo.callback(os.replace, target / name, source / name)
        undo.pop_all()
