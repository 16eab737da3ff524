"""An observation from which a plain network can tell where to move."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from pass_gym._base.arrays import Array, Y
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_space, checked_actions
from pass_gym._envs.aiming import SHARES
from pass_gym._envs.base import BatchStep, EnvBase, Info
from pass_gym._envs.observation import observation_space
from pass_gym._envs.relative import may_sort, parts_size, relative, relative_size, unsorted
from pass_gym._envs.summary import summary, summary_parts
from pass_gym._envs.worlds import check_batch_size
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of
from pass_gym.wrappers._actions import aimed_space, shares_space
from pass_gym.wrappers._either import (
    EitherWrapper,
    Rooms,
    flags_of,
    has_flag,
    in_each_room,
    last_observations,
    require_true_order,
    rooms_of,
    shared_space,
)


def relative_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (relative_size(config),), np.float32)


def summary_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (parts_size(summary_parts(config)),), np.float32)


def _space(env: Any, space_name: str, is_short: bool) -> gym.spaces.Box:
    space = shared_space(env, summary_space if is_short else relative_space)
    if any(flags_of(env, "_is_relative")):  # in some rooms the two observations have the same size
        raise InputError(
            "RelativeObservation reads the env's own observation, and this env has a RelativeObservation "
            "already, as the ids that are ready to learn do. Leave out the second one."
        )
    if getattr(env, space_name) != shared_space(env, observation_space):
        raise InputError(
            "RelativeObservation reads the env's own observation. Put it inside wrappers that change that."
        )
    return space


def _has_like_entries(space: gym.Space[Any]) -> bool:
    """Whether a value means the same in each entry of an action, so that entries can change places."""
    if not isinstance(space, gym.spaces.Box) or space.dtype.kind != "f":
        return False
    return len(np.unique(space.low)) == len(np.unique(space.high)) == 1


def _has_shares(env: Any, inner: gym.Space[Any], sort: bool) -> bool:
    """Whether the actions that pass through the wrapper are those of `FollowUsers`, in the sorted order."""
    if not (sort and has_flag(env, "_takes_shares")):
        return False
    if inner.shape != shared_space(env, shares_space).shape or not _has_like_entries(inner):
        raise InputError(
            "RelativeObservation cannot find the shares of FollowUsers in this action. Put it inside your "
            "own wrapper of the action, or pass sort=False."
        )
    return True


def _has_per_user_controls(rooms: Rooms, inner: gym.Space[Any]) -> bool:
    if isinstance(inner, gym.spaces.Discrete):
        return False
    own = [room for room in rooms if any(one.per_user for one in entries_of(room).controls.places.values())]
    for room in own:
        if inner not in (action_space(room), action_space(room, antennas=False), aimed_space(room)):
            raise InputError(
                "RelativeObservation cannot find the task's per-user controls in this action. Put it inside "
                "your own wrapper of the action, or pass sort=False."
            )
    return bool(own)


def _checked_sort(sort: object) -> bool:
    if not isinstance(sort, bool | np.bool_):
        raise InputError(f"sort must be True or False, not {sort!r:.60}.")
    return bool(sort)


class _Sorting:
    """What the forms for a single env and for a batch share."""

    env: Any
    _is_relative = True
    _sort = True
    _has_shares = False
    _is_short = False
    """The id `Paper` shows the `summary`."""
    _shows_other_order = False
    """A wrapper further in has changed the last observation so much that its users sort otherwise."""

    @property
    def _sorts_users(self) -> bool:
        """A `FollowUsers` further out asks this."""
        return self._sort

    def _shown(self, rooms: Rooms, observations: Array, space: gym.Space[Any]) -> Array:
        def show(config: Config, own: Array) -> Array:
            shown = summary(config, own) if self._is_short else relative(config, own, self._sort)
            if shown.shape[1:] != space.shape:
                raise InputError(
                    "RelativeObservation shows antennas only if they are motorised, so configure cannot "
                    "change antenna_speed from or to None beneath it. Make a new env for that."
                )
            return shown

        return in_each_room(rooms, show, observations)

    def _check_order(self, rooms: Rooms, observations: Array) -> None:
        if not self._sort or isinstance(self.env, EnvBase) or not any(map(may_sort, rooms)):
            return
        columns = slice(Y, 2 * next(iter(rooms)).num_users, 2)
        shown = observations[:, columns].argsort(kind="stable")
        true = last_observations(self.env)[:, columns].argsort(kind="stable")
        self._shows_other_order = not np.array_equal(shown, true)

    def _unsorted(self, actions: Array, inner: gym.Space[Any], batch: tuple[int, ...]) -> Array:
        """The actions with their shares and per-user controls in the env's own order of users."""
        if not self._sort:
            return actions
        rooms = rooms_of(self.env)
        if not self._has_shares and not _has_per_user_controls(rooms, inner):
            return actions
        require_true_order(self)

        def unsort(config: Config, observations: Array, rows: Array) -> Array:
            return unsorted(config, observations, rows, SHARES if self._has_shares else None)

        shape = (*batch, *(inner.shape or ()))
        rows = checked_actions(actions, shape)
        return in_each_room(rooms, unsort, last_observations(self.env), rows).reshape(shape)


