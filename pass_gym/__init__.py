"""Gymnasium environments for pinching-antenna systems with movable waveguides."""

import pkgutil

# Finds the installed `baselines` and `agents` when Python starts in a clone and imports this folder instead.
__path__ = pkgutil.extend_path(__path__, __name__)

import gymnasium as _gym

from pass_gym import _env
from pass_gym._action import action_for
from pass_gym._compare import compare
from pass_gym._config import Config
from pass_gym._mobility import MobilityModel
from pass_gym._observation import read_observation
from pass_gym._placement import Placement
from pass_gym._rates import loose_bound, max_min_rate, tight_bound
from pass_gym._scene import Scatterers, Scene
from pass_gym._trace_loading import load_trace
from pass_gym._version import __version__

__all__ = [
    "Config",
    "MobilityModel",
    "Placement",
    "Scatterers",
    "Scene",
    "__version__",
    "action_for",
    "compare",
    "load_trace",
    "loose_bound",
    "max_min_rate",
    "read_observation",
    "tight_bound",
]

for _id, _name in (_env.ENV_ID, "Pass"), (_env.AUTO_ANTENNA_ID, "AutoAntenna"):
    _gym.register(
        _id,
        entry_point=f"pass_gym._env:{_name}Env",
        vector_entry_point=f"pass_gym._vector:{_name}VectorEnv",
        max_episode_steps=_env.EPISODE_STEPS,
    )
