"""Opens the `.zip` of any Stable-Baselines3 algorithm, with the statistics that lie near it."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from pass_gym._base.checks import InputError
from pass_gym._sb3.models import SavedModel, check_fit
from pass_gym._sb3.normalization import Statistics, found_for, is_ars, statistics_for
from pass_gym._sb3.setups import IDS, Setup, setup_from_names
from pass_gym._settings.config import Config
from pass_gym.wrappers._ready import READY_IDS
from pass_gym.wrappers._relative import relative_space

_STATISTICS, BEST_MODEL = "vecnormalize.pkl", "best_model.zip"


def _zoo_folder(run: Path) -> Path | None:
    """RL Zoo keeps a run's settings and statistics in a folder named after the env, beside the models."""
    return next((path.parent for path in sorted(run.glob("MovableWaveguidePASS*/config.yml"))), None)


def model_in(run: Path) -> Path | None:
    """The final model of an RL Zoo run, or else the best one that `EvalCallback` has left in the folder."""
    zoo = _zoo_folder(run)
    names = [f"{zoo.name}.zip", BEST_MODEL] if zoo else [BEST_MODEL]
    return next((run / name for name in names if (run / name).is_file()), None)


def _recorded_setup(path: Path) -> Setup | None:
    """The id and the wrappers that RL Zoo has recorded beside a model."""
    zoo = _zoo_folder(path.parent)
    if zoo is None or zoo.name not in IDS:
        return None
    text = (zoo / "config.yml").read_text(encoding="utf-8", errors="replace")
    names = re.findall(r"\b(?:pass_gym|gymnasium)\.wrappers\.(?:\w+\.)*([A-Z]\w*)", text)
    return setup_from_names(zoo.name, reversed(names), sorts="sort: false" not in text)


def _statistics_near(path: Path) -> Path | None:
    of_checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)  # `CheckpointCallback`'s name
    places = [
        *[path.with_name(of_checkpoint + ".pkl")] * (of_checkpoint != path.stem),
        path.with_suffix("") / _STATISTICS,
        path.with_name(_STATISTICS),
        *(folder / _STATISTICS for folder in path.parent.glob("MovableWaveguidePASS*")),
    ]
    return next((place for place in places if place.is_file()), None)


def _refuse_sbx(path: Path, model: Any) -> None:
    if any(kind.__module__.startswith("sbx.") for kind in model.policy_class.__mro__):
        raise InputError(
            f"{path} is a model of SBX, whose JAX networks only SBX can open. Load it with its algorithm, as "
            "in sbx.PPO.load(path), and pass that model to pass_gym.compare."
        )


def _read(path: Path) -> tuple[Any, Any]:
    """The algorithm's attributes, and its network. No buffer is made, and no seed is set."""
    try:
        data, weights, _ = load_from_zip_file(path, device="cpu")
        model = SimpleNamespace(**(data or {}))
        _refuse_sbx(path, model)
        options = {name: value for name, value in model.policy_kwargs.items() if name != "device"}
        if getattr(model, "use_sde", False):
            options["use_sde"] = True
        schedule = () if is_ars(model) else (lambda _: 0.0,)  # of the learning rate
        network = model.policy_class(model.observation_space, model.action_space, *schedule, **options)
        network.load_state_dict(weights["policy"])
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(
            f"{path} needs the module {error.name}, which cannot be imported. Install the library that it "
            "was trained with, or put your own module on PYTHONPATH."
        ) from None
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path} cannot be opened as a Stable-Baselines3 model ({error!r:.200}). Save it again with "
            "model.save()."
        ) from None
    return model, network


def load_zip(path: Path, config: Config, normalization: Any) -> tuple[Any, bool, Statistics | None]:
    """For the plain env: the network, whether it sees through `RelativeObservation`, and its statistics."""
    model, network = _read(path)
    recorded = _recorded_setup(path)
    ours = frozenset() if recorded is None else recorded.ours
    if recorded is not None and (ours - {"RelativeObservation"} or recorded.translating):
        mend = "Pass that env to pass_gym.compare in place of a config, with this path as the policy."
        if recorded.env_id in READY_IDS and str(recorded) == recorded.env_id:
            mend = f"Pass {recorded.env_id!r} in place of a config, as --env, or to agents.load as env_id=."
        raise InputError(f"The model {path} was trained on {recorded}. {mend}")
    relative = "RelativeObservation" in ours
    check_fit(str(path), model, config, relative_space(config) if relative else None)
    return network, relative, _statistics(model, path, normalization)


def open_zip(path: Path, env_id: str, normalization: Any) -> SavedModel:
    """For an id, or for an env of it. The caller checks that it fits."""
    model, network = _read(path)
    return SavedModel(network, _statistics(model, path, normalization), env_id, _recorded_setup(path))


def _statistics(model: Any, path: Path, normalization: Any) -> Statistics | None:
    source = normalization
    if normalization is None and (source := _statistics_near(path)):
        normalization = found_for(model, path, source)
    statistics = statistics_for(model, normalization)
    if statistics is not None and statistics.observation_space.shape != model.observation_space.shape:
        raise InputError(
            f"The VecNormalize {source!s:.200} is for other observations than the model {path}. Pass "
            "the model's own as normalization=, or False if it has none."
        )
    return statistics
