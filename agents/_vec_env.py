"""The native vector env in Stable-Baselines3's interface, which differs from Gymnasium's."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.single import ENV_ID, checked_id
from pass_gym._envs.step import INFO_KEYS
from pass_gym._envs.vector import AutoAntennaVectorEnv, OwnOptions, PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym.wrappers._either import EitherWrapper


class NativeVecEnv(VecEnv):
    """Behaves as a `DummyVecEnv` of single envs does."""

    def __init__(self, envs: Any) -> None:
        """`envs` is a native batch that resets in the same step, inside any vector wrappers."""
        self._envs, self._actions = envs, np.empty(0)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata["render_fps"] = envs.metadata["render_fps"]

    def reset(self) -> Array:
        options = OwnOptions(enumerate(self._options)) if any(self._options) else None
        observations, _ = self._envs.reset(seed=self._seeds, options=options)
        self.reset_infos = [dict.fromkeys(INFO_KEYS, 0.0) for _ in range(self.num_envs)]
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, batch = self._envs.step(self._actions)
        # Each env is in one of the two, and is zero in the other.
        values = sum(
            np.array([part[key] for key in INFO_KEYS])
            for part in (batch, batch.get("final_info", {}))
            if "rate" in part
        )
        infos: list[dict[str, Any]] = [
            {
                "rate": rate,
                "throughput": carried,
                "delay": delay,
                "travel": travel,
                "energy": energy,
                "TimeLimit.truncated": cut,
            }
            for rate, carried, delay, travel, energy, cut in zip(
                *np.asarray(values).tolist(), truncated.tolist(), strict=True
            )
        ]
        for w in np.flatnonzero(truncated):
            infos[w]["terminal_observation"] = batch["final_obs"][w]
        return observations, rewards.astype(np.float32), truncated, infos

    def get_images(self) -> list[Array | None]:
        return list(self._envs.render() or [None] * self.num_envs)

    def close(self) -> None:
        self._envs.close()

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[w] for w in self._get_indices(indices)]

    def has_attr(self, attr_name: str) -> bool:
        return all(self._envs.unwrapped._has(w, attr_name) for w in range(self.num_envs))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._envs.unwrapped._attribute(w, attr_name) for w in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._envs.unwrapped._set_each(attr_name, dict.fromkeys(self._chosen(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return self._envs.unwrapped._call_each(self._chosen(indices), method_name, args, kwargs)

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        wanted, envs = getattr(wrapper_class, "_for_batches", wrapper_class), self._envs
        while isinstance(envs, gym.vector.VectorWrapper) and not isinstance(envs, wanted):
            envs = envs.env
        return [isinstance(envs, wanted) for _ in self._get_indices(indices)]


def _wrapped(envs: Any, wrappers: Sequence[Callable[[Any], Any]]) -> Any:
    if not isinstance(wrappers, list | tuple) or not all(map(callable, wrappers)):
        raise InputError(
            f"wrappers must be a list of wrappers, as in [RelativeObservation], not {wrappers!r:.80}."
        )
    for wrapper in wrappers:
        single = (
            isinstance(wrapper, type)
            and issubclass(wrapper, gym.Wrapper)
            and not issubclass(wrapper, EitherWrapper)
        )
        if single or not isinstance(envs := wrapper(envs), gym.vector.VectorEnv):
            raise InputError(
                f"{wrapper!r:.80} does not wrap a batch. Use one from pass_gym.wrappers or "
                "gymnasium.wrappers.vector, or wrap single envs with stable_baselines3's own make_vec_env."
            )
    return envs


def make_vec_env(
    config: Config | None = None,
    num_envs: int = 1,
    *,
    seed: int | None = None,
    env_id: str = ENV_ID,
    wrappers: Sequence[Callable[[Any], Any]] = (),
    **kwargs: Any,
) -> VecEnv:
    """A Stable-Baselines3 `VecEnv` on the native core. Wrap it in `VecMonitor` for episode statistics.

    `wrappers` are functions from a Gymnasium vector env to another, innermost first, such as those of
    `pass_gym.wrappers`. Further arguments are those of `gym.make_vec`: `max_episode_steps`, `num_threads`,
    `Config` fields, and `search_effort` for the AutoAntenna id.
    """
    kind = PassVectorEnv if checked_id(env_id) == ENV_ID else AutoAntennaVectorEnv
    batch = kind(num_envs, config, autoreset_mode=AutoresetMode.SAME_STEP, **kwargs)
    envs = NativeVecEnv(_wrapped(batch, wrappers))
    if seed is not None:
        envs.seed(seed)
    return envs
