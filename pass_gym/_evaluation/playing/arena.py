"""Where policies play: the second argument of `compare`, which is a config, an id or an env."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from pass_gym._base.checks import InputError, choice
from pass_gym._envs.single import AUTO_ANTENNA_ID, EPISODE_STEPS, AutoAntennaEnv, PassEnv
from pass_gym._sb3.setups import IDS, Setup, layers_of, setup_from_names, setup_of_env
from pass_gym._scenarios import SCENARIOS, resolve
from pass_gym._search.antennas import DEFAULT_EFFORT, SEARCH_EFFORT, checked_effort
from pass_gym._settings.config import Config
from pass_gym.wrappers._ready import READY_IDS


class _Default(int):
    """A number that tells, by its class, that the caller gave none."""


DEFAULT_STEPS: int = _Default(EPISODE_STEPS)
"""The default of `steps`, which gives way to an env's own time limit."""
TEST_SEED = 2_000_000
"""The first of a comparison by default. Learners seed their envs from small numbers up, far below it."""


@dataclasses.dataclass(frozen=True)
class Arena:
    """A room, and what the user's policies see it through.

    Attributes:
        setup: That of the id or the env. None if only a config was given.
        env: The user's own, which nothing may change.
        steps: What the caller gave as `steps`, if anything.
    """

    config: Config
    setup: Setup | None = None
    env: Any = None
    steps: int | None = None

    @property
    def episode_steps(self) -> int:
        if self.steps is not None:
            return self.steps
        limits = [layer for layer in layers_of(self.env) if isinstance(layer, gym.wrappers.TimeLimit)]
        return min((limit._max_episode_steps for limit in limits), default=EPISODE_STEPS)

    @functools.cached_property
    def spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """The observation space and the action space of the id or the env."""
        assert self.setup is not None
        env = gym.make(self.setup.env_id, config=self.config) if self.env is None else self.env
        return env.observation_space, env.action_space

    def effort(self, given: int | None) -> int:
        """The one search effort of all rows: the caller's, or that of the env if it searches."""
        if given is not None:
            return checked_effort(given)
        if self.setup is None or self.setup.env_id != AUTO_ANTENNA_ID:
            return SEARCH_EFFORT
        if self.env is None:
            return DEFAULT_EFFORT
        bare = self.env.unwrapped
        return int((bare._coming or bare._worlds).effort)

    def with_config(self, config: Config) -> "Arena":
        setup = self.setup and self.setup._replace(config=config)
        return dataclasses.replace(self, config=config, setup=setup)


def checked_env_id(word: str, what: str = "env id") -> str:
    """Gymnasium also takes an id after the name of the module that registers it."""
    if isinstance(word, str):
        word = word.removeprefix("pass_gym:")
    return choice(what, word, IDS)


def on_id(env_id: str, config: Config | None = None) -> Arena:
    """By default in that id's own room."""
    config = config or SCENARIOS[READY_IDS.get(env_id, "paper")]
    return Arena(config, setup_from_names(env_id)._replace(config=config))


def _on_env(env: Any) -> Arena:
    if not isinstance(env, gym.Env):
        raise InputError(
            f"{type(env).__name__} is a batch of envs, and this takes a single one. Pass its id, or one of "
            "its envs, such as envs.envs[0]. A model brings its own VecNormalize."
        )
    setup = setup_of_env(env)
    if setup is None or setup.config is None or type(env.unwrapped) not in (PassEnv, AutoAntennaEnv):
        raise InputError(
            f"{env.unwrapped!s:.80} is not an env of pass-gym. Make one with gym.make and one of these ids: "
            f"{', '.join(IDS)}."
        )
    return Arena(setup.config, setup, env)


def arena_of(given: Any, steps: int = DEFAULT_STEPS) -> Arena:
    if isinstance(given, Arena):
        arena = given
    elif isinstance(given, str):
        if given in SCENARIOS:
            raise InputError(f"{given!r} is a scenario's name. Pass pass_gym.SCENARIOS[{given!r}], or an id.")
        arena = on_id(checked_env_id(given))
    elif not isinstance(given, Mapping) and hasattr(given, "observation_space") and hasattr(given, "step"):
        arena = _on_env(given)
    else:
        arena = Arena(resolve(given, {}))
    if steps is None:
        raise InputError("steps must be a whole number, not None. Leave it out for the default.")
    return arena if isinstance(steps, _Default) else dataclasses.replace(arena, steps=steps)
