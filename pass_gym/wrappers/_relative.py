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
from pass_gym._envs.observation import decode, layout, observation_space
from pass_gym._search.layouts import path_gains
from pass_gym._settings.config import Config
from pass_gym._settings.entries import Entries, entries_of
from pass_gym.wrappers._aimed_antennas import aimed_space
from pass_gym.wrappers._either import EitherWrapper, in_each_room, last_observations, rooms_of, shared_space

_GAIN_RANGE_DB = 40.0


def _order(config: Config, observations: Array) -> Array:
    """Of the users by their y."""
    centres, half_spans, _ = layout(config)
    y = slice(Y, 2 * config.num_users, 2)
    return (observations[:, y] * half_spans[y] + centres[y]).argsort(axis=1, kind="stable")


def _rearranged(entries: Entries, rows: Array, order: Array) -> Array:
    """A task's rows, with the users of each per-user entry in that order."""
    rows = rows.copy()
    for name, values in entries.split(rows).items():
        if (place := entries.places[name]).per_user:
            rows[:, place.columns] = values[np.arange(len(rows))[:, None], order].reshape(len(rows), -1)
    return rows


def relative(config: Config, observations: Array, sort: bool = True) -> Array:
    """For a batch of the env's observations. Stored `sac` weights depend on every detail here."""
    seen = decode(config, observations)
    order = _order(config, observations) if sort else np.arange(config.num_users)
    rows = np.arange(len(observations))[:, None]
    users = seen.users[rows, order]
    offsets = users[:, None, :, Y] - seen.placement.waveguides[..., None]
    parts = [
        2 * users / (config.size_x, config.size_y) - 1,
        seen.velocities[rows, order] / (2 * max(config.user_speed, 0.1)),
        2 * seen.rest_times[rows, order] / (1.5 * config.dwell_time) - 1,
        2 * seen.placement.waveguides / config.size_y - 1,
        offsets / config.size_y,
        np.tanh(offsets / config.height),
        1 + 20 * np.log10(path_gains(config, users, seen.placement.waveguides) + 1e-30) / _GAIN_RANGE_DB,
    ]
    if config.antenna_speed is not None:
        parts.append(2 * seen.placement.antennas / config.size_x - 1)
    if (state := entries_of(config).state).seen:
        parts.append(_rearranged(state, observations[:, -state.seen :], order))
    flat = [part.reshape(len(rows), -1) for part in parts]
    return np.concatenate(flat, axis=1, dtype=np.float32).clip(-1, 1)


def relative_space(config: Config) -> gym.spaces.Box:
    count, users = config.num_waveguides, config.num_users
    antennas = 0 if config.antenna_speed is None else count * config.antennas_per_waveguide
    size = 5 * users + count + 3 * count * users + antennas + entries_of(config).state.seen
    return gym.spaces.Box(-1, 1, (size,), np.float32)


def _space(env: Any, space_name: str) -> gym.spaces.Box:
    space = shared_space(env, relative_space)
    if getattr(env, space_name) != shared_space(env, observation_space):
        raise InputError(
            "RelativeObservation reads the env's own observation. Put it inside wrappers that change that."
        )
    return space


def _unsorted(env: Any, actions: Any, inner: gym.Space[Any], batch: tuple[int, ...]) -> Any:
    """The actions with their per-user controls in the env's own order of users."""
    rooms = rooms_of(env)
    own = (place.per_user for room in rooms for place in entries_of(room).controls.places.values())
    if isinstance(inner, gym.spaces.Discrete) or not any(own):
        return actions

    def unsort(config: Config, rows: Array, observations: Array) -> Array:
        if inner not in (action_space(config), action_space(config, antennas=False), aimed_space(config)):
            raise InputError(
                "RelativeObservation cannot find the task's per-user controls in this action. Put it inside "
                "your own wrapper of the action, or pass sort=False."
            )
        controls, order = entries_of(config).controls, _order(config, observations).argsort(axis=1)
        first = rows.shape[1] - controls.size
        return np.c_[rows[:, :first], _rearranged(controls, rows[:, first:], order)]

    shape = (*batch, *(inner.shape or ()))
    rows = checked_actions(actions, shape) if len(shape) > len(batch) else np.empty((0, 0))
    return in_each_room(rooms, unsort, rows, last_observations(env)).reshape(shape)


def _checked_sort(sort: object) -> bool:
    if not isinstance(sort, bool | np.bool_):
        raise InputError(f"sort must be True or False, not {sort!r:.60}.")
    return bool(sort)


def _shown(rooms: dict[Config, Any], observations: Array, space: gym.Space[Any], sort: bool) -> Array:
    def show(config: Config, own: Array) -> Array:
        if (shown := relative(config, own, sort)).shape[1:] != space.shape:
            raise InputError(
                "RelativeObservation shows antennas only if they are motorised, so configure cannot change "
                "antenna_speed from or to None beneath it. Make a new env for that."
            )
        return shown

    return in_each_room(rooms, show, observations)


class _Batch(VectorWrapper):
    _sort = True  # in a pickle of 0.2.0

    def __init__(self, env: VectorEnv, sort: bool = True) -> None:
        super().__init__(env)
        self._sort = _checked_sort(sort)
        self.single_observation_space = _space(env, "single_observation_space")
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return _shown(rooms_of(self.env), observations, self.single_observation_space, self._sort), infos

    def step(self, actions: Array) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        space, before = self.single_observation_space, rooms_of(self.env)  # an autoreset may change them
        if self._sort:
            actions = _unsorted(self.env, actions, self.single_action_space, (self.num_envs,))
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if "final_obs" in infos:
            ended, finals = np.flatnonzero(infos["_final_obs"]), observations.copy()
            finals[ended] = np.stack(infos["final_obs"][ended])
            for w, final in zip(ended, _shown(before, finals, space, self._sort)[ended], strict=True):
                infos["final_obs"][w] = final
        shown = _shown(rooms_of(self.env), observations, space, self._sort)
        return shown, rewards, terminated, truncated, infos


class RelativeObservation(EitherWrapper, gym.ObservationWrapper[Any, Any, Any]):
    """Users sorted by y, and each waveguide's offset and path gain to each. A `Box(-1, 1)`, clipped.

    | entries | meaning |
    |---|---|
    | 2K, 2K, K | Users' positions, velocities over 2 × `user_speed`, and rest times |
    | N | Waveguides' y |
    | N·K, N·K | The user's y less the waveguide's: over `size_y`, and as tanh(offset / `height`) |
    | N·K | The gain from the waveguide's nearest point, with boxes: 1 from right above, −1 at 40 dB less |
    | N·L | Antennas' x, only if they are motorised |
    | the rest | A task's observed state |

    It comes from the observation and the config alone. Scatterers are left out. A task's per-user state and
    controls are in the sorted order too.

    With `sort=False` the users keep their order. That is harder to learn from, but an objective that weighs
    the users differently needs it, since sorting hides who is who.
    """

    _for_batches = _Batch
    _sort = True  # in a pickle of 0.2.0

    def __init__(self, env: gym.Env[Any, Any], sort: bool = True) -> None:
        space = _space(env, "observation_space")
        RecordConstructorArgs.__init__(self, sort=_checked_sort(sort))
        gym.Wrapper.__init__(self, env)
        self.observation_space, self._sort = space, bool(sort)

    def step(self, action: Any) -> Any:
        return super().step(_unsorted(self.env, action, self.action_space, ()) if self._sort else action)

    def observation(self, observation: Array) -> Array:
        return _shown(rooms_of(self.env), observation[None], self.observation_space, self._sort)[0]
