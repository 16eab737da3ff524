"""Plays episodes, one by one or in a batch, and makes their rows."""

import dataclasses
import math
import statistics
import time
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_size, control_count
from pass_gym._envs.base import EnvBase
from pass_gym._envs.luck import playing_episodes
from pass_gym._envs.single import PassEnv
from pass_gym._envs.step import INFO_KEYS
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._envs.watching import BY_WRAPPER, watching
from pass_gym._evaluation.playing.actors import PlainActor, takes_batches
from pass_gym._evaluation.playing.isolation import copy_of
from pass_gym._evaluation.playing.mismatches import other_reward_note, owner_of
from pass_gym._evaluation.playing.wrapped import Wrapped
from pass_gym._physics.bounds import bound_for, loose_bound
from pass_gym._physics.fixed_arrays import array_rate, fixed_arrays
from pass_gym._physics.measure import cases_of
from pass_gym._physics.placement import Placement
from pass_gym._sb3.models import has_sb3s_predict
from pass_gym._settings.config import Config, calls_python, has_functions

LOOSE_BOUND = "loose-bound"
BATCH = 25
"""Episodes played at once. It is fixed, so that results do not depend on the number of workers."""
STILL_METRES = 1e-3
"""In a block, over all waveguides."""
_TIMED_DECISIONS = 40
Step = dict[str, Any]
"""A step's `info`, with its `reward` and `tight_bound`."""


def config_for(config: Config, policy: object) -> Config:
    """With the policy's own `initial_layout`, if it has one."""
    return dataclasses.replace(
        config, initial_layout=getattr(policy, "initial_layout", None) or config.initial_layout
    )


def _check_still(policy: object, travel: Any) -> None:
    """For the metres of a block, in one world or in each."""
    if getattr(policy, "initial_layout", None) is not None and np.max(travel) > STILL_METRES:
        raise InputError(
            "it has an initial_layout of its own, and moves its waveguides. That would be a free start: only "
            "fixed waveguides may stand elsewhere. Give that layout to the Config, where it holds for all."
        )


def metrics_in(step: Step) -> list[str]:
    return [key for key in step if key not in ("reward", "tight_bound", *INFO_KEYS)]


def has_bounds(config: Config) -> bool:
    return config.task is None and not calls_python(config)


def _tight_bounds(env: EnvBase) -> Array:
    """Of the block just played, for each world."""
    state = env._worlds.state
    if not has_bounds(env.config):
        return np.full(len(state.delays), math.nan)
    placement = Placement(state.waveguides, state.antennas)
    return bound_for(env.config, cases_of(placement, state.served_users, state.served_scatterers))


class _Scorer(gym.Wrapper[Any, Any, Any, Any]):
    """Lies beneath a policy's own wrappers, and notes what the bare env pays."""

    def __init__(self, env: Any, seed: int, steps: int, watcher: Callable[[Any, Step | None], None]) -> None:
        super().__init__(env)
        self.played: list[Step] = []
        self._seed = seed
        self._steps = steps
        self._watcher = watcher
        self._config = env.unwrapped.config

    def __getattr__(self, name: str) -> Any:
        """It stands in for the bare env in wrappers that hold on to that."""
        if name == "env" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.unwrapped, name)

    @property
    def finished(self) -> bool:
        return len(self.played) >= self._steps

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        bare: Any = self.unwrapped
        result = self.env.reset(seed=self._seed)
        if self.finished:  # an automatic reset
            return result
        if options or self.played or bare.config != self._config:
            raise InputError(
                "a wrapper changes the start, the settings or the length of the episode, which would no "
                "longer be that of the other policies. Leave it out of with_wrappers. In place of a "
                "TimeLimit, pass steps=."
            )
        self._watcher(bare, None)
        return result

    def step(self, action: Any) -> Any:
        bare: Any = self.unwrapped
        bare._ask_of_next_step(delay_share=1.0)  # whatever a `DelayRamp` has asked
        result = _, reward, _, _, info = self.env.step(action)
        if not self.finished:
            self.played.append({**info, "reward": reward, "tight_bound": _tight_bounds(bare)[0]})
            self._watcher(bare, self.played[-1])
        return result

    def _step(self, actions: Array) -> Any:
        """The bare env's short cut for a row that is checked already, which the ready ids take."""
        return self.step(actions[0])


def _warn_of_reward(wrapper: str) -> None:
    warnings.warn(other_reward_note("the policy", wrapper), stacklevel=2)


def play(
    config: Config,
    policy: Any,
    seed: int,
    steps: int,
    watcher: Callable[[Any, Step | None], None] = lambda *_: None,
    on_other_reward: Callable[[str], None] = _warn_of_reward,
) -> tuple[list[Step], float]:
    """One episode's steps, and the median seconds of a decision.

    `watcher` gets the bare env after the reset, with None, and after each step. `on_other_reward` gets the
    name of a wrapper of the policy's that changes the reward.
    """
    config = config_for(config, policy)
    if isinstance(policy, Wrapped):
        env = _Scorer(policy.bare_env(config, steps), seed, steps, watcher)
        seconds = []
        with playing_episodes([seed]):
            for taken, changer in policy.decisions(env, seed):
                seconds.append(taken)
                _check_still(policy, env.played[-1]["travel"] if env.played else 0)
                if changer:
                    on_other_reward(changer)
                if env.finished:
                    break
                if len(seconds) > steps and not env.played:
                    raise InputError("a wrapper does not pass its steps on. It must call self.env.step.")
        return env.played, statistics.median(seconds)
    env = _Scorer(PassEnv(config), seed, steps, watcher)
    actor = PlainActor(config, policy, seed)
    seconds = []
    observation = env.reset()[0]
    with playing_episodes([seed]):
        while not env.finished:
            began = time.perf_counter()
            action = actor(observation)
            seconds.append(time.perf_counter() - began)
            observation, *_, info = env.step(action)
            _check_still(policy, info["travel"])
    return env.played, statistics.median(seconds)


