"""The statistics of Stable-Baselines3's `VecNormalize`, without which a model is scored wrongly."""

import copy
import os
import pickle
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from pass_gym._base.checks import InputError
from pass_gym._base.terminal import alert

_TELLING_ENTRIES = 20
"""So many normalised entries are all but never in [−1, 1] at once."""


def _read(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"Cannot read the VecNormalize in {path} ({error!r:.200}). Save it with envs.save(path)."
        ) from None


def _checked(given: Any) -> Any:
    if not hasattr(type(given), "normalize_obs"):
        raise InputError(f"normalization must be a VecNormalize, its saved file or False, not {given!r:.80}.")
    return given


def _is_off_policy(model: Any) -> bool:
    return hasattr(model, "buffer_size")


def is_ars(model: Any) -> bool:
    """sb3-contrib's random search."""
    return hasattr(model, "n_delta")


def _was_normalized(model: Any) -> bool:
    """If observations were scaled, and not rewards alone, the last one has all but surely left its bounds."""
    if getattr(model, "_last_original_obs", None) is None:
        return False
    last = model._last_obs
    space = model.observation_space
    on_policy = not _is_off_policy(model)
    if last is None:  # `load` forgets it when it is given an env
        return on_policy
    if is_ars(model):  # it keeps its very first observation, both raw and as it saw it
        return not data_equivalence(last, model._last_original_obs, exact=True)
    pairs = (
        [(last[name], part) for name, part in space.items()] if isinstance(last, dict) else [(last, space)]
    )
    for values, part in pairs:
        if isinstance(part, gym.spaces.Box):
            outside = ((values < part.low) | (values > part.high)).any()
            if outside or (on_policy and not part.is_bounded()):
                return True
    return False


def _gives_last_observation(found: Any, model: Any) -> bool:
    """Whether these statistics turn the last raw observation into what the model saw.

    An off-policy algorithm keeps that raw observation. For the others, the `VecNormalize` has its own last.
    """
    raw: Any = model._last_original_obs if _is_off_policy(model) else getattr(found, "old_obs", None)
    last = model._last_obs
    if np.shape(raw) != last.shape or found.observation_space.shape != last.shape[1:]:
        return False
    error = abs(found.normalize_obs(raw) - last).mean()
    return bool(error < min(0.15, 0.5 * abs(raw - last).mean()))


def _may_be_own(found: Any, model: Any) -> bool:
    """Whether the model's last observation agrees with this `VecNormalize`, or cannot tell."""
    if model._last_original_obs is None or model._last_obs is None:
        return True
    if (normalized := _was_normalized(model)) or not found.norm_obs or is_ars(model):
        return normalized == found.norm_obs
    # The observation is in its bounds: it is raw, or else short or tightly clipped.
    telling = model._last_obs.size >= _TELLING_ENTRIES and found.clip_obs > 1
    return _gives_last_observation(found, model) or not (telling or _is_off_policy(model))


def found_for(model: Any, name: Path, place: Path) -> Any:
    """The `VecNormalize` in a file that lies near a saved model, or None if it is another model's.

    The model's observations are a `Box`. Only its place speaks for the file, so the user is told.
    """
    if model.num_timesteps and model._last_original_obs is None:  # under `VecNormalize` every one keeps it
        return None
    if not _may_be_own(found := _checked(_read(place)), model):
        alert(
            f"Not using {place}: {name} was not trained with it, to judge by its last observation. To use it "
            "all the same, pass it as normalization= to agents.load."
        )
        return None
    checkable = found.norm_obs and _is_off_policy(model) and model._last_obs is not None
    doubt = " They were saved at another time, or are another model's."
    doubt *= checkable and not _gives_last_observation(found, model)
    alert(f"Using the VecNormalize statistics in {place} for {name}.{doubt}")
    return found


def _warn_if_unsure(model: Any) -> None:
    if getattr(model, "_last_original_obs", None) is not None and not (
        _is_off_policy(model) or is_ars(model)
    ):
        warnings.warn(
            "This model was trained under VecNormalize, seemingly with norm_obs=False, so it gets raw "
            "observations. If it needs the statistics, pass them as normalization=.",
            stacklevel=4,
        )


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
            _warn_if_unsure(model)
            return None
    if isinstance(given, str | os.PathLike):
        given = _read(Path(given))
    return Statistics(given) if _checked(given).norm_obs else None


class Statistics:
    """A `VecNormalize` as it stands now. Its own pickling works only while it has an env."""

    def __init__(self, envs: Any) -> None:
        self._kind = type(envs)
        self.observation_space = envs.observation_space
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
