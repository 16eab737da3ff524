"""Plays a policy in its env. `compare`, `sweep`, `benchmark`, `record` and `render` all call `play`."""

import contextlib
import dataclasses
import inspect
import random
import statistics
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_size, checked_actions, control_count
from pass_gym._envs.antenna_search import our_search
from pass_gym._envs.base import EnvBase
from pass_gym._envs.draws import Episodes
from pass_gym._envs.step import REWARD, STILL_METRES, TRAVEL
from pass_gym._envs.tracking import blank_track, tracked
from pass_gym._evaluation.env_maker import AsSingle, EnvMaker, wrappers_of
from pass_gym._evaluation.outer_steps import (
    MetricMeans,
    OuterStep,
    named_arrays,
    next_observations,
    wrappers_metrics,
)
from pass_gym._evaluation.players import Player
from pass_gym._evaluation.room_policy import RoomPolicy
from pass_gym._physics.bounds import bound_for
from pass_gym._physics.flaws import FlawedPlacement
from pass_gym._physics.rates import cases_of
from pass_gym._results.notes import other_reward_note
from pass_gym._sb3.model import is_model
from pass_gym._sb3.training import is_neutral, layers_of, name_of_layer
from pass_gym._settings.config import Config, calls_python
from pass_gym._traces.mobility import Trace
from pass_gym.wrappers import DiscreteMoves
from pass_gym.wrappers._ready import SEARCHING_IDS

_MOST_IDLE_STEPS = 1000
_BLOCKS_AT_ONCE = 50
_OTHER_SEEDS = "A wrapper passes on other seeds, so its episodes are not those of other policies."
Callback = Callable[[Any, dict[str, float] | None, Any], None]
"""It gets the bare env after each reset, with None, and after each block, with its reward and `info`.

The third argument is the `state` that the policy's `predict` last returned.
"""
OnDecision = Callable[[OuterStep, int], None]
"""It gets each step of the outermost wrapper, and the number of the first block that this step played."""


class Episode(NamedTuple):
    """What a policy earned, and how."""

    means: dict[str, float]
    """These are the means of the reward and of `info`, and of the `tight_bound` where there is one."""
    seconds: float
    """This is the time of the median decision.

    Under wrappers that includes the step, in which a search may run.
    """
    has_searched: bool
    has_used_rule: bool
    reward_changed_by: str | None
    """The wrappers that may have."""
    notes: list[str]


def play(
    player: Player, seeds: range, callback: Callback | None = None, on_decision: OnDecision | None = None
) -> list[Episode]:
    """Play the episodes with these seeds, in order, in one env. A batch plays them all at once."""
    together = len(seeds) if callback is None and (player.episodes_per_job or 1) > 1 else 1
    episodes = []
    with _generators(player, seeds[0]), player.env.to_play_in(together) as (env, bare):
        is_batch = isinstance(env, AsSingle)
        for start in range(0, len(seeds), together):
            group = seeds[start : start + together]
            seconds = []
            with _generators(player, group[0]):
                actor = _Actor(player, group, env, bare)
                recorder = bare._listener = _EpisodeRecorder(player, bare, actor, callback)
                observation, _ = env.reset(seed=group[0])
                while not recorder.is_finished:
                    first_block = recorder.blocks
                    arrays = named_arrays("observations", observation, is_batch) if on_decision else {}
                    began = time.perf_counter()
                    answer = actor(observation)
                    action = actor.completed(answer)
                    decided = time.perf_counter()
                    arrays |= named_arrays("actions", answer, is_batch) if on_decision else {}
                    observation, reward, terminated, truncated, info = env.step(action)
                    seconds.append((decided if player.env.env_id is None else time.perf_counter()) - began)
                    if together > 1:
                        continue
                    metrics = wrappers_metrics(info, bare._worlds.info_keys)
                    recorder.add_outer_step(reward, terminated or truncated, metrics)
                    if on_decision:
                        arrays |= next_observations(observation, info, is_batch)
                        on_decision(OuterStep(arrays, metrics), first_block)
            episodes += recorder.episodes(group, env, statistics.median(seconds or [0.0]))
    return episodes


