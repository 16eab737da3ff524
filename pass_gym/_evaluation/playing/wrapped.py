"""Policies that see and act through wrappers."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import NormalizeObservation

from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_space
from pass_gym._envs.antenna_search import watched
from pass_gym._envs.observation import observation_space
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._evaluation.playing.actors import Actor, Sampler, check_policy, is_random
from pass_gym._evaluation.playing.arena import checked_env_id
from pass_gym._evaluation.playing.mismatches import RewardWatch, check_our_parts, made_for
from pass_gym._sb3.models import MEND, has_sb3s_predict, network_of
from pass_gym._sb3.normalization import Statistics, statistics_for
from pass_gym._sb3.setups import Setup, setup_of_env, setup_of_model
from pass_gym._search.antennas import DEFAULT_EFFORT
from pass_gym._settings.config import Config
from pass_gym.wrappers._ready import READY_IDS, ReadyEnv


@dataclass(frozen=True)
class Wrapped:
    """What `with_wrappers` returns: `compare` plays it, and nothing else can."""

    policy: Any
    wrappers: tuple[Callable[[Any], Any], ...]
    env_id: str | None
    normalization: Statistics | None
    _made_for: tuple[Config, ...] = ()
    _trained_in: Setup | None = None
    _options: tuple[tuple[str, Any], ...] = ()
    """Further keywords for `gym.make`."""
    _has_users_wrappers: bool = False

    @property
    def initial_layout(self) -> str | tuple[float, ...] | None:
        return getattr(self.policy, "initial_layout", None)

    def _id_for(self, config: Config, steps: int) -> str:
        """Unless it is given: the one that the wrappers accept and whose action the model has."""
        if self.env_id is not None:
            return self.env_id
        try:
            space = self._wrap(gym.make(ENV_ID, config=config, max_episode_steps=steps)).action_space
        except InputError:
            # If neither id will do, the one that more wrappers accept shows the real fault.
            return max((AUTO_ANTENNA_ID, ENV_ID), key=lambda env_id: self._accepting(env_id, config, steps))
        return ENV_ID if getattr(self.policy, "action_space", space).shape == space.shape else AUTO_ANTENNA_ID

    def _accepting(self, env_id: str, config: Config, steps: int) -> int:
        """How many layers go round that id before one is refused."""
        count = 0
        with contextlib.suppress(InputError):
            for _ in self._layers(gym.make(env_id, config=config, max_episode_steps=steps)):
                count += 1
        return count

    def bare_env(self, config: Config, steps: int) -> gym.Env[Any, Any]:
        env_id = self._id_for(config, steps)
        options = dict(self._options)
        if env_id in READY_IDS:
            env_id = ENV_ID  # its wrappers go round the one that keeps the score
        if env_id == AUTO_ANTENNA_ID:
            options["search_effort"] = watched(options.get("search_effort", DEFAULT_EFFORT))
        return gym.make(env_id, config=config, max_episode_steps=steps, disable_env_checker=True, **options)

    def _wrap(self, env: Any) -> Any:
        *_, outermost = self._layers(env)
        return outermost

    def _layers(self, env: Any) -> Iterator[Any]:
        """The env, and then each wrapper round it."""
        if self.env_id in READY_IDS:
            env = ReadyEnv(env)
        yield env
        waiting = self.normalization
        for wrapper in self.wrappers:
            try:
                outer = None if hasattr(env, "step_async") else wrapper(env)
            except AttributeError as error:
                if error.name != "num_envs":
                    raise
                outer = None
            if outer is None:  # a wrapper of Stable-Baselines3's batches
                env = _as_batch(env)
                if waiting is not None and _shapes(waiting.observation_space) == _shapes(
                    env.observation_space
                ):
                    env = waiting.around(env)
                    waiting = None
                outer = wrapper(env)
            env = outer
            if not hasattr(env, "observation_space"):
                raise InputError(f"the wrapper {wrapper!r:.80} must return an env, not {outer!r:.60}.")
            _refuse_fresh_statistics(env)
            yield env
        if waiting is not None:
            _check_spaces("Its VecNormalize", waiting, env, "observation_space")
            yield waiting.around(_as_batch(env))

    def decisions(self, env: gym.Env[Any, Any], seed: int) -> Iterator[tuple[float, str | None]]:
        """Play on `env` for as long as the caller asks. Yield each decision's seconds, and any wrapper that
        changed its reward.

        The seconds include the wrappers and the step, because search may run in either.
        """
        outer = self._wrap(env)
        samples = is_random(self.policy) and not _is_plain(outer, self.policy.config)
        actor = Actor(Sampler(outer.action_space) if samples else self.policy, seed)
        _check_spaces("The model", self.policy, outer, "observation_space", "action_space")
        single = outer.unwrapped.envs[0] if hasattr(outer, "step_async") else outer
        check_our_parts("it", self._trained_in, setup_of_env(single))
        batch, rewards = hasattr(outer, "step_async"), RewardWatch(outer, env)
        observation = outer.reset() if batch else outer.reset(seed=seed)[0]
        ended = False
        while True:
            began = time.perf_counter()
            action = actor(observation)
            if batch:
                observation = outer.step(action)[0]
            else:
                observation, _, terminated, truncated, _ = _step(outer, action, ended)
                ended = terminated or truncated
            yield time.perf_counter() - began, rewards.changer()


def _is_plain(env: Any, config: Config) -> bool:
    return bool(
        env.action_space == action_space(config) and env.observation_space == observation_space(config)
    )


def _step(env: Any, action: Any, ended: bool) -> Any:
    """Most wrappers play on after one of them has `ended` the episode. `Monitor` does not."""
    try:
        return env.step(action)
    except (RuntimeError, gym.error.ResetNeeded) as error:
        if not ended:
            raise
        raise InputError(
            "a wrapper, such as TimeLimit, ended the episode before its last step, and the next step failed: "
            f"{str(error)!r:.200}. All policies play episodes of the same length. Leave that wrapper out of "
            "with_wrappers, and give the length as steps=."
        ) from error


def _as_batch(env: Any) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    return env if hasattr(env, "step_async") else DummyVecEnv([lambda: env])


def _refuse_fresh_statistics(env: Any) -> None:
    while isinstance(env, gym.Wrapper) or hasattr(env, "venv"):
        learning = (
            env.update_running_mean
            if isinstance(env, NormalizeObservation)
            else (vars(env).get("training") and vars(env).get("norm_obs"))
        )
        if learning:
            raise InputError(
                f"its {type(env).__name__} would learn new statistics in every episode. Give it those of the "
                "training and stop their updates; or, for VecNormalize, pass normalization= instead."
            )
        env = env.env if isinstance(env, gym.Wrapper) else env.venv


def _shapes(space: Any) -> Any:
    if isinstance(space, gym.spaces.Dict):
        return {name: _shapes(part) for name, part in space.items()}
    return space.shape or space


def _check_spaces(owner: str, model: Any, env: Any, *names: str) -> None:
    if not (has_sb3s_predict(model) or isinstance(model, Statistics)):
        return
    for name in names:
        own = _shapes(getattr(model, name))
        given = _shapes(getattr(env, name))
        if own != given:
            raise InputError(f"{owner} has the {name} {own}, but the wrapped env {given}. {MEND}")


def with_wrappers(
    model: Any, *wrappers: Callable[[Any], Any], env_id: str | None = None, normalization: Any = None
) -> Wrapped:
    """A policy for `compare` and `sweep` that sees and acts through wrappers, as it did in training.

    It is scored on the bare env's reward, so wrappers that change only the reward may be left out. If one
    changes it, other than `DelayRamp` or a normalisation, a warning says so.

    Args:
        model: Any policy that `compare` takes, such as a Stable-Baselines3 model, or one of our names, such
            as `"chase"`. Ours need wrappers that keep the form of the observation and the action.
        wrappers: Functions from an env to an env, innermost first. Wrappers of Stable-Baselines3's batches,
            as in `lambda envs: VecFrameStack(envs, 4)`, come last.
        env_id: The id beneath the wrappers. By default the plain one, unless the wrappers or the model's
            `action_space` need the AutoAntenna id. An id that is ready to learn brings its own two wrappers.
        normalization: A `VecNormalize`, or the file that it saved, which runs code when it is opened. By
            default that of the model's own env. `False` says that the model takes raw observations.
    """
    is_name = isinstance(model, str) and not (os.path.exists(model) or model.lower().endswith(".zip"))
    if isinstance(model, str | os.PathLike) and not is_name:
        raise InputError(
            f"with_wrappers takes a model, not a path. Open it first, as in PPO.load({str(model)!r})."
        )
    if not is_name:
        check_policy("model", model)
    for wrapper in wrappers:
        if not callable(wrapper):
            raise InputError(
                f"Each wrapper must be a function of the env, not {wrapper!r:.80}. Write "
                "with_wrappers(model, First, lambda env: Second(env, ...))."
            )
    if env_id is not None:
        env_id = checked_env_id(env_id, "env_id")
    statistics = statistics_for(model, normalization)
    about = made_for(model), setup_of_model(model)
    return Wrapped(
        network_of(model), wrappers, env_id, statistics, *about, _has_users_wrappers=bool(wrappers)
    )
