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


def never_normalized(model: Any) -> bool:
    """An on-policy algorithm keeps its last raw observation only under `VecNormalize`; others always do."""
    return getattr(model, "num_timesteps", 0) > 0 and model._last_original_obs is None


def _was_normalized(model: Any) -> bool:
    """If observations were scaled, and not rewards alone, the last one has all but surely left its bounds."""
    if getattr(model, "_last_original_obs", None) is None:
        return False
    last, space, on_policy = model._last_obs, model.observation_space, not hasattr(model, "buffer_size")
    if last is None:  # `load` forgets it when it is given an env
        return on_policy
    pairs = (
        [(last[name], part) for name, part in space.items()] if isinstance(last, dict) else [(last, space)]
    )
    for values, part in pairs:
        if isinstance(part, gym.spaces.Box):
            outside = ((values < part.low) | (values > part.high)).any()
            if outside or (on_policy and not part.is_bounded()):
                return True
    if on_policy:
        warnings.warn(
            "This model was trained under VecNormalize, seemingly with norm_obs=False, so it gets raw "
            "observations. If it needs the statistics, pass them as normalization=.",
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
                    "This model was trained under VecNormalize, and its statistics are missing. Save them "
                    "with envs.save('vecnormalize.pkl') beside the .zip, or pass them as normalization= to "
                    "agents.load or pass_gym.with_wrappers. If it scaled only rewards, pass False."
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
        frozen.action_space = envs.action_space  # it would keep that of the training
        return frozen

    def __call__(self, observations: Any) -> Any:
        return self._frozen().normalize_obs(observations)
