"""Opens the `.zip` of any Stable-Baselines3 algorithm with its statistics, and runs no code from either."""

import base64
import io
import json
import re
import zipfile
from pathlib import Path
from typing import Any

import torch

from pass_gym._base.checks import InputError
from pass_gym._base.terminal import alert
from pass_gym._sb3 import zoo
from pass_gym._sb3.model import Model
from pass_gym._sb3.normalization import (
    NAMING,
    given_statistics,
    has_left_its_space,
    missing_statistics,
    read_vec_normalize,
    shows_vec_normalize,
)
from pass_gym._sb3.training import Training
from pass_gym._sb3.unpickling import NeedsCodeError, unpickled

BEST_MODEL = "best_model.zip"
MAX_BYTES = 2**31
_STATISTICS = "vecnormalize.pkl"
_CHECKPOINT = re.compile(r"_(\d+_steps)$")
_NEEDED = ("policy_class", "policy_kwargs", "observation_space", "action_space", "_last_obs")
"""The other pickles in a `.zip`, such as the schedule of the learning rate, are never opened."""


def model_in(run: Path) -> Path | None:
    """The final model of an RL Zoo run, or else the best one that `EvalCallback` has left in the folder."""
    records = zoo.records_in(run)
    names = [f"{records.name}.zip", BEST_MODEL] if records else [BEST_MODEL]
    return next((run / name for name in names if (run / name).is_file()), None)


def open_zip(path: Path, normalization: Any) -> Model:
    """`normalization` is as for `agents.load`. No buffer is made, and no seed is set."""
    attributes, network = _read(path)
    run = zoo.run_of(path)
    if normalization is None:
        normalization = _own_vec_normalize(path, attributes, run)
    return Model(network, given_statistics(normalization), run.training if run else Training())


def _read(path: Path) -> tuple[dict[str, Any], Any]:
    """The algorithm's attributes, and its network."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it holds more than {MAX_BYTES:,} bytes")
            attributes = json.loads(archive.read("data"))
            for name in _NEEDED:
                if ":serialized:" in (attributes.get(name) or {}):
                    attributes[name] = unpickled(base64.b64decode(attributes[name][":serialized:"]))
            weights = torch.load(io.BytesIO(archive.read("policy.pth")), "cpu", weights_only=True)
        return attributes, _network(attributes, weights)
    except NeedsCodeError as error:
        if str(error).startswith("sbx."):
            fault = "is a model of SBX, whose JAX networks only SBX can open"
            example = "sbx.PPO.load(path)"
        else:
            fault = f"needs the code {error}, and pass-gym runs none from a file"
            example = "PPO.load(path)"
        raise InputError(
            f"{path} {fault}. If you trust it, load it with its algorithm, as in {example}, and pass that "
            "model to pass_gym.compare."
        ) from None
    except ModuleNotFoundError as error:
        raise InputError(f"{path} needs the module {error.name}. Install that library.") from None
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path} cannot be opened as a Stable-Baselines3 model ({error!r:.200}). Save it again with "
            "model.save()."
        ) from None


def _network(attributes: dict[str, Any], weights: Any) -> Any:
    options = {name: value for name, value in attributes["policy_kwargs"].items() if name != "device"}
    if attributes.get("use_sde"):
        options["use_sde"] = True
    is_ars = "n_delta" in attributes
    schedule = () if is_ars else (lambda _: 0.0,)  # of the learning rate
    spaces = attributes["observation_space"], attributes["action_space"]
    network = attributes["policy_class"](*spaces, *schedule, **options)
    network.load_state_dict(weights)
    return network


def _own_vec_normalize(path: Path, attributes: dict[str, Any], run: zoo.Run | None) -> Any:
    """The one in the file whose place says that it is this model's, or False if the model had none."""
    had_one = shows_vec_normalize(attributes) if run is None else run.statistics is not None
    if had_one is False:
        return False
    places = [path.with_suffix("") / _STATISTICS]
    if _CHECKPOINT.search(path.stem):  # as `CheckpointCallback` names it
        places.insert(0, path.with_name(_CHECKPOINT.sub(r"_vecnormalize_\1", path.stem) + ".pkl"))
    shared = [path.with_name(_STATISTICS), *path.parent.glob(f"MovableWaveguidePASS*/{_STATISTICS}")]
    places += [run.statistics] if run and run.statistics else shared
    place = next((one for one in places if one.is_file()), None)
    if place is None:
        if had_one:
            raise missing_statistics(f"The model {path}")
        return False
    if run is None and place in shared and len(models := _final_models(path.parent)) > 1:
        raise InputError(f"{place} could belong to any of {', '.join(models)}. {NAMING}")
    found = read_vec_normalize(place)
    was_scaled = has_left_its_space(attributes)
    scales_beyond_bounds = found.norm_obs and found.clip_obs > 1
    if run is None and was_scaled is not None and was_scaled != scales_beyond_bounds:
        raise InputError(f"{place} does not scale observations as the model {path} saw them. {NAMING}")
    alert(f"Using the VecNormalize statistics in {place} for {path}.")
    return found


def _final_models(folder: Path) -> list[str]:
    """The names of the models there, without those that callbacks save along the way."""
    paths = [one for one in sorted(folder.glob("*.zip")) if zipfile.is_zipfile(one)]
    finals = [one for one in paths if one.name != BEST_MODEL and not _CHECKPOINT.search(one.stem)]
    return [one.name for one in finals if zipfile.Path(one, "policy.pth").exists()]
