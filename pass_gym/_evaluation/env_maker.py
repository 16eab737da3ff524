"""The way to make the env in which a policy plays."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium as gym
from gymnasium import wrappers as stock

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice, integer
from pass_gym._envs.base import Step
from pass_gym._envs.single import AUTO_ANTENNA_ID, EPISODE_STEPS, PassEnv
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._evaluation.snapshot import Snapshot
from pass_gym._sb3.model import Statistics
from pass_gym._sb3.training import IDS, id_of, is_instance, is_sb3s, layers_of
from pass_gym._scenarios import SCENARIOS, resolve
from pass_gym._search.antennas import DEFAULT_EFFORT, SEARCH_EFFORT, checked_effort
from pass_gym._settings.config import Config
from pass_gym.wrappers import DelayRamp
from pass_gym.wrappers._actions import NewAction
from pass_gym.wrappers._ready import READY_IDS, SEARCHING_IDS, ReadyEnv

Wrapper = Callable[[Any], Any]
MAX_STEPS = 1_000_000
TEST_SEED = 2_000_000
"""The first of a comparison by default. Learners seed their envs from small numbers up, far below it."""
_PASSIVE = (stock.RecordVideo, stock.HumanRendering, stock.RenderCollection, stock.PassiveEnvChecker)


class _Default(int):
    """A number that tells, by its class, that the caller gave none."""


DEFAULT_STEPS: int = _Default(EPISODE_STEPS)
"""The default of `steps`, which gives way to an env's own time limit."""


@dataclasses.dataclass(frozen=True)
class EnvMaker:
    """An env, from the inside out.

    Attributes:
        env_id: None is the plain env, in which our search also completes an action without antennas.
        given: The user's own env, or only its bare env. It takes the place of a new one.
        wrappers: Those of `with_wrappers` that go round a single env.
        batch_wrappers: Those that go round a batch of Stable-Baselines3 with that one env.
        statistics: They scale the observation last.
        steps: The blocks in an episode.
        is_own_limit: Whether `steps` is the time limit of the given env.
        effort: Of every antenna search.
    """

    config: Config = dataclasses.field(default_factory=Config)
    env_id: str | None = None
    given: Any = None
    wrappers: tuple[Wrapper, ...] = ()
    batch_wrappers: tuple[Wrapper, ...] = ()
    statistics: Statistics | None = None
    steps: int = EPISODE_STEPS
    is_own_limit: bool = False
    effort: int = SEARCH_EFFORT

    @property
    def is_bare(self) -> bool:
        """Whether it is a new plain env without wrappers, of which a batch can play many episodes."""
        return self.env_id is None and self.given is None and not self.batch_wrappers

    @property
    def has_given_wrappers(self) -> bool:
        return isinstance(self.given, gym.Wrapper)

    @property
    def aims_antennas(self) -> bool:
        """Whether the env or one of our wrappers places the antennas."""
        if self.is_bare:
            return False
        layers = layers_of(self.to_look_at())
        return self.env_id in SEARCHING_IDS or any(isinstance(layer, NewAction) for layer in layers)

    def to_look_at(self) -> Any:
        """The env with all its wrappers. It must not be played in, since it may be the user's."""
        return self._wrapped(self.given if self.has_given_wrappers else self._new())

    @contextlib.contextmanager
    def to_play_in(self, count: int = 1) -> Iterator[tuple[Any, Any]]:
        """The outermost layer, and the bare env. Afterwards the user's env is as it was."""
        if count > 1:
            batch = PassVectorEnv(count, self.config, max_episode_steps=-1, num_threads=1)
            yield batch, batch
        elif self.given is None:
            env = self._new()
            yield self._for_scoring(self._wrapped(env)), env.unwrapped
        else:
            bare = self.given.unwrapped
            restore = snapshot_of(self.given)
            try:
                bare._start_over(self.config, self.effort if self.env_id in SEARCHING_IDS else None)
                env = self.given
                if not self.has_given_wrappers:
                    env = stock.TimeLimit(ReadyEnv(bare) if self.env_id in READY_IDS else bare, self.steps)
                yield self._for_scoring(self._wrapped(env)), bare
            finally:
                restore()

    def _new(self) -> gym.Env[Array, Array]:
        if self.env_id is None:
            return PassEnv(self.config)
        options: dict[str, Any] = {"search_effort": self.effort} if self.env_id in SEARCHING_IDS else {}
        return gym.make(self.env_id, self.steps, disable_env_checker=True, config=self.config, **options)

    def _wrapped(self, env: object) -> Any:
        for wrapper in self.wrappers:
            env = _put_round(env, wrapper)
        for wrapper in self.batch_wrappers:
            env = _put_round(_as_batch(env), wrapper)
        return env

    def _for_scoring(self, env: object) -> Any:
        """Freeze running statistics, take out what eases training or writes logs, and set the length."""
        for layer in layers_of(env):
            if isinstance(layer, stock.NormalizeObservation | stock.NormalizeReward):
                layer.update_running_mean = False
            if is_sb3s(layer, "VecNormalize"):
                layer.training = False
                layer.norm_reward = False
            if isinstance(layer, DelayRamp):
                layer.steps = 0
            if _is_time_limit(layer) and not self.is_own_limit:
                layer._max_episode_steps = self.steps
            if isinstance(layer, gym.Wrapper) and not is_passive(layer):
                layer.env = _past_passive(layer.env)
        return AsSingle(env) if is_sb3s(env, "VecEnv") else _past_passive(env)

    def with_sorted_wrappers(self) -> "EnvMaker":
        """Return a copy with the wrappers of batches moved from `wrappers` to `batch_wrappers`.

        What each returns tells.
        """
        env = self._new()
        for at, wrapper in enumerate(self.wrappers):
            if is_sb3s(env, "VecEnv"):  # a function of the user's has made the batch
                break
            as_batch = _AsBatch(env)
            env = _put_round(as_batch, wrapper)
            if any(vars(layer).get("venv") is as_batch for layer in layers_of(env)):
                return dataclasses.replace(
                    self, wrappers=self.wrappers[:at], batch_wrappers=self.wrappers[at:]
                )
        return self


