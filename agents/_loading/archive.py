"""The file format of weights and checkpoints: a NumPy `.npz` of plain arrays, read without unpickling.

The entry `about` holds UTF-8 JSON with `format_version`, `recipe` and the `config` trained on. Version 2
adds `rooms`, `init`, `hyperparameters` and `experience`, and gives the network of `scratch` more inputs.
Version 3 adds the `entries` of a task that the networks read and choose.
"""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pass_gym._base.checks import InputError
from pass_gym._base.files import atomic, check_version, to_read

FORMAT_VERSION = 3
Tensors = dict[str, torch.Tensor]
_MAX_BYTES = 2**31


def write(path: Path, about: Mapping[str, Any], tensors: Mapping[str, torch.Tensor]) -> None:
    arrays: dict[str, Any] = {name: tensor.detach().numpy() for name, tensor in tensors.items()}
    arrays["about"] = np.frombuffer(
        json.dumps({"format_version": FORMAT_VERSION, **about}).encode(), np.uint8
    )
    with atomic(path) as partial:
        np.savez(partial, **arrays)


def damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} cannot be opened as a pass-gym model ({cause}). If it is one, copy it again, or train anew."
    )


def read(path: Path) -> tuple[dict[str, Any], Tensors]:
    path = to_read(path)
    with path.open("rb") as file:
        try:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > _MAX_BYTES:
                raise ValueError("it unpacks to more than 2 GiB")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
            about = dict(json.loads(arrays.pop("about").tobytes()))
            tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        except Exception as error:  # zipfile, zlib, NumPy and json each have their own kinds
            raise damaged(path, error) from None
    check_version(path, about.get("format_version"), FORMAT_VERSION)
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise damaged(path, "some weights are NaN or infinite")
    return about, tensors
