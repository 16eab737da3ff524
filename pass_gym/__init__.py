"""Gymnasium environments for pinching-antenna systems with movable waveguides."""

import pkgutil

# Finds the installed `baselines` and `agents` when Python starts in a clone and imports this folder instead.
__path__ = pkgutil.extend_path(__path__, __name__)

import gymnasium as _gym

from pass_gym import _policy_names, tasks, wrappers
from pass_gym._base import sources as _sources  # noqa: F401 (it notes the source as it is imported)
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS, draw_room
from pass_gym._benchmark.run import benchmark
from pass_gym._envs import single as _single
from pass_gym._envs.action import action_for, apply_action
from pass_gym._envs.observation import Scene, read_observation
from pass_gym._envs.simulate import simulate
from pass_gym._evaluation import words as _words
from pass_gym._evaluation.compare import compare, load_comparison, sweep
from pass_gym._evaluation.filming import render
from pass_gym._evaluation.players import with_wrappers
from pass_gym._evaluation.recording import record
from pass_gym._migrations import modules as _old_modules
from pass_gym._physics.bounds import loose_bound, tight_bound
from pass_gym._physics.focusing import focus
from pass_gym._physics.placement import Placement
from pass_gym._physics.rates import channel, max_min_rate, user_rates
from pass_gym._physics.scatterers import Scatterers
from pass_gym._runs.curves import plot_curves
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config, MobilityModel
from pass_gym._traces.loading import load_trace
from pass_gym._version import __version__
from pass_gym.wrappers import _ready

__all__ = [
    "BENCHMARK_ROOMS",
    "SCENARIOS",
    "Config",
    "MobilityModel",
    "Placement",
    "Scatterers",
    "Scene",
    "__version__",
    "action_for",
    "apply_action",
    "benchmark",
    "channel",
    "compare",
    "draw_room",
    "focus",
    "load_comparison",
    "load_trace",
    "loose_bound",
    "max_min_rate",
    "plot_curves",
    "read_observation",
    "record",
    "render",
    "simulate",
    "sweep",
    "tasks",
    "tight_bound",
    "user_rates",
    "with_wrappers",
    "wrappers",
]

_old_modules.install()
_words.make_policies_with(_policy_names.make)

for _id, _name in (_single.ENV_ID, "Pass"), (_single.AUTO_ANTENNA_ID, "AutoAntenna"):
    _gym.register(
        _id,
        entry_point=f"pass_gym._envs.single:{_name}Env",
        vector_entry_point=f"pass_gym._envs.vector:{_name}VectorEnv",
        max_episode_steps=_single.EPISODE_STEPS,
        reward_threshold=_ready.REWARD_THRESHOLDS["paper"],
    )

for _id, _scenario in _ready.READY_IDS.items():
    _gym.register(
        _id,
        entry_point="pass_gym.wrappers._ready:make_single",
        vector_entry_point="pass_gym.wrappers._ready:make_batch",
        max_episode_steps=_single.EPISODE_STEPS,
        reward_threshold=_ready.REWARD_THRESHOLDS[_scenario],
        kwargs={"default_scenario": _scenario},
    )