class _AsBatch(gym.Wrapper[Any, Any, Any, Any]):
    """A single env that also answers what a wrapper of batches asks when it is made."""

    num_envs = 1

    def get_attr(self, name: str, indices: object = None) -> list[Any]:
        return [self.get_wrapper_attr(name)]

    def env_method(
        self, name: str, *arguments: object, indices: object = None, **keywords: object
    ) -> list[Any]:
        return [self.get_wrapper_attr(name)(*arguments, **keywords)]

    def env_is_wrapped(self, kind: type, indices: object = None) -> list[bool]:
        return [False]


class AsSingle:
    """Gymnasium's calls, for a batch of Stable-Baselines3 with one env. Arrays keep their first axis."""

    def __init__(self, envs: Any) -> None:
        self.envs = envs

    def reset(self, seed: int) -> tuple[Any, dict[str, Any]]:
        self.envs.seed(seed)
        return self.envs.reset(), {}

    def step(self, actions: Any) -> Step:
        observations, rewards, ended, infos = self.envs.step(actions)
        return observations, float(rewards[0]), False, bool(ended[0]), infos[0]


def wrappers_of(env: object) -> list[Any]:
    """Return the wrappers of an env from `to_play_in`, outermost first."""
    return layers_of(env.envs if isinstance(env, AsSingle) else env)


def _put_round(env: object, wrapper: Wrapper) -> Any:
    outer = wrapper(env)
    if not (isinstance(outer, gym.Env) or is_sb3s(outer, "VecEnv")):
        raise InputError(f"The wrapper {wrapper!r:.80} must return an env, not {outer!r:.60}.")
    return outer


