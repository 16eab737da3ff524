"""Reaches the envs of a native batch one by one, as Gymnasium's and Stable-Baselines3's batches allow."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.base import EnvBase
from pass_gym._envs.block import Block
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import Scatterers

_STATE = ("users", "placement", "scatterers", "last_block")
_SPACES = ("observation_space", "action_space")
_WHOLE_BATCH = ("reset", "step", "close")


class Members(EnvBase):
    """A batch has no single envs inside, so this answers for them."""

    num_envs: int
    _generators: dict[int, np.random.Generator]
    _seeds: dict[int, int]
    _own: dict[str, dict[int, Any]]
    """What `set_attr` has stored, by name and env."""

    @property
    def users(self) -> Array:
        """A copy of the true positions for the coming block, (num_envs, K, 2)."""
        return self._worlds.users(slice(None))

    @property
    def placement(self) -> Placement:
        """A copy of the present placements, with a first axis for the env."""
        return self._worlds.placement(slice(None))

    @property
    def scatterers(self) -> Scatterers | None:
        """A copy of the coming block's multipath, if any, with a first axis for the env."""
        return self._worlds.scatterers(slice(None))

    @property
    def last_block(self) -> Block | None:
        """The block that the last step played, with a first axis for the env. None after a reset.

        It is NaN for envs that have been reset since, unless that same step did it.
        """
        return self._worlds.last_block(slice(None))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each env, what its method of that name returns, or the attribute if it is no method."""
        return tuple(self._call_each(range(self.num_envs), name, args, kwargs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """That attribute of each env, such as `users` or `placement`."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Give each env an attribute: its entry of a list or tuple, or else the one value."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(
                f"set_attr needs one value, or one for each of {self.num_envs} envs, not {len(values)}."
            )
        self._set_each(name, dict(enumerate(values)))

    def _attribute(self, w: int, name: str) -> Any:
        if w in self._own.get(name, ()):
            return self._own[name][w]
        if name in _STATE:
            return getattr(self._worlds, name)(w)
        if name in ("np_random", "np_random_seed"):
            if w not in self._generators:
                self._generators[w], self._seeds[w] = seeding.np_random()
            return self._generators[w] if name == "np_random" else self._seeds.get(w, -1)
        if name == "render":
            return functools.partial(self._frame, w)
        if name in ("get_wrapper_attr", "has_wrapper_attr"):
            return functools.partial(self._attribute if name == "get_wrapper_attr" else self._has, w)
        return getattr(self, "single_" + name if name in _SPACES else name)

    def _has(self, w: int, name: str) -> bool:
        return w in self._own.get(name, ()) or name in _STATE or hasattr(self, name)

    def _frame(self, w: int) -> Array | None:
        self._worlds.require_reset()
        return self._viewers[w].frame() if self._viewers else None

    def _call_each(self, envs: Iterable[int], name: str, args: Any, kwargs: Any) -> list[Any]:
        if name in _WHOLE_BATCH:
            raise InputError(
                f"Call {name} on the batch itself: it has no single envs inside. To reset some of them, pass "
                "options={'reset_mask': ...}."
            )
        if name == "configure":
            envs = list(envs)
            if len(set(envs)) < self.num_envs:
                raise InputError("The envs of a native batch share their settings. Leave out `indices`.")
            self.configure(*args, **kwargs)
            return [None] * len(envs)
        found = [self._attribute(w, name) for w in envs]
        return [one(*args, **kwargs) if callable(one) else one for one in found]

    def _set_each(self, name: str, values: dict[int, Any]) -> None:
        if name == "np_random":
            self._generators.update(values)
            self._seeds.update(dict.fromkeys(values, -1))
        elif name in _STATE or hasattr(self, name):
            raise InputError(
                f"Cannot set {name} for the envs of a batch. Users and placements are reset options, and "
                "settings change through configure."
            )
        else:
            self._refuse_if_setting(name)
            self._own.setdefault(name, {}).update(values)
