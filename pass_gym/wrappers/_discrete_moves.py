"""A handful of actions, for DQN and its kin."""

from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import control_count, move_entries, tuning_seconds
from pass_gym._envs.observation import decode
from pass_gym._search.layouts import best_within
from pass_gym._settings.config import Config
from pass_gym.wrappers import _either as either

_BUDGETS = np.array([0, 0.05, 0.1, 0.2, 0.4, 1])


def _space(env: Any, inner: gym.Space[Any]) -> gym.Space[Any]:
    either.require_action(env, inner, "DiscreteMoves", antennas=False)
    return gym.spaces.Discrete(len(_BUDGETS))


def _moves(env: Any, actions: Any, shape: tuple[int, ...]) -> Array:
    chosen = np.asarray(actions)
    if (
        chosen.shape != shape
        or chosen.dtype.kind not in "iu"
        or ((chosen < 0) | (chosen >= len(_BUDGETS))).any()
    ):
        raise InputError(
            f"The action must be whole numbers from 0 to {len(_BUDGETS) - 1} of shape {shape}, not "
            f"{actions!r:.80}."
        )
    rooms = either.rooms_of(env)
    budgets = _BUDGETS[chosen.reshape(-1, 1)]
    moves = either.in_each_room(rooms, _within, either.last_observations(env), budgets)
    if any(map(control_count, rooms)):
        either.ask_of_next_step(env, by_rule=True)
    return moves


def _within(config: Config, observations: Array, budgets: Array) -> Array:
    seen = decode(config, observations)
    reaches = budgets * config.block_duration * config.waveguide_speed
    moves = np.zeros_like(seen.placement.waveguides)
    going = reaches[:, 0] > 0
    here = seen.placement.waveguides[going]
    moves[going] = best_within(config, seen.users[going], here, reaches[going]) - here
    no_controls = np.zeros((len(moves), control_count(config)))
    return np.concatenate([move_entries(config, moves, tuning_seconds(config)), no_controls], axis=1)


class _Batch(either.ActionBatch):
    _space_for = _space
    _translate = _moves


class DiscreteMoves(either.NewAction):
    """On the AutoAntenna id, a `Discrete(6)` action: rest, or go to the best layout within a reach.

    The reaches are 5, 10, 20, 40 and 100% of B·V. The layout is the one with the best phase-free estimate for
    the observed users, so a search decides where to go, and the learner when and how far. A task's controls
    are those of its rule.
    """

    _for_batches = _Batch
