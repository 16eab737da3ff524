"""The wrappers that give an env another action. Each is a space, and a function from it to the env's."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import (
    action_space,
    checked_actions,
    control_count,
    move_entries,
    tuning_seconds,
    without_antennas,
)
from pass_gym._envs.aiming import SHARES, aimed_actions, following_actions
from pass_gym._envs.base import BatchStep
from pass_gym._envs.observation import decode
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._search.layouts import best_within
from pass_gym._settings.config import Config
from pass_gym.wrappers import _either as either
from pass_gym.wrappers._either import AnyEnv, ToEnv

_REACHES = np.array([0, 0.05, 0.1, 0.2, 0.4, 1])  # of `DiscreteMoves`, as shares of B·V


class Action(NamedTuple):
    """All that tells one of these wrappers from another.

    Attributes:
        space: Makes the wrapper's action space for a config.
        to_env: Turns actions of that space into the env's.
        sorted_to_env: Takes its place if the action lists the users, and they are shown in the order of y.
        env_ids: The wrapper needs the action of one of these ids. `to_env` gives that of the first.
        uses_rule: Whether it leaves a task's controls to the task's rule.
    """

    space: Callable[[Config], gym.Space[Any]]
    to_env: ToEnv
    sorted_to_env: ToEnv | None = None
    env_ids: tuple[str, ...] = (ENV_ID,)
    uses_rule: bool = False


class _Translating:
    """This is what the forms for a single env and for a batch share."""

    env: Any
    _action: Action
    _is_sorted = False
    _drops_antennas = False

    @property
    def _takes_shares(self) -> bool:
        """A `RelativeObservation` further out asks this, since it must then sort the actions too."""
        return self._action.sorted_to_env is not None

    def _fit_to(self, env: AnyEnv, name: str) -> gym.Space[Any]:
        """Check that the wrapper can go round this env, and return the action space of one of its envs."""
        action = self._action
        env_id = AUTO_ANTENNA_ID if all(either.inside(env, "_searches")) else ENV_ID
        needed = either.shared_space(env, lambda room: action_space(room, antennas=env_id == ENV_ID))
        inner = env.single_action_space if isinstance(env, VectorEnv) else env.action_space
        is_changed = inner != needed or either.has_flag(env, "_takes_shares")  # shares may have the same size
        if env_id not in action.env_ids or is_changed:
            raise InputError(
                f"{name} needs the action of {' or '.join(action.env_ids)}. Make the env with that id, "
                "and put this wrapper inside those that change the action."
            )
        self._drops_antennas = env_id != action.env_ids[0]
        self._is_sorted = self._takes_shares and either.has_flag(env, "_sorts_users")
        return either.shared_space(env, action.space)

    def _translate(self, actions: ArrayLike, space: gym.Space[Any]) -> Array:
        """Check actions of that space, and return the env's, with a row for each env."""
        action = self._action
        shape = space.shape or ()
        is_box = isinstance(space, gym.spaces.Box)
        rows = checked_actions(actions, shape) if is_box else _checked_choices(actions, shape)
        to_env = action.to_env
        if self._is_sorted and action.sorted_to_env is not None:
            either.require_true_order(self.env)
            to_env = action.sorted_to_env
        rooms = either.rooms_of(self.env)
        translated = either.in_each_room(rooms, to_env, either.last_observations(self.env), rows)
        if self._drops_antennas:
            translated = either.in_each_room(rooms, without_antennas, translated)
        if action.uses_rule and any(map(control_count, rooms)):
            either.ask_of_next_step(self.env, by_rule=True)
        return translated


class ActionBatch(VectorWrapper, _Translating):
    """This is the form for a batch of the wrapper `_single_form`."""

    def __init__(self, env: VectorEnv, single_form: type["NewAction"]) -> None:
        super().__init__(env)
        self._single_form = single_form
        self.single_action_space = self._fit_to(env, single_form.__name__)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    @property
    def _action(self) -> Action:  # type: ignore[override]
        return self._single_form._action

    def step(self, actions: Array) -> BatchStep:
        return self.env.step(self._translate(actions, self.action_space))


