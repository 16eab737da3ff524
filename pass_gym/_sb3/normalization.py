"""The statistics of Stable-Baselines3's `VecNormalize`, without which a model is scored wrongly."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym

from pass_gym._base.checks import InputError
from pass_gym._sb3.training import is_sb3s
from pass_gym._sb3.unpickling import NeedsCodeError, unpickled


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

    @property
    def running_mean(self) -> Any:
        return self._state["obs_rms"]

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


def read_vec_normalize(path: Path) -> Any:
    try:
        found = unpickled(path.read_bytes())
    except NeedsCodeError as error:
        raise InputError(
            f"{path} would run the code {error}, and pass-gym runs none from a file. If you trust it, open "
            "it with VecNormalize.load, and pass that as normalization=."
        ) from None
    except Exception as error:  # unpickling can raise anything
        found = error
    if not is_sb3s(found, "VecNormalize"):
        raise InputError(f"{path} holds no VecNormalize ({found!r:.200}). Save it with envs.save(path).")
    return found


def given_statistics(given: Any) -> Statistics | None:
    """From the argument `normalization`. None if the model takes raw observations."""
    if given is False:
        return None
    if isinstance(given, Statistics):
        return given
    if isinstance(given, str | os.PathLike):
        given = read_vec_normalize(Path(given))
    if not is_sb3s(given, "VecNormalize"):
        raise InputError(f"normalization must be a VecNormalize, its saved file or False, not {given!r:.80}.")
    return Statistics(given) if given.norm_obs else None


def has_left_its_space(attributes: Mapping[str, Any]) -> bool | None:
    """Whether an algorithm's last observation is out of bounds, which proves that it was scaled.

    None if it cannot tell. sb3-contrib's ARS keeps only its very first observation.
    """
    last = attributes.get("_last_obs")
    space = attributes["observation_space"]
    if last is None or "n_delta" in attributes:
        return None
    pairs = [(last[key], space[key]) for key in last] if isinstance(last, dict) else [(last, space)]
    outside = [
        bool(((values < part.low) | (values > part.high)).any())
        for values, part in pairs
        if isinstance(part, gym.spaces.Box) and part.is_bounded()
    ]
    return any(outside) if outside else None


def shows_vec_normalize(attributes: Mapping[str, Any]) -> bool | None:
    """Whether the algorithm with these attributes was trained under one. None if they do not say.

    An on-policy algorithm has a `_last_original_obs` only then. An off-policy one always has it.
    """
    if not attributes.get("num_timesteps"):
        return None
    if "buffer_size" in attributes:
        return has_left_its_space(attributes) or None
    return attributes.get("_last_original_obs") is not None


NAMING = (
    "Name its VecNormalize or that one's file as normalization= to agents.load or pass_gym.with_wrappers, "
    "or after a path as in model.zip:normalization=FILE. If it saw raw observations, give False."
)


def missing_statistics(who: str) -> InputError:
    return InputError(f"{who} was trained under VecNormalize, and its statistics are missing. {NAMING}")
