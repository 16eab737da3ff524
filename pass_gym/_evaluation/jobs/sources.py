"""Tells installed code from the user's own, and identifies it by its files."""

import functools
import hashlib
import importlib.util
import os
import sys
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_PYTHON = os.path.dirname(os.__file__)


def file_of(module: str) -> str | None:
    """It imports at most the packages above the module."""
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None)
    try:
        return getattr(importlib.util.find_spec(module), "origin", None)
    except (ImportError, ValueError):
        return None


def is_library(module: str) -> bool:
    """Whether it is part of Python, of pass-gym or of an installed package."""
    top = module.partition(".")[0]
    if top == "__main__":
        return False
    file = file_of(top) or (file_of(module) if module in sys.modules else None) or ""
    if top in sys.stdlib_module_names:  # a user's file may have such a name too
        return not file.endswith(".py") or file.startswith(_PYTHON)
    return top == "pass_gym" or "site-packages" in file or "dist-packages" in file


def file_digest(file: str | os.PathLike[str]) -> str:
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _folder_digest(folder: Path, suffixes: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for file in sorted(file for file in folder.rglob("*") if file.suffix in suffixes and file.is_file()):
        digest.update(f"{file.relative_to(folder).as_posix()} {file_digest(file)}".encode())
    return digest.hexdigest()


@functools.cache
def library_digest(top: str) -> str:
    """Of its Python files, since a package of one's own is often installed anew under the same version."""
    if top in sys.stdlib_module_names or top == "pass_gym" or not (file := file_of(top)):
        return ""
    return _folder_digest(Path(file).parent, (".py",)) if Path(file).stem == "__init__" else file_digest(file)


def own_digest() -> str:
    """Of pass-gym's source, weights and stored rewards. In a clone, two of its folders lie elsewhere."""
    parts = [file_of(f"pass_gym.{name}") for name in ("agents", "baselines")]
    folders = [_PACKAGE, *(Path(file).parent for file in parts if file)]
    return " ".join(_folder_digest(folder, (".py", ".json", ".npz")) for folder in folders)


AS_IMPORTED = own_digest()
"""After an edit, this process may run the old source or the new."""
