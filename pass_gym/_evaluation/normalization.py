"""The statistics of Stable-Baselines3's `VecNormalize`, without which a model is scored wrongly."""

import copy
import os
import pickle
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym

from pass_gym._base.checks import InputError


def _read(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"Cannot read the VecNormalize in {path} ({error!r:.200}). Save it with envs.save(path)."
        ) from None


def _was_normalized(model: Any) -> bool:
    """A saved model keeps its last observation, and a raw one beside it only under `VecNormalize`.

    That may have scaled the rewards alone. If it scaled observations, the last one has all but surely left their
    bounds.
    """
    if getattr(model, "_last_original_obs", None) is None:
        return False
    last, space = model._last_obs, model.observation_space
    pairs = (
        [(last[name], part) for name, part in space.items()] if isinstance(last, dict) else [(last, space)]
    )
    boxes = [(values, part) for values, part in pairs if isinstance(part, gym.spaces.Box)]
    if any(
        not part.is_bounded() or ((values < part.low) | (values > part.high)).any() for values, part in boxes
    ):
        return True
    warnings.warn(
        "This model was trained under VecNormalize, seemingly with norm_obs=False, so it gets raw observations. "
        "If it needs the statistics, pass them as normalization=.",
        stacklevel=4,
    )
    return False


def statistics_for(model: Any, given: Any) -> Any:
    """A frozen `VecNormalize` without an env, or None if the model takes raw observations."""
    if given is False:
        return None
    if given is None:
        given = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        if given is None:
            if _was_normalized(model):
                raise InputError(
                    "This model was trained under VecNormalize, and its statistics are missing. Save them with "
                    "envs.save('vecnormalize.pkl') beside the .zip, or pass them as normalization= to "
                    "agents.load or pass_gym.with_wrappers."
                )
            return None
    if isinstance(given, str | os.PathLike):
        given = _read(Path(given))
    if not hasattr(type(given), "normalize_obs"):
        raise InputError(f"normalization must be a VecNormalize, its saved file or False, not {given!r:.80}.")
    return Statistics(given) if given.norm_obs else None


class Statistics:
    """A `VecNormalize` as it stands now. Its own pickling works only while it has an env."""

    def __init__(self, envs: Any) -> None:
        self._kind, self.observation_space = type(envs), envs.observation_space
        kept = {
            name: value
            for name, value in vars(envs).items()
            if name not in ("venv", "class_attributes", "returns")
        }
        self._state = copy.deepcopy({**kept, "training": False, "norm_reward": False})

    def _frozen(self) -> Any:
        frozen = object.__new__(self._kind)
        frozen.__setstate__(dict(self._state))
        return frozen

    def around(self, envs: Any) -> Any:
        frozen = self._frozen()
        frozen.set_venv(envs)
        return frozen

    def __call__(self, observations: Any) -> Any:
        return self._frozen().normalize_obs(observations)
