"""The native vector env in Stable-Baselines3's interface, which differs from Gymnasium's."""

import copy
import functools
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorWrapper
from gymnasium.wrappers.vector import NormalizeObservation
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice
from pass_gym._envs.base import Info
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._envs.step import INFO_KEYS
from pass_gym._envs.vector import AutoAntennaVectorEnv, OwnOptions, PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym.wrappers._either import single_form_of
from pass_gym.wrappers._ready import READY_IDS, make_batch

# Takes apart what a Gymnasium batch returns: Stable-Baselines3 wants some of it env by env.


def _column(values: object, count: int) -> list[Any]:
    """Each env's own copy of its value. One that has no entry for each env is that of all."""
    if isinstance(values, Mapping):
        return infos_by_env(values, count)
    if isinstance(values, np.ndarray) and values.shape[:1] == (count,):
        if values.dtype != object:
            return values.tolist() if values.ndim == 1 else list(values.copy())
    elif not (isinstance(values, list | tuple) and len(values) == count):
        values = [values] * count
    return [copy.deepcopy(value) for value in values]


def infos_by_env(infos: Any, count: int) -> list[Info]:
    """Gymnasium's batched `info`, in which `_key` says which envs have `key`, as a dict for each env."""
    if not isinstance(infos, Mapping):  # `DictInfoToList` has done it
        return copy.deepcopy(list(infos))
    each: list[Info] = [{} for _ in range(count)]
    masks = {f"_{key}" for key in infos}
    for key, values in infos.items():
        if key not in masks:
            present = _column(infos.get(f"_{key}", True), count)
            for info, value, has in zip(each, _column(values, count), present, strict=True):
                if has:
                    info[key] = value
    return each


def copied(space: gym.Space[Any], observations: Any, count: int) -> Any:
    """A copy of a batch of observations in the types of `space`, which is that of one env."""
    if isinstance(space, gym.spaces.Dict):
        return {name: copied(part, observations[name], count) for name, part in space.items()}
    if isinstance(space, gym.spaces.Tuple):
        return tuple(copied(part, one, count) for part, one in zip(space, observations, strict=True))
    if np.shape(observations) != (count, *(space.shape or ())):
        raise InputError(
            f"The wrappers give observations of shape {np.shape(observations)} for {count} envs, but their "
            f"single_observation_space has the shape {space.shape}. Set it in the wrapper that changes them."
        )
    return np.array(observations, space.dtype)