class RelativeObservation(EitherWrapper, gym.ObservationWrapper[Any, Any, Any], _Sorting):
    """Users sorted by y, and each waveguide's offset and path gain to each. A `Box(-1, 1)`, clipped.

    `split_observation` gives its parts by name, and `docs/learners.md` has a table of them. It all comes from
    the observation and the config. Scatterers are left out. A task's per-user state and controls are in the
    sorted order too, and so are the shares of `FollowUsers`.

    With `sort=False` the users keep their order. That is harder to learn from, but an objective that weighs
    the users differently needs it, since sorting hides who is who. They also keep it under a task with a
    shared whole number that could name a user.
    """

    @staticmethod
    def _for_batch(env: VectorEnv, sort: bool = True) -> VectorWrapper:
        return _Batch(env, sort)

    def __init__(self, env: gym.Env[Array, Array], sort: bool = True) -> None:
        space = _space(env, "observation_space", self._is_short)
        RecordConstructorArgs.__init__(self, sort=_checked_sort(sort))
        gym.Wrapper.__init__(self, env)
        self.observation_space = space
        self._sort = bool(sort)
        self._has_shares = _has_shares(env, env.action_space, self._sort)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._show(observation), info

    def step(self, action: Any) -> Any:
        observation, *others = self.env.step(self._unsorted(action, self.action_space, ()))
        return self._show(observation), *others

    def _show(self, observation: Array) -> Array:
        self._check_order(rooms_of(self.env), observation[None])
        return self.observation(observation)

    def observation(self, observation: Array) -> Array:
        return self._shown(rooms_of(self.env), observation[None], self.observation_space)[0]


class _Batch(VectorWrapper, _Sorting):
    """This is the form of `RelativeObservation` for a batch."""

    _single_form = RelativeObservation

    def __init__(self, env: VectorEnv, sort: bool = True) -> None:
        super().__init__(env)
        self._sort = _checked_sort(sort)
        self.single_observation_space = _space(env, "single_observation_space", self._is_short)
        check_batch_size(env.num_envs, self.single_observation_space.shape[0])
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._has_shares = _has_shares(env, env.single_action_space, self._sort)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, Info]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._show(observations), infos

    def step(self, actions: Array) -> BatchStep:
        space = self.single_observation_space
        before = rooms_of(self.env)  # an autoreset may change the rooms
        observations, rewards, terminated, truncated, infos = self._step_inside(actions)
        if "final_obs" in infos:
            ended = np.flatnonzero(infos["_final_obs"])
            finals = observations.copy()
            finals[ended] = np.stack(infos["final_obs"][ended])
            for w, final in zip(ended, self._shown(before, finals, space)[ended], strict=True):
                infos["final_obs"][w] = final
        return self._show(observations), rewards, terminated, truncated, infos

    def _show(self, observations: Array) -> Array:
        rooms = rooms_of(self.env)
        self._check_order(rooms, observations)
        return self._shown(rooms, observations, self.single_observation_space)

    def _step_inside(self, actions: Array) -> BatchStep:
        return self.env.step(self._unsorted(actions, self.single_action_space, (self.num_envs,)))
