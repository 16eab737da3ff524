"""What old pickles, env specs and subclasses of `Policy` need. Other code calls it in three places.

`install` lets Python import the modules that have moved, `hooks` looks at each new subclass of `Policy`, and
`points` names the finished work of `reproduce`.
"""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

_PICKLES = "_released.pickles"
_PLAYERS = "_evaluation.old_pickles"
_TEACHERS = ("baselines._lookahead", "baselines._policies.teacher")
_MOVED = {  # each old module, and where its classes are now
    "_env": "_envs.single",
    "_vector": "_envs.vector",
    "_config": "_settings.config",
    "_mobility": "_settings.config",
    "_placement": "_physics.placement",
    "_scene": "_envs.observation",
    "_trace": "_traces.trace",
    "_checks": "_base.checks",
    **dict.fromkeys(("_comparison", "_evaluation.result"), "_evaluation.results.comparison"),
    **{f"_evaluation.playing.{name}": f"_evaluation.{name}" for name in ("gif", "recording")},
    **dict.fromkeys(("_evaluation.wrapped", "_evaluation.playing", "_evaluation.playing.wrapped"), _PLAYERS),
    **dict.fromkeys(("_sb3.models", "_sb3.setups"), _PLAYERS),
    "_evaluation.sweeps": "_evaluation.results.sweep",
    "_evaluation.normalization": "_sb3.normalization",
    "agents._vec_env": "_sb3.vec_env",
    "agents._networks.aim": "agents._aimed.network",
    "agents._networks.aimed": "agents._aimed.agent",
    "baselines._policy": "baselines._policies.policy",
    "baselines._schemes": "baselines._policies.schemes",
    "baselines._policies.cross_entropy": "baselines._policies.for_any_task",
    "agents._network": "agents._guided.network",
    **dict.fromkeys(
        ("agents._policies", "agents._scratch", "agents._scratch.network"), "agents._old_pickles"
    ),
    **dict.fromkeys(_TEACHERS, "agents._guided.teacher"),
    **dict.fromkeys(("_worlds", "_auto_antenna", "_viewer"), _PICKLES),
    **dict.fromkeys(("_core", "_core.step", "_core.mobility", "_core.rate"), _PICKLES),
}


class _OldModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name.startswith("pass_gym.") and name.removeprefix("pass_gym.") in _MOVED:
            return importlib.machinery.ModuleSpec(
                name, self, is_package=name.endswith(("._core", "._scratch", ".playing"))
            )
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("pass_gym.")
        if old in _TEACHERS:  # from its file, since these pickles opened without torch, which `agents` needs
            agents: Any = importlib.util.find_spec("pass_gym.agents")
            path = Path(agents.origin).parents[0].joinpath(*_MOVED[old].split(".")[1:]).with_suffix(".py")
            importlib.machinery.SourceFileLoader(module.__name__, str(path)).exec_module(module)
            vars(module)["Lookahead"] = module.Teacher  # a pickled policy keeps deciding as it did
            return
        today = importlib.import_module("pass_gym." + _MOVED[old])
        vars(module).update({name: value for name, value in vars(today).items() if not name.startswith("__")})


def install() -> None:
    # First, so that a folder left over from an old install cannot answer in its place.
    sys.meta_path.insert(0, _OldModules())