def play_with_callback(
    name: str, player: Player, seeds: range, callback: Callback, on_decision: OnDecision | None = None
) -> None:
    """`play` for those who make no table, so that its notes become warnings."""
    notes = []
    for episode in play(player, seeds, callback, on_decision):
        notes += [f"{name}: {_OTHER_SEEDS}"] * (_OTHER_SEEDS in episode.notes)
        if episode.reward_changed_by:
            notes.append(other_reward_note(name, episode.reward_changed_by))
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=3)


def _generators(player: Player, seed: int) -> contextlib.AbstractContextManager[None]:
    """Our baselines and traces never draw from a global generator, so they may run side by side."""
    config = player.env.config
    has_users_room = calls_python(config) or config.task or not isinstance(config.mobility, str | Trace)
    is_baseline = type(player.policy).__module__.startswith("pass_gym.baselines.")
    if is_baseline and player.env.is_bare and not has_users_room:
        return contextlib.nullcontext()
    return own_generators(seed)


class _Actor:
    """Calls a policy in one episode, or in several that start together.

    The policy is a function, or an object with all or part of Stable-Baselines3's `predict`.
    """

    def __init__(self, player: Player, seeds: range, env: object, bare: EnvBase) -> None:
        policy = player.policy
        maker = player.env
        self.episodes = Episodes(seeds, maker.effort, maker.steps)
        self.has_searched = maker.env_id in SEARCHING_IDS
        if isinstance(policy, RoomPolicy):
            policy = policy._for_episodes(self.episodes, [*layers_of(maker.given), bare])
            self.has_searched |= bool(policy._efforts())
        if hasattr(policy, "seed_episode"):
            policy.seed_episode(seeds[0])
        self._call = getattr(policy, "predict", policy)
        self._maker = maker
        self._bare = bare
        self._track = blank_track(maker.config, len(seeds))

        named = inspect.signature(self._call).parameters if hasattr(policy, "predict") else {}
        takes_all = any(one.kind == inspect.Parameter.VAR_KEYWORD for one in named.values())
        offered = {"state": None, "episode_start": np.ones(len(seeds), bool), "deterministic": True}
        self._arguments = {name: value for name, value in offered.items() if takes_all or name in named}
        self._fixed = player.keywords
        self._masks = _masks_for(policy, env) if "action_masks" in named else None

    @property
    def state(self) -> object:
        return self._arguments.get("state")

    def __call__(self, observation: object) -> Any:
        arguments = self._arguments
        if self._maker.statistics is not None:
            observation = self._maker.statistics(observation)
        if self._masks is not None:
            arguments["action_masks"] = self._masks()
        action = self._call(observation, **{**arguments, **self._fixed})
        state = None
        if isinstance(action, tuple) and len(action) == 2 and (np.ndim(action[0]) or _is_index(action[0])):
            action, state = action
        if "state" in arguments:
            arguments["state"] = state
        if "episode_start" in arguments:
            arguments["episode_start"] = np.zeros_like(arguments["episode_start"])
        return action

    def completed(self, action: Any) -> Any:
        """Return the action with the antennas of our search, if it lacks those that the plain env needs."""
        if self._maker.env_id is not None:
            return action
        config = self._maker.config
        short = action_size(config, antennas=False)
        shape = np.shape(action)
        if shape[-1:] != (short + control_count(config),):
            return action
        self.has_searched = True
        observations = self._bare._last_observations
        rows = checked_actions(action, (len(observations), shape[-1]) if len(shape) > 1 else shape)
        observations = tracked(config, observations, self._track)
        whole = our_search(config, self._maker.effort).complete(observations, rows[:, :short])
        return np.c_[whole, rows[:, short:]].reshape(*shape[:-1], -1)


def _is_index(action: object) -> bool:
    return isinstance(action, np.ndarray | np.integer) and action.dtype.kind in "iu"


