"""A reward that lets a learner find out what moving is for before it pays for it."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from pass_gym._base.arrays import Array
from pass_gym._base.checks import integer
from pass_gym._envs.base import BatchStep, Info, Step
from pass_gym.wrappers._either import EitherWrapper, ask_of_next_step, rooms_of

_FIRST_SHARE = 0.01


class _Ramp:
    env: Any
    steps: int
    steps_done: int
    """Set it to go on with an earlier run."""

    def _begin(self, steps: int) -> None:
        rooms_of(self.env)
        self.steps = integer("steps", steps, 0)
        self.steps_done = 0

    @property
    def share(self) -> float:
        """This is the share of the cost of delay that the next step charges."""
        return _FIRST_SHARE ** (1 - self.steps_done / self.steps) if self.steps_done < self.steps else 1.0

    def _prepare(self, worlds: int) -> Array:
        """Shortens the delay that tasks see. Returns each env's block duration, infinite if it has a task."""
        blocks = np.empty(worlds)
        rooms = rooms_of(self.env)
        for config, rows in rooms.items():
            blocks[rows] = config.block_duration if config.task is None else np.inf
        if any(config.task is not None for config in rooms):
            ask_of_next_step(self.env, delay_share=self.share)
        return blocks

    def _refund(self, info: Info, block: float | Array) -> Any:
        if self.share == 1 or "rate" not in info:
            return 0.0
        return (1 - self.share) * abs(info["rate"]) * info["delay"] / block


class DelayRamp(EitherWrapper, _Ramp):
    """In training only, it lets the cost of delay grow geometrically from 1% to all of it over `steps` env
    steps.

    A batch counts the steps of all its envs, as Stable-Baselines3's `total_timesteps` does; a single env
    counts its own. Only the reward changes: the motors and `info` are as ever. A task sees a delay that is
    shorter by that share.
    """

    @staticmethod
    def _for_batch(env: VectorEnv, steps: int) -> VectorWrapper:
        return _Batch(env, steps)

    def __init__(self, env: gym.Env[Array, Array], steps: int) -> None:
        rooms_of(env)
        RecordConstructorArgs.__init__(self, steps=steps)
        gym.Wrapper.__init__(self, env)
        self._begin(steps)

    def step(self, action: Any) -> Step:
        block = float(self._prepare(1)[0])
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward = float(reward) + self._refund(info, block)
        self.steps_done += 1
        return observation, reward, terminated, truncated, info


class _Batch(VectorWrapper, _Ramp):
    """This is the form of `DelayRamp` for a batch."""

    _single_form = DelayRamp

    def __init__(self, env: VectorEnv, steps: int) -> None:
        super().__init__(env)
        self._begin(steps)

    def step(self, actions: Array) -> BatchStep:
        block = self._prepare(self.num_envs)  # now, as an autoreset may bring new settings
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        rewards = rewards + self._refund(infos, block) + self._refund(infos.get("final_info", {}), block)
        self.steps_done += self.num_envs
        return observations, rewards, terminated, truncated, infos
