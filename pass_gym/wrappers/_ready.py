"""The ids that are ready to learn: the plain env under `FollowUsers` and `RelativeObservation`.

`Paper` differs in two ways: its env places the antennas by search, and its observation is the short
`summary`. A released id never changes, and so neither do those two wrappers.
"""

from collections.abc import Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from pass_gym._base.arrays import Array
from pass_gym._base.checks import integer
from pass_gym._envs.action import checked_actions, control_count, without_antennas
from pass_gym._envs.aiming import following_actions
from pass_gym._envs.base import BatchStep, EnvBase
from pass_gym._envs.relative import relative_of_own, relative_size, unsorted
from pass_gym._envs.single import AUTO_ANTENNA_ID, AutoAntennaEnv, PassEnv
from pass_gym._envs.summary import summary
from pass_gym._envs.vector import AutoAntennaVectorEnv, PassVectorEnv, _NamesTheMend
from pass_gym._envs.worlds import MAX_WORLDS, check_batch_size
from pass_gym._scenarios import resolve
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._settings.config import NAMES, Config
from pass_gym.wrappers._actions import FollowUsers
from pass_gym.wrappers._either import Rooms
from pass_gym.wrappers._relative import RelativeObservation
from pass_gym.wrappers._relative import _Batch as RelativeBatch

PAPER_ID = "MovableWaveguidePASS-Paper-v0"
READY_IDS = {
    "MovableWaveguidePASS-Hall-v0": "hall",
    "MovableWaveguidePASS-Warehouse-v0": "warehouse",
    "MovableWaveguidePASS-Crowd-v0": "crowd",
    "MovableWaveguidePASS-Downloads-v0": "downloads",
    "MovableWaveguidePASS-LowEnergy-v0": "low-energy",
    "MovableWaveguidePASS-RealTime-v0": "real-time",
    "MovableWaveguidePASS-Clutter-v0": "clutter",
    PAPER_ID: "paper",
}
"""Each id's scenario."""
REWARD_THRESHOLDS = {
    "hall": 850.0,
    "warehouse": 1420.0,
    "crowd": 470.0,
    "downloads": -5000.0,
    "low-energy": 3420.0,
    "real-time": 1340.0,
    "clutter": 650.0,
    "paper": 2760.0,
}
"""These are returns of 200 steps, a little below those of tuned PPO on each scenario's id."""
SEARCHING_IDS = AUTO_ANTENNA_ID, PAPER_ID
"""Their envs place the antennas by search, and take a `search_effort`."""


def _to_env(config: Config, observations: Array, actions: Array) -> Array:
    """Do the work of both wrappers on the actions."""
    if control_count(config):
        actions = unsorted(config, observations, actions, first_share=None)
    return following_actions(config, observations, actions, is_sorted=True)


def _translated(bare: EnvBase, actions: Array, shape: tuple[int, ...]) -> Array:
    """Return the env's actions. No wrapper lies in between, so none is searched for, which is slow."""
    worlds = bare._worlds
    worlds.require_reset()
    whole = _to_env(worlds.config, worlds.state.observations, checked_actions(actions, shape))
    return whole if worlds.effort is None else without_antennas(worlds.config, whole)


class ReadyEnv(RelativeObservation):
    """The outer of the two wrappers."""

    def __init__(self, bare: PassEnv) -> None:
        self._is_short = bare._searches
        super().__init__(FollowUsers(bare))
        self._bare = bare
        self._action_shape = self.action_space.shape or ()

    def step(self, action: Any) -> Any:
        """Both wrappers' work in one go, since a single env spends most of its time between them."""
        bare = self._bare
        whole = _translated(bare, action, self._action_shape)
        observation, reward, terminated, truncated, info = bare._step(whole)
        show = summary if self._is_short else relative_of_own
        return show(bare._worlds.config, observation[None])[0], reward, terminated, truncated, info

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]  # as in `gym.Wrapper`
        """The id brings its own wrappers. If the spec listed them, `gym.make_vec` would refuse it."""
        return self.unwrapped.spec


class ReadyBatch(RelativeBatch, metaclass=_NamesTheMend):
    """It has the methods of Gymnasium's own batches, which a vector wrapper would hide."""

    def __init__(self, bare: PassVectorEnv) -> None:
        following: Any = FollowUsers(bare)  # type: ignore[arg-type]
        self._is_short = bare._searches
        super().__init__(following)
        self._bare = bare

    def _step_inside(self, actions: Array) -> BatchStep:
        return self._bare._step(_translated(self._bare, actions, self.action_space.shape or ()))

    def _check_order(self, rooms: Rooms, observations: Array) -> None:
        """No wrapper inside changes the observations."""

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Any, ...]:
        if name == "get_wrapper_attr" and args in (("observation_space",), ("action_space",)):
            return self.call(*args)
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        return self._bare.call(name, *args, **kwargs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        self._bare.set_attr(name, values)


def in_scenario(name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with that scenario unless they give a whole room."""
    config = arguments.get("config")
    if arguments.get("scenario") is not None:
        return arguments
    if config is None:
        return {**arguments, "scenario": name}
    if isinstance(config, Mapping):
        return {**arguments, "config": {"scenario": name, **config}}
    return arguments


def _arguments_for(default_scenario: str, arguments: dict[str, Any]) -> dict[str, Any]:
    arguments = in_scenario(default_scenario, arguments)
    return {"search_effort": SEARCH_EFFORT, **arguments} if _searches(default_scenario) else arguments


def _searches(default_scenario: str) -> bool:
    return default_scenario == READY_IDS[PAPER_ID]


def make_single(default_scenario: str, **arguments: object) -> ReadyEnv:
    kind = AutoAntennaEnv if _searches(default_scenario) else PassEnv
    return ReadyEnv(kind(**_arguments_for(default_scenario, arguments)))


make_single.metadata = PassEnv.metadata  # type: ignore[attr-defined]  # `gym.make` reads the render modes here


def make_batch(default_scenario: str, num_envs: int = 1, **arguments: Any) -> ReadyBatch:
    arguments = _arguments_for(default_scenario, arguments)
    settings = {name: value for name, value in arguments.items() if name in (*NAMES, "scenario")}
    config = resolve(arguments.get("config"), settings)
    count = integer("num_envs", num_envs, 1, MAX_WORLDS)
    if _searches(default_scenario):
        return ReadyBatch(AutoAntennaVectorEnv(count, **arguments))
    check_batch_size(count, relative_size(config))  # now, since so large a bare batch takes long to make
    return ReadyBatch(PassVectorEnv(count, **arguments))
