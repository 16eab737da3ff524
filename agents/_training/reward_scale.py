"""The size of a room's rewards, so that one set of hyperparameters fits every room and objective."""

import dataclasses
import functools
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size
from pass_gym._envs.gathering import aimed_at_nearest
from pass_gym._envs.observation import decode
from pass_gym._envs.vector import AutoAntennaVectorEnv, PassVectorEnv
from pass_gym._evaluation.generators import own_generators
from pass_gym._evaluation.identity import has_users_code
from pass_gym._settings.config import Config
from pass_gym.agents._training.probes import FIRST_SEED, calm_rewards, dealt_out, exploring_rewards
from pass_gym.wrappers._either import config_of

_PROBES = 128
_TASK_PROBES = 32
_TASK_BLOCKS = 40
_MOST_SPREADS_GAINED = 10
_LEAST_SHARE_OF_LOSS = 0.03
_FLAT_SHARE_OF_GAIN, _FLAT_SHARE_OF_LOSS = 3e-3, 1e-7
_ROUNDING = 1e-13


def reward_scale(config: Config, aimed: bool = False) -> tuple[float, float]:
    """The reward's mean and spread at rest, the same in every run. Both are in the objective's own unit.

    At rest the reward may be constant, or nearly so. The spread is therefore widened until it also covers
    what moving can gain and lose, as told by a second step that takes the waveguides to the users.
    Our search places the antennas; with `aimed`, `aimed_at_nearest` does.
    """
    if has_users_code(config):  # which may have changed since the last call
        return _scale(config, aimed)
    return _cached_scale(config, aimed)


def _scale(config: Config, aimed: bool) -> tuple[float, float]:
    # A user's function may draw from the global generators, and a run must not notice that.
    with own_generators(0):
        return _measured(config, aimed) if config.task is None else _of_task(config)


_cached_scale = functools.lru_cache(maxsize=8)(_scale)


def _of_task(config: Config) -> tuple[float, float]:
    """A task's reward may build up over many blocks, and be flat until a waveguide moves.

    It may also be all but flat until the waveguides reach the users, or the controls leave the rule. Then the
    spread is that of such play. A mere penalty for bad controls must not dwarf what calm play can tell apart.
    """
    calm = calm_rewards(config, _TASK_PROBES, _TASK_BLOCKS)
    exploring = exploring_rewards(config, _TASK_PROBES, _TASK_BLOCKS)
    gain = exploring.max() - calm.mean()
    loss = calm.mean() - exploring.min()
    spread = _spread_of(calm)
    if spread < max(_FLAT_SHARE_OF_GAIN * gain, _FLAT_SHARE_OF_LOSS * loss):
        spread = _spread_of(exploring)
    return float(calm.mean()), spread or 1.0


def _spread_of(rewards: Array) -> float:
    """0 if it is only rounding: NumPy gives many copies of −0.1 a spread of 1e-17."""
    spread = float(rewards.std())
    return spread if spread > _ROUNDING * np.abs(rewards).max() else 0.0


def _measured(config: Config, aimed: bool) -> tuple[float, float]:
    if config.waveguide_speed:  # so that one block is enough to get there
        speed = min(config.size_y / config.block_duration, 1e9)  # the most that a config allows
        config = dataclasses.replace(config, waveguide_speed=speed)
    envs = PassVectorEnv(_PROBES, config) if aimed else AutoAntennaVectorEnv(_PROBES, config, search_effort=1)

    def step(observations: Array, waveguides: Array) -> tuple[Any, ...]:
        return envs.step(aimed_at_nearest(config, observations, actions, waveguides) if aimed else actions)

    actions = np.zeros((_PROBES, action_size(config, antennas=False)))
    observations, at_rest, *_ = step(envs.reset(seed=FIRST_SEED)[0], envs.placement.waveguides)

    seen = decode(config, observations)
    targets = dealt_out(config, observations)
    actions[:, 0] = 1
    actions[:, 1:] = (targets - seen.placement.waveguides) / config.size_y
    infos = step(observations, targets)[4]
    # A block that is spent on moving earns 0, or twice a negative objective, less the energy.
    moving = 2 * np.minimum(infos["rate"], 0)
    reached = np.r_[infos["rate"], moving - config.energy_weight * infos["energy"], moving]

    mean = at_rest.mean()
    gain = reached.max() - mean
    loss = mean - reached.min()
    spread = max(at_rest.std(), gain / _MOST_SPREADS_GAINED, _LEAST_SHARE_OF_LOSS * loss)
    return float(mean), float(spread) or 1.0


class StandardReward(VectorWrapper):
    """Gives the reward in spreads above its mean at rest."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._mean, self._spread = reward_scale(config_of(env))

    def step(self, actions: Array) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        return observations, (rewards - self._mean) / self._spread, terminated, truncated, infos
