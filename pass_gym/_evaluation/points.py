"""A finished point: the file in which a sweep, a benchmark or `reproduce` keeps the result of one job."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pass_gym._base.files import read_versioned_json, writable_folder, write_json

FORMAT_VERSION = 1


def digest(content: Any) -> str:
    """Of JSON values."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


def points_folder(out: Path) -> Path:
    return writable_folder(out / "points")


def read_point(path: Path) -> dict[str, Any] | None:
    """None if it is missing or damaged, since its job can be done again."""
    try:
        return read_versioned_json(path, FORMAT_VERSION)
    except (OSError, ValueError):
        return None


def write_point(path: Path, content: dict[str, Any]) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, **content})
