"""Opens a model's `.zip`, its statistics and RL Zoo's records, and runs no code from any of them."""

import base64
import io
import json
import re
import sys
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import torch
import yaml

from pass_gym._base.checks import InputError
from pass_gym._base.terminal import alert
from pass_gym._sb3.model import (
    NAMING,
    Model,
    NeedsCodeError,
    given_statistics,
    has_left_its_space,
    missing_statistics,
    read_vec_normalize,
    shows_vec_normalize,
    unpickled,
)
from pass_gym._sb3.training import (
    IDS,
    NEUTRAL,
    OF_READY_IDS,
    UNSORTED,
    Training,
    Wrapping,
    frame_stack,
)
from pass_gym._scenarios import resolve
from pass_gym._settings.config import NAMES, Settings, describe
from pass_gym.wrappers._ready import READY_IDS, in_scenario

# Reads what RL Baselines3 Zoo records of a run: the files in the folder that is named after the env.


class Run(NamedTuple):
    training: Training
    statistics: Path | None
    """Where its `VecNormalize` was saved, if it had one."""


class _Loader(yaml.SafeLoader):
    """RL Zoo writes Python objects. Here they become dicts, lists and names, and nothing is called."""


def _plain(loader: _Loader, tag: str, node: object) -> Any:
    if tag == "tuple":
        return loader.construct_sequence(node, deep=True)
    if tag == "object/apply:collections.OrderedDict":
        (pairs,) = loader.construct_sequence(node, deep=True)
        return dict(pairs)
    return tag.partition(":")[2]


_Loader.add_multi_constructor("tag:yaml.org,2002:python/", _plain)


def records_in(run: Path) -> Path | None:
    """The folder with the records, if RL Zoo has written to `run`."""
    folders = [path.parent for path in sorted(run.glob("*/config.yml"))]
    return next((one for one in folders if one.name in IDS or (one / "args.yml").is_file()), None)


def run_of(model: Path) -> Run | None:
    """The run that saved this `.zip`, if it lies in one's folder."""
    folder = records_in(model.parent)
    if folder is None:
        return None
    if model.stem != folder.name and not re.fullmatch(r"best_model|rl_model_\d+_steps", model.stem):
        raise InputError(
            f"{model} lies in a run of RL Zoo, which gives no model that name. If it is of this run, call it "
            f"{folder.name}.zip or best_model.zip. If not, move it to a folder of its own."
        )
    try:
        return _read_records(folder)
    except (yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"Cannot tell from RL Zoo's files in {folder} what the model was trained in ({error!s:.200}). "
            "Load it with its algorithm, as in PPO.load(path), and pass that model."
        ) from None


def _read_records(folder: Path) -> Run:
    """The order of the wrappers is that of `ExperimentManager.create_envs`."""
    values = yaml.load((folder / "config.yml").read_bytes(), _Loader)
    flags = yaml.load((folder / "args.yml").read_bytes(), _Loader) if (folder / "args.yml").exists() else {}
    env_id = folder.name if folder.name in IDS else None
    of_batch = _wrappers(values.get("vec_env_wrapper"))
    if values.get("normalize"):
        of_batch.append(("VecNormalize", {}))
    if values.get("frame_stack"):
        of_batch.append(("VecFrameStack", {"n_stack": values["frame_stack"]}))
    batch_names = [name for name, _ in of_batch]
    stack = dict(of_batch).get("VecFrameStack")
    names = [
        *(OF_READY_IDS if env_id in READY_IDS else ()),
        *(name for name, _ in _wrappers(values.get("env_wrapper"))),
        *(name for name in batch_names if name != "VecNormalize"),
    ]
    keywords = values.get("env_kwargs", flags.get("env_kwargs")) or {}
    training = Training(
        Wrapping(env_id, tuple(names)),
        settings=(_settings(env_id, keywords),) if env_id else (),
        frame_stack=frame_stack(int(stack["n_stack"]), stack.get("channels_order")) if stack else None,
        statistics_at=batch_names.index("VecNormalize") if "VecNormalize" in batch_names else None,
    )
    statistics = folder / "vecnormalize.pkl"
    return Run(training, statistics if "VecNormalize" in batch_names or statistics.exists() else None)


def _wrappers(entry: Any) -> list[tuple[str, dict[str, Any]]]:
    """Names and arguments, from one wrapper or a list. Each is a dotted name, or a dict by that name."""
    wrappers = []
    listed = entry if isinstance(entry, list) else [entry]
    for wrapper in filter(None, listed):
        named: dict[str, Any] = wrapper if isinstance(wrapper, dict) else {wrapper: {}}
        ((path, arguments),) = named.items()
        name = _name_of(path)
        if name == "RelativeObservation" and not arguments.get("sort", True):
            name = UNSORTED
        if name not in NEUTRAL:
            wrappers.append((name, arguments))
    return wrappers


def _name_of(path: str) -> str:
    """Return the name of a class, or else of a function with brackets.

    Only a module that is imported already can tell.
    """
    module, _, name = path.rpartition(".")
    found = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if isinstance(found, type):
        return found.__name__
    return name if found is None else f"{name}()"


def _settings(env_id: str, keywords: Settings) -> dict[str, Any]:
    if env_id in READY_IDS:
        keywords = in_scenario(READY_IDS[env_id], keywords)
    settings = {name: value for name, value in keywords.items() if name in (*NAMES, "scenario")}
    return describe(resolve(keywords.get("config"), settings))


# Opens the `.zip` of any Stable-Baselines3 algorithm with its statistics, and runs no code from either.

BEST_MODEL = "best_model.zip"
MAX_BYTES = 2**31
_STATISTICS = "vecnormalize.pkl"
_CHECKPOINT = re.compile(r"_(\d+_steps)$")
_NEEDED = ("policy_class", "policy_kwargs", "observation_space", "action_space", "_last_obs")
"""The other pickles in a `.zip`, such as the schedule of the learning rate, are never opened."""


def model_in(run: Path) -> Path | None:
    """The final model of an RL Zoo run, or else the best one that `EvalCallback` has left in the folder."""
    records = records_in(run)
    names = [f"{records.name}.zip", BEST_MODEL] if records else [BEST_MODEL]
    return next((run / name for name in names if (run / name).is_file()), None)


def open_zip(path: Path, normalization: object) -> Model:
    """`normalization` is as for `agents.load`. No buffer is made, and no seed is set."""
    attributes, network = _read(path)
    run = run_of(path)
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


def _network(attributes: dict[str, Any], weights: object) -> Any:
    options = {name: value for name, value in attributes["policy_kwargs"].items() if name != "device"}
    if attributes.get("use_sde"):
        options["use_sde"] = True
    is_ars = "n_delta" in attributes
    schedule = () if is_ars else (lambda _: 0.0,)  # of the learning rate
    spaces = attributes["observation_space"], attributes["action_space"]
    network = attributes["policy_class"](*spaces, *schedule, **options)
    network.load_state_dict(weights)
    return network


def _own_vec_normalize(path: Path, attributes: dict[str, Any], run: Run | None) -> Any:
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