def swap(observations: Any, fresh: Any, w: int) -> Array | dict[str, Any] | tuple[Any, ...]:
    """Give env w its observation from the batch `fresh`, and return the one that it had."""
    if isinstance(observations, dict):
        return {name: swap(part, fresh[name], w) for name, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(swap(part, new, w) for part, new in zip(observations, fresh, strict=True))
    last = observations[w].copy()
    observations[w] = fresh[w]
    return last


# Puts a native batch into the user's vector wrappers, and says what to do with those that cannot work.

_NO_BATCH = (
    "does not wrap a batch. Use one from pass_gym.wrappers or gymnasium.wrappers.vector, or wrap single envs "
    "with stable_baselines3's own make_vec_env."
)
_CANNOT_WORK: dict[type, str] = {
    VecEnv: (
        "wraps Stable-Baselines3's batches, and `wrappers` takes Gymnasium's. Put it around the result: "
        "{name}(agents.make_vec_env(...))."
    ),
    NormalizeObservation: (
        "cannot restart envs one by one, as Stable-Baselines3 needs. Use that library's own instead: "
        "VecNormalize(agents.make_vec_env(...), norm_reward=False)."
    ),
    gym.Wrapper: _NO_BATCH,
}


def _refuse_if_unfit(kind: type) -> None:
    for base, why in _CANNOT_WORK.items():
        if issubclass(kind, base):
            raise InputError(f"{kind.__name__} {why.format(name=kind.__name__)}") from None


def _wrap(envs: object, wrapper: Callable[[Any], Any]) -> Any:
    try:
        outer = wrapper(envs)
    except InputError:
        raise
    except Exception as error:
        # Nothing but the traceback shows which class a lambda tried to make, and the mend depends on that.
        for frame, _ in traceback.walk_tb(error.__traceback__):
            _refuse_if_unfit(type(frame.f_locals.get("self")))
        if isinstance(wrapper, type):
            _refuse_if_unfit(wrapper)
        raise
    _refuse_if_unfit(type(outer))
    if not isinstance(outer, gym.vector.VectorEnv):
        raise InputError(f"{wrapper!r:.80} {_NO_BATCH}")
    return outer


def wrapped(envs: object, wrappers: Sequence[Callable[[Any], Any]]) -> Any:
    """`wrappers` come innermost first."""
    if not isinstance(wrappers, list | tuple) or not all(map(callable, wrappers)):
        raise InputError(
            f"wrappers must be a list of wrappers, as in [RelativeObservation], not {wrappers!r:.80}."
        )
    for wrapper in wrappers:
        envs = _wrap(envs, wrapper)
    return envs


_BATCHES: dict[str, Callable[..., Any]] = {
    ENV_ID: PassVectorEnv,
    AUTO_ANTENNA_ID: AutoAntennaVectorEnv,
    **{name: functools.partial(make_batch, scenario) for name, scenario in READY_IDS.items()},
}


def _infos(keys: tuple[str, ...], columns: list[list[float]], truncated: list[bool]) -> list[Info]:
    """A dict for each env, from a column for each key."""
    done = len(INFO_KEYS)
    if keys[:done] == INFO_KEYS:  # a literal is several times as fast as the loop below
        infos: list[Info] = [
            {"rate": r, "throughput": c, "delay": b, "travel": m, "energy": j, "TimeLimit.truncated": cut}
            for r, c, b, m, j, cut in zip(*columns[:done], truncated, strict=True)
        ]
    else:
        done = 0
        infos = [{"TimeLimit.truncated": cut} for cut in truncated]
    for name, column in zip(keys[done:], columns[done:], strict=True):
        for info, value in zip(infos, column, strict=True):
            info[name] = value
    return infos


class NativeVecEnv(VecEnv):
    """Behaves as a `DummyVecEnv` of single envs does. Its batch restarts them in the same step."""

    _env_id: str | None = None
    """What `make_vec_env` was given, by which a comparison knows what a model was trained on."""

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self._actions = np.empty(0)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata["render_fps"] = envs.metadata["render_fps"]

    def reset(self) -> Any:
        options = OwnOptions(enumerate(self._options)) if any(self._options) else None
        observations, infos = self._envs.reset(seed=self._seeds, options=options)
        self.reset_infos = infos_by_env(infos, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return copied(self.observation_space, observations, self.num_envs)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        worlds = self._envs.unwrapped._worlds  # an autoreset may bring others
        observations, rewards, _, truncated, batch = self._envs.step(self._actions)
        # Each env is in one of the two, and is zero in the other.
        values = sum(
            np.array([part[key] for key in worlds.info_keys])
            for part in (batch, batch.get("final_info", {}))
            if "delay" in part
        )
        infos = _infos(worlds.info_keys, np.asarray(values).tolist(), truncated.tolist())
        for w in np.flatnonzero(truncated):
            infos[w]["terminal_observation"] = batch["final_obs"][w]
        return observations, rewards.astype(np.float32), truncated, infos

    def get_images(self) -> list[Array | None]:
        return list(self._envs.render() or [None] * self.num_envs)

    def close(self) -> None:
        self._envs.close()

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[w] for w in self._get_indices(indices)]

    def _wrappers(self) -> Iterator[VectorWrapper]:
        """Outermost first."""
        envs = self._envs
        while isinstance(envs, VectorWrapper):
            yield envs
            envs = envs.env

    def _owner(self, name: str) -> VectorWrapper | None:
        """The outermost wrapper with that attribute. What every wrapper has, the envs answer themselves."""
        if hasattr(VectorWrapper, name):
            return None
        return next((wrapper for wrapper in self._wrappers() if hasattr(wrapper, name)), None)

    def _require_all(self, chosen: list[int], owner: VectorWrapper, name: str) -> None:
        if len(set(chosen)) < self.num_envs:
            raise InputError(
                f"{name} belongs to the wrapper {type(owner).__name__}, which all envs of the batch share. "
                "Leave out `indices`."
            )

    def _has(self, w: int, name: str) -> bool:
        return self._owner(name) is not None or self._envs.unwrapped._has(w, name)

    def has_attr(self, attr_name: str) -> bool:
        return all(self._has(w, attr_name) for w in range(self.num_envs))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = self._chosen(indices)
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self._envs, "single_" + attr_name) for _ in chosen]
        if (owner := self._owner(attr_name)) is not None:
            return [getattr(owner, attr_name) for _ in chosen]
        return [self._envs.unwrapped._attribute(w, attr_name) for w in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        chosen = self._chosen(indices)
        if (owner := self._owner(attr_name)) is None:
            self._envs.unwrapped._set_each(attr_name, dict.fromkeys(chosen, value))
        else:
            self._require_all(chosen, owner, attr_name)
            setattr(owner, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        chosen = self._chosen(indices)
        if method_name == "get_wrapper_attr":
            return self.get_attr(*args, indices=chosen)  # type: ignore[misc]
        if method_name == "has_wrapper_attr":
            return [self._has(w, *args, **kwargs) for w in chosen]
        if method_name == "set_wrapper_attr":
            self.set_attr(*args, indices=chosen)  # type: ignore[misc]
            return [True] * len(chosen)
        if (owner := self._owner(method_name)) is None:
            return self._envs.unwrapped._call_each(chosen, method_name, args, kwargs)
        self._require_all(chosen, owner, method_name)
        return [getattr(owner, method_name)(*args, **kwargs)] * len(chosen)

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        found = any(issubclass(single_form_of(wrapper), wrapper_class) for wrapper in self._wrappers())
        return [found for _ in self._get_indices(indices)]


class _KeptOptions(dict[str, Any]):
    """Gymnasium's `RecordEpisodeStatistics` pops `reset_mask`, which the wrappers around it need as well."""

    def pop(self, key: str, *default: object) -> Any:
        return self[key] if key == "reset_mask" and key in self else super().pop(key, *default)


class WrappedVecEnv(NativeVecEnv):
    """Restarts envs through the wrappers, which so may end episodes, and see every step and every reset."""

    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        envs.unwrapped._steps_past_end = True

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batch = self._envs.step(self._actions)
        # All is copied before the reset, in which a wrapper may clear the arrays that it has returned.
        observations = copied(self.observation_space, observations, self.num_envs)
        rewards = np.array(rewards, np.float32)
        ended = np.logical_or(terminated, truncated)
        infos = infos_by_env(batch, self.num_envs)
        for info, cut in zip(infos, (ended & np.logical_not(terminated)).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut
        if ended.any():
            fresh, first_infos = self._restart(ended)
            for w in np.flatnonzero(ended).tolist():
                infos[w]["terminal_observation"] = swap(observations, fresh, w)
                self.reset_infos[w] = first_infos[w]
        return observations, rewards, ended, infos

    def _restart(self, ended: Array) -> tuple[Any, list[Info]]:
        bare = self._envs.unwrapped
        if bare._coming and not ended.all():
            warnings.warn(
                "The settings given to configure wait until all envs restart together, but a wrapper ends "
                "their episodes at different times. Call reset() to bring the settings in.",
                stacklevel=2,
            )
        bare._reset_keeps_block = True
        try:
            options = None if ended.all() else _KeptOptions(reset_mask=ended.copy())
            observations, infos = self._envs.reset(seed=None, options=options)
        finally:
            bare._reset_keeps_block = False
        return observations, infos_by_env(infos, self.num_envs)


def make_vec_env(
    config: Config | None = None,
    num_envs: int = 1,
    *,
    seed: int | None = None,
    env_id: str = ENV_ID,
    wrappers: Sequence[Callable[[Any], Any]] = (),
    **kwargs: object,
) -> VecEnv:
    """A Stable-Baselines3 `VecEnv` on the native core. Wrap it in `VecMonitor` for episode statistics.

    `wrappers` are functions from a Gymnasium vector env to another, innermost first, such as those of
    `pass_gym.wrappers`. They may end episodes and add to `info`. When an episode ends, their `reset` is
    called, with `options={"reset_mask": ...}` unless all have ended. `VecMonitor` and `VecNormalize` go
    around the result. Further arguments are those of `gym.make_vec`: `max_episode_steps`, `num_threads`,
    `Config` fields, and `search_effort` for the AutoAntenna id. With one of the ids that are ready to learn
    as `env_id`, the config is that id's scenario unless it is given.
    """
    mode = AutoresetMode.DISABLED if wrappers else AutoresetMode.SAME_STEP
    make = _BATCHES[choice("env_id", env_id, _BATCHES)]
    bare = make(num_envs=num_envs, config=config, autoreset_mode=mode, **kwargs)
    batch = wrapped(bare, wrappers)
    envs = WrappedVecEnv(batch) if wrappers else NativeVecEnv(batch)
    envs._env_id = env_id
    if seed is not None:
        envs.seed(seed)
    return envs
