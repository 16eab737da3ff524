"""`split_observation`: the parts of a ready id's observation by name."""

import math
from typing import Any

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._envs.relative import parts_size, relative_parts
from pass_gym._envs.summary import summary_parts
from pass_gym._settings.config import Config, checked_config


def split_observation(config: Config, observation: Any) -> dict[str, Any]:
    """The parts of an observation of a ready id, or of `RelativeObservation`, by name and in their shapes.

    It takes one observation or a batch, as an array or a torch tensor, and gives views of it. The values stay
    scaled to −1 … 1. `docs/learners.md` lists the parts. For the plain id there is `read_observation`.
    """
    layouts = {
        parts_size(parts): parts for parts in (relative_parts(checked_config(config)), summary_parts(config))
    }
    if isinstance(observation, list | tuple):
        observation = np.asarray(observation)
    shape = tuple(np.shape(observation))
    if not shape or shape[-1] not in layouts:
        relative, short = layouts
        raise InputError(
            f"With this config, a ready id's observation has {relative} entries, or {short} on Paper, but "
            f"this has the shape {shape}. Pass env.unwrapped.config. For the plain id, use read_observation."
        )
    views = {}
    start = 0
    for name, part in layouts[shape[-1]].items():
        end = start + math.prod(part)
        views[name] = observation[..., start:end].reshape(shape[:-1] + part)
        start = end
    return views
