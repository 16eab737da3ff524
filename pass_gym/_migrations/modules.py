"""Lets Python import the private modules that old pickles and env specs name.

When a class or a public function moves, add its old module to `_MOVED`. If its pickled state changes too,
move it all the same, and lead its old name in `_REPLACED` to a `stand_in`.
"""

import functools
import importlib
import importlib.abc
import importlib.machinery
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

from pass_gym._base.files import Json

_MOVED = {  # each of today's modules, and the old ones whose contents it has
    "_base.checks": "_checks",
    "_settings.config": "_config _mobility",
    "_physics.placement": "_placement",
    "_traces.mobility": "_trace _traces.trace",
    "_envs.observation": "_scene",
    "_envs.rows": "_envs.block",
    "_envs.single": "_env",
    "_envs.vector": "_vector",
    "wrappers._actions": "wrappers._aimed_antennas wrappers._discrete_moves wrappers._follow_users",
    "differentiable._model": "differentiable._focus",
    "_sb3.model": "_evaluation.normalization _sb3.normalization",
    "_sb3.vec_env": "agents._vec_env",
    "_results.comparison": "_comparison _evaluation.result _evaluation.results.comparison",
    "_results.sweep": "_evaluation.sweeps _evaluation.results.sweep",
    "_evaluation.recording": "_evaluation.playing.recording",
    "_evaluation.filming": "_evaluation.gif _evaluation.playing.gif",
    "_evaluation.room_policy": "_evaluation.training_runs",
    "_benchmark.rooms": "_benchmark.draw",
    "_benchmark.scores": "_benchmark.result",
    "baselines._policies.policy": "baselines._policy",
    "baselines._policies.schemes": "baselines._schemes",
    "baselines._policies.planning": "baselines._policies.lookahead",
    "baselines._policies.simulating": "baselines._policies.cross_entropy baselines._policies.for_any_task",
    "baselines._searches.typical": "baselines._searches.on_average",
    "agents._networks.aiming": (
        "agents._networks.aim agents._networks.aimed agents._aimed.agent agents._aimed.network"
    ),
    "agents._networks.controls": "agents._tasks.controls",
    "_migrations.envs": "_auto_antenna _core.mobility _core.rate _core.step _viewer _worlds",
    "_migrations.policies": (
        "_evaluation.wrapped _evaluation.playing.wrapped _sb3.models _sb3.setups baselines._lookahead "
        "baselines._policies.teacher agents._guided.teacher"
    ),
    "_migrations.networks": (
        "agents._network agents._policies agents._recipes agents._scratch.network agents._old_pickles "
        "agents._guided.network agents._guided.recipe agents._networks.policies"
    ),
}
_REPLACED = {  # old names that stand for something of another name, or in another module
    "_env:PassEnv": "_migrations.envs:PassEnv",
    "_env:AutoAntennaEnv": "_migrations.envs:AutoAntennaEnv",
    "_vector:PassVectorEnv": "_migrations.envs:PassVectorEnv",
    "_vector:AutoAntennaVectorEnv": "_migrations.envs:AutoAntennaVectorEnv",
    "_auto_antenna:AntennaSearch": "_envs.antenna_search:AntennaSearch",
    "_trace:Trace": "_migrations.envs:Trace",
    "_traces.trace:Trace": "_migrations.envs:Trace",
    "wrappers._aimed_antennas:_Batch": "_migrations.envs:AimedBatch",
    "wrappers._discrete_moves:_Batch": "_migrations.envs:DiscreteBatch",
    "wrappers._follow_users:_Batch": "_migrations.envs:FollowingBatch",
    "_comparison:Comparison": "_migrations.results:Comparison",
    "_evaluation.result:Comparison": "_migrations.results:Comparison",
    "_evaluation.results.comparison:Comparison": "_migrations.results:Comparison",
    "_benchmark.result:Benchmark": "_migrations.results:Benchmark",
    "baselines._lookahead:Lookahead": "_migrations.policies:Teacher",
    "baselines._policies.teacher:Lookahead": "_migrations.policies:Teacher",
    "baselines._policies.lookahead:Lookahead": "_migrations.policies:Lookahead",
    "baselines._policies.for_any_task:Mpc": "_migrations.policies:Mpc",
    "agents._scratch.network:_Network": "_migrations.networks:PairPolicy",
    "agents._policies:FilteredAgent": "agents._networks.stock:StockAgent",
    "agents._networks.policies:FilteredAgent": "agents._networks.stock:StockAgent",
}
_OLD_FOLDERS = (
    *("_core", "_evaluation.playing", "_evaluation.results"),
    *("agents._aimed", "agents._guided", "agents._scratch", "agents._tasks"),
)
_TODAYS = {old: today for today, olds in _MOVED.items() for old in olds.split()}


def stand_in(kind: type, upgrade: Callable[[Json], Json]) -> type:
    """Make a class for an old pickle or spec to name. Its objects become `kind`s, with an upgraded state."""

    class StandIn(kind):
        def __init__(self, *arguments: object, **keywords: object) -> None:
            object.__setattr__(self, "__class__", kind)
            kind.__init__(self, *arguments, **keywords)  # type: ignore[misc]

        def __setstate__(self, state: Json) -> None:
            object.__setattr__(self, "__class__", kind)
            if hasattr(kind, "__setstate__"):
                kind.__setstate__(self, upgrade(state))
            else:
                self.__dict__.update(upgrade(state))

    return StandIn


def _find(old: str, name: str) -> Any:
    if name.startswith("__") or old not in _TODAYS:
        raise AttributeError(name)
    module, name = _REPLACED.get(f"{old}:{name}", f"{_TODAYS[old]}:{name}").split(":")
    return getattr(importlib.import_module(f"pass_gym.{module}"), name)


class _OldModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "pass_gym" or not (old in _TODAYS or old in _OLD_FOLDERS):
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=old in _OLD_FOLDERS)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = functools.partial(_find, module.__name__.removeprefix("pass_gym."))


def install() -> None:
    # It comes first, so that a folder left over from an old install cannot answer in its place.
    sys.meta_path.insert(0, _OldModules())
