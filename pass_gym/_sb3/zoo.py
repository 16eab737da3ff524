"""Reads what RL Baselines3 Zoo records of a run: the files in the folder that is named after the env."""

import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from pass_gym._base.checks import InputError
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
from pass_gym._settings.config import NAMES, describe
from pass_gym.wrappers._ready import READY_IDS, in_scenario


class Run(NamedTuple):
    training: Training
    statistics: Path | None
    """Where its `VecNormalize` was saved, if it had one."""


class _Loader(yaml.SafeLoader):
    """RL Zoo writes Python objects. Here they become dicts, lists and names, and nothing is called."""


def _plain(loader: _Loader, tag: str, node: Any) -> Any:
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
        return _read(folder)
    except (yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"Cannot tell from RL Zoo's files in {folder} what the model was trained in ({error!s:.200}). "
            "Load it with its algorithm, as in PPO.load(path), and pass that model."
        ) from None


def _read(folder: Path) -> Run:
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
    """Of a class, or else of a function with brackets. Only a module that is imported already can tell."""
    module, _, name = path.rpartition(".")
    found = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if isinstance(found, type):
        return found.__name__
    return name if found is None else f"{name}()"


def _settings(env_id: str, keywords: dict[str, Any]) -> dict[str, Any]:
    if env_id in READY_IDS:
        keywords = in_scenario(READY_IDS[env_id], keywords)
    settings = {name: value for name, value in keywords.items() if name in (*NAMES, "scenario")}
    return describe(resolve(keywords.get("config"), settings))
