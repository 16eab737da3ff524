"""The native vector env in Stable-Baselines3's interface, which differs from Gymnasium's."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from pass_gym._checks import InputError, choice
from pass_gym._config import Config
from pass_gym._core.compile import Array
from pass_gym._core.step import RESULTS
from pass_gym._env import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._vector import AutoAntennaVectorEnv, PassVectorEnv

_KEYS = RESULTS[1:]


class NativeVecEnv(VecEnv):
    """Behaves as a `DummyVecEnv` of single envs does, but all its envs share one set of attributes."""

    def __init__(self, envs: PassVectorEnv) -> None:
        self._envs, self._actions = envs, np.empty(0)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        observations = self._envs._reset_each(self._seeds, self._options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, batch = self._envs.step(self._actions)
        # Each env is in one of the two, and is zero in the other.
        values = sum(
            np.array([part[key] for key in _KEYS])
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

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        single = attr_name in ("observation_space", "action_space")
        value = getattr(self._envs, "single_" + attr_name if single else attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(
            f"Cannot set {attr_name}: this env's settings are fixed. Make another with a new Config."
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError(
            f"Cannot call {method_name}: this batch has no single envs inside. Use stable_baselines3's own "
            "make_vec_env if you need them."
        )

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_vec_env(
    config: Config | None = None,
    num_envs: int = 1,
    *,
    seed: int | None = None,
    env_id: str = ENV_ID,
    **kwargs: Any,
) -> VecEnv:
    """A Stable-Baselines3 `VecEnv` on the native core. Wrap it in `VecMonitor` for episode statistics.

    Further arguments are those of `gym.make_vec`: `max_episode_steps`, `num_threads`, `Config` fields, and
    `search_effort` for the AutoAntenna id.
    """
    kind = (
        PassVectorEnv
        if choice("env_id", env_id, (ENV_ID, AUTO_ANTENNA_ID)) == ENV_ID
        else AutoAntennaVectorEnv
    )
    envs = NativeVecEnv(kind(num_envs, config, autoreset_mode=AutoresetMode.SAME_STEP, **kwargs))
    if seed is not None:
        envs.seed(seed)
    return envs