def _as_batch(env: Any) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    return env if is_sb3s(env, "VecEnv") else DummyVecEnv([lambda: env])


def is_passive(layer: object) -> bool:
    """Whether it does nothing but show, check or log."""
    kind = type(layer)
    return kind in _PASSIVE or (kind.__name__ == "Monitor" and is_sb3s(layer, "Monitor"))


def _past_passive(env: Any) -> Any:
    while is_passive(env):
        env = env.env
    return env


def _is_time_limit(layer: object) -> bool:
    """Importing RL Zoo puts a subclass in the place of `gymnasium.wrappers.TimeLimit`."""
    return is_instance(layer, "gymnasium", "TimeLimit")


def snapshot_of(env: Any) -> Snapshot:
    """The bare env gets new worlds and viewers to play with, so its own need no noting."""
    bare = env.unwrapped
    layers = layers_of(env)
    untouched = [*filter(is_passive, layers), bare._worlds, bare._coming, bare._viewers]
    return Snapshot([*(layer for layer in layers if not is_passive(layer)), bare], untouched)


def checked_env_id(word: str, what: str = "env id") -> str:
    """Gymnasium also takes an id after the name of the module that registers it."""
    if isinstance(word, str):
        word = word.removeprefix("pass_gym:")
    return choice(what, word, IDS)


def on_id(env_id: str, config: Config | None = None) -> EnvMaker:
    """Return the maker of an env with that id, by default in the id's own room."""
    config = config or SCENARIOS[READY_IDS.get(env_id, "paper")]
    return EnvMaker(config, env_id, effort=DEFAULT_EFFORT if env_id == AUTO_ANTENNA_ID else SEARCH_EFFORT)


def _on_env(env: object) -> EnvMaker:
    if not isinstance(env, gym.Env):
        raise InputError(
            f"{type(env).__name__} is a batch of envs, and this takes a single one. Pass its id, or an env "
            "from gym.make with the same settings and wrappers. A model that still holds its batch brings "
            "the VecNormalize and VecFrameStack. For any other, name them: pass_gym.with_wrappers(model, "
            "lambda envs: VecFrameStack(envs, 4), env_id=..., normalization=...)."
        )
    bare = env.unwrapped
    if not isinstance(bare, PassEnv):
        raise InputError(
            f"{bare!s:.80} is not an env of pass-gym. Make one with gym.make and one of these ids: "
            f"{', '.join(IDS)}."
        )
    worlds = bare._coming or bare._worlds  # what the next episode has
    limits = [layer._max_episode_steps for layer in layers_of(env) if _is_time_limit(layer)]
    return EnvMaker(
        worlds.config,
        id_of(env),
        given=env,
        steps=min(limits, default=EPISODE_STEPS),
        is_own_limit=bool(limits),
        effort=worlds.effort or SEARCH_EFFORT,
    )


def env_maker_for(given: Any, steps: int = DEFAULT_STEPS, search_effort: int | None = None) -> EnvMaker:
    """Make it from the arguments of `compare`. What is `given` is a config, an id or an env."""
    if isinstance(given, EnvMaker):
        maker = given
    elif isinstance(given, str):
        if given in SCENARIOS:
            raise InputError(f"{given!r} is a scenario's name. Pass pass_gym.SCENARIOS[{given!r}], or an id.")
        maker = on_id(checked_env_id(given))
    elif given is None or isinstance(given, Config | Mapping) or not hasattr(given, "observation_space"):
        maker = EnvMaker(resolve(given, {}))
    else:
        maker = _on_env(given)
    if not isinstance(steps, _Default):
        maker = dataclasses.replace(maker, steps=steps, is_own_limit=False)
    effort = maker.effort if search_effort is None else checked_effort(search_effort)
    return dataclasses.replace(maker, steps=integer("steps", maker.steps, 1, MAX_STEPS), effort=effort)
