"""Identifies the installed pass-gym by its files, and tells installed modules from the user's own."""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_PYTHON = os.path.dirname(os.__file__)
_SUFFIXES = (".py", ".json", ".npz")


def package_folders() -> dict[str, Path]:
    """In a clone, `agents` and `baselines` lie beside the package's own folder."""
    folders = {}
    for name in "pass_gym", "pass_gym.agents", "pass_gym.baselines":
        spec = importlib.util.find_spec(name)
        if spec is not None and spec.origin is not None:
            folders[name] = Path(spec.origin).parent
    return folders


def package_digest() -> str:
    """Return a digest of pass-gym's source, weights and stored rewards. A clone's equals its wheel's."""
    digests = {}
    for package, folder in package_folders().items():
        for file in _files_in(folder):
            name = f"{package.replace('.', '/')}/{file.relative_to(folder).as_posix()}"
            digests[name] = file_digest(file)
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


def _files_in(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name.startswith((".", "__pycache__")):
            continue
        if path.is_dir():
            yield from _files_in(path)
        elif path.suffix in _SUFFIXES:
            yield path


def file_digest(file: str | os.PathLike[str]) -> str:
    """Windows' line ends do not change it."""
    content = Path(file).read_bytes()
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def users_file(module: str) -> str | None:
    """The source of a loaded module, unless it is part of Python, pass-gym or an installed package."""
    top = module.partition(".")[0]
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    if top in ("pass_gym", "__main__") or not isinstance(file, str) or not file.endswith(".py"):
        return None
    if file.startswith(_PYTHON) or "site-packages" in file or "dist-packages" in file:
        return None
    return file if os.path.isfile(file) else None


AS_IMPORTED = package_digest()
"""After an edit, this process may run the old source or the new."""