def _play_batch(
    config: Config, policy: Any, seeds: range, steps: int
) -> tuple[dict[str, Array], list[Array]]:
    """The means of each episode, and some of the observations that were met."""
    config = config_for(config, policy)
    count = len(seeds)
    met = list[Array]()
    envs = PassVectorEnv(count, config, max_episode_steps=-1, num_threads=1)
    actor = PlainActor(config, policy, seeds[0], count)
    observations = envs.reset(seed=seeds[0])[0]
    sums: dict[str, Array] = {}
    with playing_episodes(seeds):
        for step in range(steps):
            if step % max(steps // _TIMED_DECISIONS, 1) == 0:
                met.append(observations[len(met) % count].copy())
            observations, rewards, _, _, infos = envs.step(actor(observations))
            _check_still(policy, infos["travel"])
            infos.update(reward=rewards, tight_bound=_tight_bounds(envs))
            for key in "reward", "tight_bound", *envs._worlds.info_keys:
                sums[key] = sums.get(key, 0.0) + infos[key]
    return {key: total / steps for key, total in sums.items()}, met


def _means(
    config: Config, policy: Any, seeds: range, steps: int, changers: set[str]
) -> tuple[dict[str, Array], float]:
    """The means of each episode, and the median seconds of a decision.

    A batch would flatter that time, so a copy of the policy decides afterwards on single observations. A
    policy that cannot be copied plays its first episode alone instead.
    """
    if len(seeds) > 1 and (spare := copy_of(policy, has_sb3s_predict)) is not policy:
        means, met = _play_batch(config, policy, seeds, steps)
        timed = PlainActor(config_for(config, policy), spare, seeds[0])
        times = []
        for observation in met:
            began = time.perf_counter()
            timed(observation)
            times.append(time.perf_counter() - began)
        return means, statistics.median(times)
    played, seconds = play(config, policy, seeds[0], steps, on_other_reward=changers.add)
    means = {key: np.mean([[step[key]] for step in played], axis=0) for key in played[0]}
    if len(seeds) > 1:
        others, _ = _play_batch(config, policy, seeds[1:], steps)
        means = {key: np.concatenate([means[key], others[key]]) for key in others}
    return means, seconds


def portions(policy: object, seeds: range) -> list[range]:
    """The seeds of each job."""
    size = BATCH if takes_batches(policy) else 1
    return [seeds[at : at + size] for at in range(0, len(seeds), size)]


def policy_rows(
    config: Config, name: str, policy: object, seeds: range, steps: int, effort: int | None
) -> list[dict[str, Any]]:
    """For one of its `portions`."""
    changers: set[str] = set()  # they go in the rows, since a worker's warning would not reach the user
    try:
        with watching(effort) as watch:
            means, seconds = _means(config, policy, seeds, steps, changers)
    except InputError as error:
        raise InputError(
            f"Policy {name!r}, seed {seeds[0]}{' or later' * (len(seeds) > 1)}: {error}"
        ) from error.__cause__
    deciding = policy.policy if isinstance(policy, Wrapped) else policy
    blind = getattr(deciding, "_blind", False)
    uses_rule = BY_WRAPPER in watch.rule_users or type(owner_of(deciding)) in watch.rule_users
    return [
        {
            "policy": name,
            "seed": seed,
            "reward": float(means["reward"][w]),
            **{key: float(means[key][w]) for key in metrics_in(means)},
            **({"rate": float(means["rate"][w])} if "rate" in means else {}),
            "moving_share": float(means["delay"][w]) / config.block_duration,
            "travel_m": float(means["travel"][w]),
            "energy_j": float(means["energy"][w]),
            "tight_bound": float(means["tight_bound"][w]) if has_bounds(config) else None,
            "decision_ms": 1e3 * seconds,
            "kind": "policy",
            "search_effort": max(watch.seen, default=None),
            **({"blind": int(blind is True)} if config.task is not None or has_functions(config) else {}),
            **({"controls_by_rule": int(uses_rule)} if control_count(config) else {}),
            **({"reward_changed_by": min(changers)} if changers else {}),
        }
        for w, seed in enumerate(seeds)
    ]


def reference_rows(config: Config, seed: int, steps: int) -> list[dict[str, Any]]:
    """The fixed arrays on the episode's users and scatterers, and the loose bound where it holds."""
    arrays = fixed_arrays(config, seed)
    env = PassEnv(config)
    rates = dict.fromkeys(arrays, 0.0)
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(np.zeros(action_size(config)))
        users = env._worlds.state.served_users[0]
        scatterers = env._worlds.state.served_scatterers[0]
        for name, positions in arrays.items():
            rates[name] += array_rate(config, positions, users, scatterers) / steps
    if config.rician_factor_db is None and has_bounds(config):
        rates[LOOSE_BOUND] = loose_bound(config)
    return [
        {"policy": name, "seed": seed, "reward": rate, "rate": rate, "kind": "reference"}
        for name, rate in rates.items()
    ]