def _masks_for(policy: object, env: object) -> Callable[[], Any] | None:
    """The outermost `action_masks` of the env, which is where sb3-contrib looks."""
    single = next((layer for layer in wrappers_of(env) if isinstance(layer, gym.Wrapper)), None)
    if single is not None and single.has_wrapper_attr("action_masks"):
        return single.get_wrapper_attr("action_masks")
    if is_model(policy):
        raise InputError(
            "it was trained with action masks, and its env has no action_masks. Pass the env that it was "
            "trained in, or add the wrapper that has them with pass_gym.with_wrappers."
        )
    return None


def has_bounds(config: Config) -> bool:
    return config.task is None and not calls_python(config)


class _EpisodeRecorder:
    """Adds up what the bare env tells of an episode, and refuses one that is not that of the other rows."""

    def __init__(self, player: Player, bare: EnvBase, actor: _Actor, callback: Callback | None) -> None:
        self._actor = actor
        self._maker: EnvMaker = player.env
        self._must_rest = getattr(player.policy, "initial_layout", None) is not None
        self._has_bounds = has_bounds(player.env.config) and callback is None
        self._bare = bare
        self._callback = callback
        self._seed: int | None = None
        self.blocks = 0
        self._sums: Any = 0.0
        self._bounds: Any = 0.0
        self._unbounded: list[list[Array]] = []
        self._paid = 0.0  # by the bare env, also in blocks that a wrapper plays past the end
        self._passed_on = 0.0  # by the outermost wrapper
        self._outer_steps = 0
        self._metrics = MetricMeans()

    @property
    def is_finished(self) -> bool:
        return self.blocks >= self._maker.steps

    def started(self, seed: int | None, options: Any) -> None:
        """The bare env calls it after a reset."""
        if self.is_finished:  # a batch resets by itself
            return
        if self.blocks:
            raise self._ended_early()
        if options or self._bare.config != self._maker.config:
            raise InputError(
                "a wrapper changes the start or the settings of the episode, which would no longer be that "
                "of the other policies. Leave it out, and give the settings to the env or the Config."
            )
        if seed is None and self._seed is None:
            raise InputError(
                "a wrapper does not pass on the seed. Its reset must call self.env.reset(seed=seed)."
            )
        self._seed = -1 if seed is None else seed
        if self._callback:
            self._callback(self._bare, None, None)

    def played(self, results: Array) -> None:
        """The bare env calls it after a block, with a row for the reward and for each entry of `info`."""
        self._paid += results[REWARD, 0]
        if self.is_finished:
            return
        if self._must_rest and results[TRAVEL].max() > STILL_METRES:
            raise InputError(
                "it has an initial_layout of its own, and moves its waveguides. That would be a free start: "
                "only fixed waveguides may stand elsewhere. Give that layout to the Config, where it holds "
                "for all."
            )
        self.blocks += 1
        self._sums = self._sums + results
        if self._has_bounds:
            state = self._bare._worlds.state
            block = state.waveguides, state.antennas, state.flaws, state.served_users, state.served_scatterers
            self._unbounded.append([part.copy() for part in block])
            if len(self._unbounded) == _BLOCKS_AT_ONCE or self.is_finished:
                self._add_bounds()
        if self._callback:
            self._callback(self._bare, self._named(results[:, 0]), self._actor.state)

    def _add_bounds(self) -> None:
        """Add the bounds of many blocks in one call, which is far faster than a call for each."""
        *hardware, users, scatterers = map(np.concatenate, zip(*self._unbounded, strict=True))
        cases = cases_of(FlawedPlacement(*hardware), users, scatterers)
        boxes = np.tile(self._bare._worlds.rooms.boxes, (len(self._unbounded), 1))
        bounds = bound_for(self._maker.config, cases, boxes)
        self._bounds = self._bounds + bounds.reshape(len(self._unbounded), -1).sum(axis=0)
        self._unbounded = []

    def add_outer_step(self, reward: float, has_ended: bool, metrics: dict[str, float]) -> None:
        self._metrics.add(metrics)
        self._passed_on += reward
        self._outer_steps += 1
        if has_ended and not self.is_finished:
            raise self._ended_early()
        if self._maker.is_own_limit and self.is_finished and not has_ended:
            raise InputError(
                f"the env's TimeLimit of {self.blocks} steps does not count blocks, as outside a wrapper "
                "that repeats actions. Give the number of blocks in an episode as steps=."
            )
        if self._outer_steps > _MOST_IDLE_STEPS * (self.blocks + 1):
            raise InputError("a wrapper does not pass its steps on. It must call self.env.step.")

    def _ended_early(self) -> InputError:
        return InputError(
            f"a wrapper ended the episode after {self.blocks} steps. All policies play episodes of the same "
            "length, so leave that wrapper out, or pass a smaller steps=."
        )

    def _named(self, column: Array) -> dict[str, float]:
        worlds = self._bare._worlds
        values = column.tolist()
        keys = worlds.info_keys
        return {"reward": values[REWARD], **dict(zip(keys, values[-len(keys) :], strict=True))}

    def episodes(self, seeds: range, env: Any, seconds: float) -> list[Episode]:
        actor = self._actor
        layers = wrappers_of(env)
        notes = [*self._bare._worlds.python.cautions, *self._metrics.notes()]
        if self._seed not in (None, seeds[0]):
            notes.append(_OTHER_SEEDS)
        has_used_rule = actor.episodes.has_used_rule or any(isinstance(one, DiscreteMoves) for one in layers)
        changers = self._reward_changers(layers)
        episodes = []
        for w in range(len(seeds)):
            means = self._named(self._sums[:, w] / self.blocks) | self._metrics.means()
            if self._has_bounds:
                means["tight_bound"] = float(self._bounds[w]) / self.blocks
            episodes.append(Episode(means, seconds, actor.has_searched, has_used_rule, changers, notes))
        return episodes

    def _reward_changers(self, layers: list[Any]) -> str | None:
        """Name the wrappers that are made to change the reward or, if it differs without one, all that could
        have.
        """
        changers = [layer for layer in layers if isinstance(layer, gym.RewardWrapper)]
        is_scaled = any(isinstance(layer, gym.wrappers.NormalizeReward) for layer in layers)
        if not is_scaled and np.isclose(self._passed_on, self._paid, rtol=1e-5):  # a batch has float32
            return None
        if not changers and not is_scaled:
            translating = gym.ObservationWrapper | gym.ActionWrapper
            changers = [one for one in layers if not is_neutral(one) and not isinstance(one, translating)]
        return " or ".join(map(name_of_layer, changers)) or None


def seconds_alone(player: Player, seed: int) -> float:
    """Measure the seconds of a decision for one episode. A batch would flatter that time."""
    short = dataclasses.replace(player.env, steps=min(player.env.steps, 20))
    (episode,) = play(dataclasses.replace(player, env=short), range(seed, seed + 1))
    return episode.seconds


# Keeps an episode's draws from the global generators independent of what ran before it or beside it.

GENERATORS = threading.RLock()
"""Held by the one thread that may use the global generators of Python, NumPy and torch."""


@contextlib.contextmanager
def own_generators(seed: int) -> Iterator[None]:
    """Meanwhile they are seeded, and this thread's alone. It loads neither torch nor CUDA."""
    for_python, for_numpy, for_torch = np.random.SeedSequence([seed, 2]).generate_state(3).tolist()
    torch = sys.modules.get("torch")
    of_torch = [torch.default_generator, *torch.cuda.default_generators] if torch else []
    with GENERATORS, contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        random.seed(for_python)
        restore.callback(np.random.set_state, np.random.get_state(legacy=False))
        np.random.seed(for_numpy)
        for generator in of_torch:
            restore.callback(generator.set_state, generator.get_state())
            generator.manual_seed(for_torch)
        yield