class NewAction(either.EitherWrapper, gym.ActionWrapper[Array, Any, Array], _Translating):
    """A subclass gives an env its `_action`."""

    def __init__(self, env: gym.Env[Array, Array]) -> None:
        space = self._fit_to(env, type(self).__name__)
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.action_space = space

    @classmethod
    def _for_batch(cls, env: VectorEnv) -> VectorWrapper:
        return ActionBatch(env, cls)

    def action(self, action: ArrayLike) -> Array:
        return self._translate(action, self.action_space)[0]


def aimed_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (1 + 2 * config.num_waveguides + control_count(config),), np.float32)


class AimedAntennas(NewAction):
    """Gives the plain id an action that names one spot on each waveguide. A `Box(-1, 1, (1 + 2N,))`, clipped.

    | entries | meaning |
    |---|---|
    | 0 … N | The move budget and the waveguides' moves, as in the env |
    | N + 1 … 2N | A spot along each waveguide: x = (a + 1) / 2 · `size_x` |
    | the rest | A task's controls |

    The antennas gather at the spot, in phase at the observed user who is nearest to it once the waveguide has
    moved. That is `pass_gym.focus`, a closed form: no search runs. It uses the observation and the config
    alone.
    """

    _action = Action(aimed_space, aimed_actions)


def shares_space(config: Config) -> gym.spaces.Box:
    return gym.spaces.Box(-1, 1, (SHARES + config.num_users + control_count(config),), np.float32)


class FollowUsers(NewAction):
    """Gives an env an action that deals the waveguides to the users. A `Box(-1, 1, (1 + K,))`, clipped.

    | entries | meaning |
    |---|---|
    | 0 | The move budget τ = max(a, 0), as in the env. So the zero action rests |
    | 1 … K | User k's share of the waveguides is proportional to exp(2a) |
    | the rest | A task's controls |

    The users stand in the order of their y, and each has a part of 0 … 1 as long as their share. Waveguide
    n = 0, 1, … goes to the user in whose part (n + ½) / N lies. It heads for that user's y as far as the
    budget allows, and its antennas gather in phase at that user, as in `pass_gym.focus`. No search runs.
    On the AutoAntenna id the waveguides move alike, and that env's search places the antennas.

    Under a `RelativeObservation` that sorts the users, the shares are in that order too.
    """

    _action = Action(
        shares_space,
        functools.partial(following_actions, is_sorted=False),
        sorted_to_env=functools.partial(following_actions, is_sorted=True),
        env_ids=(ENV_ID, AUTO_ANTENNA_ID),
    )


def _checked_choices(actions: ArrayLike, shape: tuple[int, ...]) -> Array:
    chosen = np.asarray(actions)
    is_whole = chosen.shape == shape and chosen.dtype.kind in "iu"
    if not is_whole or ((chosen < 0) | (chosen >= len(_REACHES))).any():
        raise InputError(
            f"The action must be whole numbers from 0 to {len(_REACHES) - 1} of shape {shape}, not "
            f"{actions!r:.80}."
        )
    return chosen.reshape(-1, 1)


def _best_moves(config: Config, observations: Array, choices: Array) -> Array:
    seen = decode(config, observations)
    reaches = _REACHES[choices] * config.block_duration * config.waveguide_speed
    moves = np.zeros_like(seen.placement.waveguides)
    going = reaches[:, 0] > 0
    here = seen.placement.waveguides[going]
    moves[going] = best_within(config, seen.users[going], here, reaches[going]) - here
    no_controls = np.zeros((len(moves), control_count(config)))
    return np.concatenate([move_entries(config, moves, tuning_seconds(config)), no_controls], axis=1)


class DiscreteMoves(NewAction):
    """Gives the AutoAntenna id a `Discrete(6)` action: rest, or go to the best layout within a reach.

    The reaches are 5, 10, 20, 40 and 100% of B·V. The layout is the one with the best phase-free estimate for
    the observed users, so a search decides where to go, and the learner when and how far. A task's controls
    are those of its rule.
    """

    _action = Action(
        lambda config: gym.spaces.Discrete(len(_REACHES)),
        _best_moves,
        env_ids=(AUTO_ANTENNA_ID,),
        uses_rule=True,
    )
