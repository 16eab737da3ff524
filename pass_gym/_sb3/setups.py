"""What stands between a model and the physics: an id and wrappers. A model often tells which it had."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import gymnasium as gym

from pass_gym import wrappers
from pass_gym._envs.base import EnvBase
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._settings.config import Config
from pass_gym.wrappers._ready import READY_IDS

IDS = (ENV_ID, AUTO_ANTENNA_ID, *READY_IDS)
_OURS: tuple[Any, ...] = (
    wrappers.AimedAntennas,
    wrappers.DiscreteMoves,
    wrappers.FollowUsers,
    wrappers.RelativeObservation,
)
_OF_READY_IDS = frozenset({"FollowUsers", "RelativeObservation"})
_UNSORTED = "RelativeObservation(sort=False)"
_TRANSLATING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)
_HARMLESS = frozenset(
    {
        *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Wrapper"),
        *("HumanRendering", "Monitor", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection"),
        *("ClipReward", "DelayRamp", "NormalizeReward", "TransformReward", "DictInfoToList"),
        *("ClipAction", "FlattenObservation"),  # the envs clip, and a change of shape shows in the spaces
    }
)


class Setup(NamedTuple):
    """Wrappers count by their names. Those that leave observations and actions alone are left out."""

    env_id: str
    ours: frozenset[str] = frozenset()
    """The wrappers of pass-gym, with those that the id brings."""
    translating: tuple[str, ...] = ()
    """Others that change the observation or the action, outermost first."""
    unknown: frozenset[str] = frozenset()
    """Those that may do anything."""
    config: Config | None = None

    def has_our_parts_of(self, other: "Setup") -> bool:
        searches = [one.env_id == AUTO_ANTENNA_ID for one in (self, other)]
        return self.ours == other.ours and searches[0] == searches[1]

    @property
    def has_users_wrappers(self) -> bool:
        """Beyond those that the id brings."""
        return str(self) != self.env_id or bool(self.unknown)

    def __str__(self) -> str:
        brought = _OF_READY_IDS if self.env_id in READY_IDS else ()
        names = [*sorted(self.ours.difference(brought)), *reversed(self.translating)]
        return f"{self.env_id} under {', '.join(names)}" if names else self.env_id


def _name_of(kind: type) -> str:
    """A batch form has the name of the wrapper that makes it."""
    for ours in (*_OURS, wrappers.DelayRamp):
        if issubclass(kind, ours | ours._for_batches):
            return str(ours.__name__)
    return kind.__name__


def _setup(env_id: str, kinds: Iterable[type], sorts: bool, config: Config | None = None) -> Setup:
    ours = set(_OF_READY_IDS if env_id in READY_IDS else ())
    translating = []
    unknown = set()
    for kind in kinds:
        name = _name_of(kind)
        if name in _HARMLESS or issubclass(kind, gym.RewardWrapper | gym.vector.VectorRewardWrapper):
            continue
        if name in (one.__name__ for one in _OURS):
            ours.add(_UNSORTED if name == "RelativeObservation" and not sorts else name)
        elif issubclass(kind, _TRANSLATING):
            translating.append(name)
        else:
            unknown.add(name)
    return Setup(env_id, frozenset(ours), tuple(translating), frozenset(unknown), config)


def setup_from_names(env_id: str, names: Iterable[str] = (), sorts: bool = True) -> Setup:
    """`names` are those of the wrappers' classes, outermost first."""
    kinds = []
    for name in names:
        kind = getattr(wrappers, name, None) or vars(gym.wrappers).get(name)
        kinds.append(kind if isinstance(kind, type) else type(name, (), {}))
    return _setup(env_id, kinds, sorts)


def layers_of(env: Any) -> list[Any]:
    """The wrappers of a single env or of a Gymnasium batch, outermost first."""
    layers = []
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        layers.append(env)
        env = env.env
    return layers


def setup_of_env(env: Any, env_id: str | None = None) -> Setup | None:
    """Of a single env or a native batch. None if it is not pass-gym's."""
    bare: Any = getattr(env, "unwrapped", None)
    if not isinstance(bare, EnvBase):
        return None
    worlds = bare._coming or bare._worlds  # what the next episode has
    env_id = env_id or getattr(getattr(bare, "spec", None), "id", None)
    if env_id not in READY_IDS:
        env_id = AUTO_ANTENNA_ID if worlds.effort else ENV_ID
    layers = layers_of(env)
    sorts = all(getattr(layer, "_sorts_users", True) for layer in layers)
    return _setup(str(env_id), map(type, layers), sorts, worlds.config)


def _setup_in_processes(batch: Any) -> Setup | None:
    """Of a `SubprocVecEnv`. An answer that cannot be pickled would end its process, so this asks for text."""
    if batch.closed or batch.waiting:
        return None
    try:
        (text,) = batch.env_method("__str__", indices=0)
    except (OSError, EOFError):
        return None
    *names, env_id = re.findall(r"<([\w-]+)", text) or [""]
    if env_id not in IDS:
        return None
    sorts = "RelativeObservation" not in names or batch.get_attr("_sorts_users", 0)[0]
    return setup_from_names(env_id, [name for name in names[:-1] if name != "ReadyEnv"], sorts)


def setup_of_model(model: Any) -> Setup | None:
    """Of the env that a Stable-Baselines3 model still has, or that was recorded beside its file."""
    if isinstance(recorded := getattr(model, "_trained_in", None), Setup):
        return recorded
    batch: Any = getattr(getattr(model, "env", None), "unwrapped", None)
    if not hasattr(batch, "step_async"):
        return None
    if hasattr(batch, "remotes"):
        return _setup_in_processes(batch)
    if hasattr(batch, "envs"):
        return setup_of_env(batch.envs[0])
    return setup_of_env(getattr(batch, "_envs", None), getattr(batch, "_env_id", None))
