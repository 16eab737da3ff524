"""Copies of the wrappers of a user's env, each round a new bare env. The user's env is only read."""

import io
import pickle
import random
import types
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium import wrappers as stock

from pass_gym._base.checks import InputError
from pass_gym._sb3.setups import layers_of
from pass_gym._settings.config import Config

_SHOWING = (stock.RecordVideo, stock.HumanRendering, stock.RenderCollection, stock.PassiveEnvChecker)
_GLOBAL_GENERATORS = (random.random.__self__, np.random.rand.__self__)  # type: ignore[attr-defined]
_BARE = "bare"


def _only_watches(layer: Any) -> bool:
    kind = type(layer)
    is_monitor = kind.__name__ == "Monitor" and kind.__module__.startswith("stable_baselines3.")
    return is_monitor or isinstance(layer, _SHOWING)


def _is_shared(value: Any) -> bool:
    """Whether copies may have it in common with the env. A `Snapshot` takes such things to a worker."""
    if isinstance(value, type):  # opening cloudpickle's copy of a class would rewrite that class
        return value.__module__ != "builtins"
    if isinstance(value, types.FunctionType):
        return value.__module__ != "__main__" and "<" not in value.__qualname__
    return isinstance(value, types.ModuleType | Config) or any(value is one for one in _GLOBAL_GENERATORS)


class _Packer(cloudpickle.Pickler):
    """Unlike `copy.deepcopy` it copies what a lambda holds, which may be the env that it is to read."""

    def __init__(self, file: Any, bare: Any) -> None:
        super().__init__(file)
        self.shared: list[Any] = []
        self._bare = bare

    def persistent_id(self, value: Any) -> str | int | None:
        if value is self._bare:
            return _BARE
        if _is_shared(value):
            self.shared.append(value)
            return len(self.shared) - 1
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, gym.Wrapper) and _only_watches(value):  # it would write to the user's files
            return object.__new__, (gym.Wrapper,), vars(gym.Wrapper(value.env))
        return super().reducer_override(value)


class _Unpacker(pickle.Unpickler):
    def __init__(self, payload: bytes, shared: list[Any], bare: Any) -> None:
        super().__init__(io.BytesIO(payload))
        self._shared = shared
        self._bare = bare

    def persistent_load(self, key: Any) -> Any:
        return self._bare if key == _BARE else self._shared[key]


def _packed(env: Any) -> tuple[bytes, list[Any]]:
    file = io.BytesIO()
    packer = _Packer(file, env.unwrapped)
    packer.dump(env)
    return file.getvalue(), packer.shared


def _innermost_uncopyable(env: Any) -> str:
    for layer in reversed(layers_of(env)):
        try:
            _packed(layer)
        except Exception:
            return type(layer).__name__
    return type(env).__name__


class _WholeEpisodes(gym.Wrapper[Any, Any, Any, Any]):
    """Refuses an episode that the wrappers end at another block than the comparison does."""

    def __init__(self, env: Any, scorer: Any, must_end: bool) -> None:
        super().__init__(env)
        self._scorer = scorer
        self._must_end = must_end

    def step(self, action: Any) -> Any:
        result = _, _, terminated, truncated, _ = self.env.step(action)
        ended = terminated or truncated
        blocks = len(self._scorer.played)
        if ended and not self._scorer.finished:
            raise InputError(
                f"a wrapper of the env ended the episode after {blocks} steps. All policies play episodes of "
                "the same length, so pass the env without that wrapper, or a smaller steps=."
            )
        if self._must_end and self._scorer.finished and not ended:
            raise InputError(
                f"the env's TimeLimit of {blocks} steps does not count blocks, as outside a wrapper that "
                "repeats actions. Give the number of blocks in an episode as steps=."
            )
        return result


class EnvCopy:
    """The wrappers as they are now. Called with a bare env, it puts new copies of them round that.

    Args:
        env: The user's.
        steps: What takes the place of its time limits. With None they stay.
    """

    def __init__(self, env: Any, steps: int | None) -> None:
        try:
            self._payload, self._shared = _packed(env)
        except Exception as error:  # locks and open files each have their own kinds
            raise InputError(
                f"The env's wrapper {_innermost_uncopyable(env)} cannot be copied ({error!r:.200}), and "
                "playing on the env itself would change it. Pass the env without that wrapper, or use "
                "pass_gym.with_wrappers, which makes new ones."
            ) from None
        self._steps = steps

    def __call__(self, scorer: Any) -> Any:
        env = _Unpacker(self._payload, self._shared, scorer).load()
        has_limit = False
        for layer in layers_of(env):
            if layer is scorer:
                break
            if isinstance(layer, stock.NormalizeObservation | stock.NormalizeReward):
                layer.update_running_mean = False
            if isinstance(layer, stock.TimeLimit):
                has_limit = True
                layer._max_episode_steps = self._steps or layer._max_episode_steps
        return _WholeEpisodes(env, scorer, must_end=has_limit and self._steps is None)
