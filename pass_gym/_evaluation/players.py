"""Turns whatever a user passes into a `Player`: a policy, and the way to make its env."""

import copy
import dataclasses
import functools
import inspect
import os
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._base.files import Json
from pass_gym._envs.action import action_space
from pass_gym._envs.observation import observation_space
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._evaluation.env_maker import EnvMaker, Wrapper, checked_env_id, is_passive, snapshot_of
from pass_gym._evaluation.room_policy import RoomPolicy, is_ours
from pass_gym._sb3.model import (
    Model,
    check_spaces,
    check_statistics_fit,
    check_wrapping,
    given_statistics,
    has_librarys_predict,
    is_model,
    model_of,
    shapes_of,
)
from pass_gym._sb3.training import (
    OURS,
    Training,
    Wrapping,
    is_neutral,
    is_sb3s,
    layers_of,
    name_of_layer,
    other_settings,
)
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._settings.config import Config, Settings, describe, has_functions
from pass_gym._traces.mobility import Trace
from pass_gym.wrappers import AimedAntennas, DiscreteMoves, FollowUsers
from pass_gym.wrappers._ready import READY_IDS, SEARCHING_IDS

BATCH = 25
"""Episodes played at once. It is fixed, so that results do not depend on the number of workers."""
_FORGETFUL = OURS | {"VecFrameStack", "VecNormalize"}
"""Wrappers that carry nothing from one episode to the next, once they are frozen."""


@dataclasses.dataclass(frozen=True)
class Player:
    """A policy and its env. What `with_wrappers` returns gets its room from `compare`, which plays it.

    Attributes:
        keywords: Those that a `partial` fixed for its `predict`.
        normalization: As `with_wrappers` got it, until the policy is known.
        episodes_per_job: More than one play as a batch. With None, the policy or a wrapper may remember,
            so all play in order.
        about: What its rows say of it, by column.
        notes: What else its table must say.
        learned_raw_actions: Whether it is a model that had no `FollowUsers` to help it.
    """

    policy: Any
    env: EnvMaker = dataclasses.field(default_factory=EnvMaker)
    keywords: Settings = dataclasses.field(default_factory=dict)
    normalization: Any = None
    episodes_per_job: int | None = None
    about: Json = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    learned_raw_actions: bool = False


def with_wrappers(
    model: object, *wrappers: Wrapper, env_id: str | None = None, normalization: object = None
) -> Player:
    """A policy for `compare` and its kin that sees and acts through wrappers, as it did in training.

    It is scored on the bare env's reward, so a `RewardWrapper` may be left out. If the wrappers change the
    reward, other than by `DelayRamp` or a normalisation, a warning says so.

    Args:
        model: Any one policy that `compare` takes, such as a Stable-Baselines3 model, its path, or one of
            our names. Ours need wrappers that keep the form of the observation and the action.
        wrappers: Functions from an env to an env, innermost first. Wrappers of Stable-Baselines3's batches,
            as in `lambda envs: VecFrameStack(envs, 4)`, come last. With neither wrappers nor an id, the
            policy plays through those of the env that `compare` gets.
        env_id: The id beneath the wrappers. By default the plain one. It is the AutoAntenna id if the model
            was trained there or has its action, or if `DiscreteMoves` is among the wrappers. An id that is
            ready to learn brings its own two wrappers.
        normalization: A `VecNormalize`, or the file that it saved. By default the model's own. `False` says
            that the model takes raw observations.
    """
    for wrapper in wrappers:
        if not callable(wrapper):
            raise InputError(
                f"Each wrapper must be a function of the env, not {wrapper!r:.80}. Write "
                "with_wrappers(model, First, lambda env: Second(env, ...))."
            )
    if normalization is not None:
        normalization = given_statistics(normalization) or False
    env = EnvMaker(env_id=env_id and checked_env_id(env_id, "env_id"), wrappers=wrappers)
    if isinstance(model, str | os.PathLike):
        return Player(model, env, normalization=normalization)
    return dataclasses.replace(_alone("model", model, normalization), env=env)


def _alone(name: str, policy: Any, normalization: object = None) -> Player:
    """A policy as it is, or the object whose `predict` it is, with no env yet."""
    if isinstance(policy, list | tuple):
        raise InputError(f"Policy {name!r} is a list of runs. Here it must be one of them.")
    if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(
            f"Policy {name!r} must be an object with `predict` or a function of the observation, not "
            f"{policy!r:.60}. Ours go by their names, such as 'lookahead' and 'ppo'."
        )
    is_partial = isinstance(policy, functools.partial) and not policy.args
    method = policy.func if is_partial else policy
    keywords: Settings = {}
    if inspect.ismethod(method) and method == getattr(method.__self__, "predict", None):
        keywords = policy.keywords if is_partial else {}
        policy = method.__self__
    if is_model(policy):
        explores = not keywords.get("deterministic", True)
        return Player(model_of(policy, normalization, explores), keywords=keywords)
    return Player(policy, keywords=keywords, normalization=normalization)


def player_for(name: str, entry: object, where: EnvMaker) -> Player:
    """The checked player for an entry of `policies` that is no word. `where` is what the table was given."""
    player = entry if isinstance(entry, Player) else _alone(name, entry)
    policy = player.policy
    env = _env_for(player, where, asks_for_wrappers=player is entry)
    model = policy if isinstance(policy, Model) else None
    statistics = model.statistics if model else player.normalization or None
    training = model.training if model else Training()
    env = _with_batch_wrappers(name, dataclasses.replace(env, statistics=statistics), training)

    outer = env.to_look_at() if model or not env.is_bare else None
    layers = layers_of(outer)
    _check_statistics(name, layers, model)
    if model:
        _check_model(name, model, env, outer)
    about = _about(policy, env, where.config, layers)
    notes = list(policy._cautions) if isinstance(policy, RoomPolicy) else []
    for note in _warnings_about(name, about, training):
        warnings.warn(note, stacklevel=2)
        notes.append(note)
    is_learner = model is not None or (isinstance(policy, RoomPolicy) and policy._has_foreign_model)
    is_raw = is_learner and not any(isinstance(layer, FollowUsers) for layer in layers)

    if model:
        policy = model.network
    elif isinstance(policy, RoomPolicy):
        policy = _fitted(name, policy, env, outer)
    if env.given is not None:
        if _reads_only_its_arguments(policy) and _is_as_new(env):
            env = dataclasses.replace(env, given=None, is_own_limit=False)
        else:
            snapshot_of(env.given)  # it refuses now what it would later
    size = _episodes_per_job(policy, env, layers)
    return Player(policy, env, player.keywords, None, size, about, tuple(notes), is_raw)


def _warnings_about(name: str, about: Json, training: Training) -> Iterator[str]:
    if "other_settings" in about:
        yield f"{name} was trained with other settings than it plays in: {about['other_settings']}."
    if training.is_hidden:
        yield (
            f"{name} holds a batch that is closed or of an unknown kind, so its wrappers and settings were "
            "not checked against those that it plays in."
        )


def config_for(config: Config, policy: object) -> Config:
    """With the policy's own `initial_layout`, if it has one."""
    layout = getattr(policy, "initial_layout", None)
    return dataclasses.replace(config, initial_layout=layout) if layout else config


def _env_for(player: Player, where: EnvMaker, asks_for_wrappers: bool) -> EnvMaker:
    policy = player.policy
    asked = player.env
    through = dataclasses.replace(where, config=config_for(where.config, policy))
    bare = None if where.given is None else where.given.unwrapped  # the policy may look at it
    past = dataclasses.replace(through, env_id=None, given=bare, is_own_limit=False)
    if asked.wrappers or asked.env_id:
        env_id = asked.env_id or _id_beneath(policy, asked.wrappers, where.config)
        try:
            return dataclasses.replace(past, env_id=env_id, wrappers=asked.wrappers).with_sorted_wrappers()
        except InputError as error:
            raise InputError(
                f"{error} Here the id is {env_id}, and with_wrappers takes it as env_id=."
            ) from None
    if isinstance(policy, RoomPolicy) and policy._name != "random" and not asks_for_wrappers:
        return past
    if isinstance(policy, Model) and where.env_id is None:
        return dataclasses.replace(past, env_id=policy.env_id)
    return through


def _id_beneath(policy: object, wrappers: tuple[Wrapper, ...], config: Config) -> str:
    if isinstance(policy, Model) and policy.training.wrapping.env_id:
        searches = policy.training.wrapping.env_id in SEARCHING_IDS
    elif isinstance(policy, Model) and not any(kind in wrappers for kind in (AimedAntennas, FollowUsers)):
        has_its_action = policy.action_space.shape == action_space(config, antennas=False).shape
        searches = has_its_action or DiscreteMoves in wrappers
    else:
        searches = DiscreteMoves in wrappers
    return AUTO_ANTENNA_ID if searches else ENV_ID


def _batch_layers(env: object) -> list[Any]:
    """The wrappers of Stable-Baselines3's batches that change what the policy sees or does."""
    return [layer for layer in layers_of(env) if is_sb3s(layer, "VecEnvWrapper") and not is_neutral(layer)]


def _with_batch_wrappers(name: str, env: EnvMaker, training: Training) -> EnvMaker:
    """Return the env with the `VecFrameStack` of the training, and with the statistics where its
    `VecNormalize` stood.
    """
    named = _batch_layers(env.to_look_at()) if env.wrappers or env.batch_wrappers else []
    if training.frame_stack and not any(is_sb3s(layer, "VecFrameStack") for layer in named):
        env = dataclasses.replace(env, batch_wrappers=(*env.batch_wrappers, training.frame_stack))
    statistics = env.statistics
    if statistics is None or any(is_sb3s(layer, "VecNormalize") for layer in named):
        return dataclasses.replace(env, statistics=None)

    wrappers = env.batch_wrappers
    places = {}  # by the number of layers inside them
    for at in range(len(wrappers) + 1):
        inner = dataclasses.replace(env, batch_wrappers=wrappers[:at]).to_look_at()
        if shapes_of(inner.observation_space) == shapes_of(statistics.observation_space):
            places[len(_batch_layers(inner))] = at
    if training.statistics_at in places:
        at = places[training.statistics_at]
    elif len(places) > 1:
        raise InputError(
            f"Nothing tells where the VecNormalize of {name!r} stood among its wrappers. List it there, as "
            "in lambda envs: VecNormalize.load(path, envs), and pass normalization=False."
        )
    else:
        at = min(places.values(), default=len(wrappers))  # with none, the check of the spaces refuses
    if at == len(wrappers):
        return env
    batch_wrappers = (*wrappers[:at], statistics.around, *wrappers[at:])
    return dataclasses.replace(env, batch_wrappers=batch_wrappers, statistics=None)


def active_wrapping(env: EnvMaker, layers: list[Any]) -> Wrapping:
    """Return the wrapping of those layers that may change observations or actions."""
    return Wrapping.of(env.env_id, [layer for layer in layers if not is_neutral(layer)])


def check_model(name: str, model: Model, env: EnvMaker) -> None:
    """Check that the model could play in that env."""
    env = _with_batch_wrappers(name, dataclasses.replace(env, statistics=model.statistics), model.training)
    _check_model(name, model, env, env.to_look_at())


def _check_model(name: str, model: Model, env: EnvMaker, outer: Any) -> None:
    layers = layers_of(outer)
    shown = active_wrapping(env, layers) if env.env_id else "the plain env of a config"
    check_wrapping(name, model, Wrapping.of(env.env_id, layers), shown)
    completed = [action_space(env.config, antennas=False)] if env.env_id is None else []
    check_spaces(name, model, env.config, outer.observation_space, [outer.action_space, *completed])
    check_statistics_fit(name, env.statistics, model)


def _check_statistics(name: str, layers: list[Any], model: Model | None) -> None:
    """Check that wrappers which scale observations have statistics: those of the training, if it is known."""
    for layer in layers:
        if isinstance(layer, gym.wrappers.NormalizeObservation):
            trained = model.training.running_means if model else ()
            mend = "Pass the env that the policy was trained in, or give this one that env's obs_rms."
        elif is_sb3s(layer, "VecNormalize") and layer.norm_obs:
            trained = (model.statistics.running_mean,) if model and model.statistics else ()
            mend = "Leave it out of the wrappers, and pass that of the training as normalization=."
        else:
            continue
        if any(_means_of(one) == _means_of(layer.obs_rms) for one in trained):
            continue
        if trained or min(part.count for part in _parts_of(layer.obs_rms)) < 2:
            fault = "other statistics than in its training" if trained else "gathered no statistics"
            raise InputError(
                f"The {type(layer).__name__} of {name!r} has {fault}, and is frozen here. {mend}"
            )


def _parts_of(running_mean: object) -> list[Any]:
    return list(running_mean.values()) if isinstance(running_mean, dict) else [running_mean]


def _means_of(running_mean: object) -> list[Any]:
    return [part.mean.tolist() for part in _parts_of(running_mean)]


def _about(policy: object, env: EnvMaker, room: Config, layers: list[Any]) -> dict[str, Any]:
    """The columns that tell what played. Those that would be empty are left out."""
    added = set(active_wrapping(env, layers).added)
    if isinstance(policy, Model) and policy.training.frame_stack is not None:
        added -= {"VecFrameStack", "VecNormalize"}  # it has brought those itself
    about: Json = {
        "own_layout": int(env.config.initial_layout != room.initial_layout),
        "users_wrappers": int(bool(added)),
    }
    if isinstance(policy, Model | RoomPolicy):
        rooms = policy.training.settings if isinstance(policy, Model) else policy._trained_with
        about["weights"] = policy._weights_name
        about["unfinished"] = int(policy._origin is not None and policy._origin.is_unfinished)
        about["other_settings"] = other_settings(rooms, room)
    if isinstance(policy, RoomPolicy):
        unused = [effort for effort in policy._efforts() if effort not in (SEARCH_EFFORT, env.effort)]
        about["built_in_policy"] = policy._name
        about["fitted_to_trace"] = int(policy._fitted_to_users and _is_whole_trace(room))
        about["own_effort"] = None if policy._has_foreign_model else max(unused, default=None)
    about = {column: value for column, value in about.items() if value}
    if room.task is not None or has_functions(room):
        about["blind"] = int(isinstance(policy, RoomPolicy) and policy._blind)
    return about


@functools.lru_cache(maxsize=8)
def _is_whole_trace(config: Config) -> bool:
    """Whether the users are recorded, and no other part of the recording is there to fit a policy to."""
    return isinstance(config.mobility, Trace) and config.mobility._rest(config.num_users) is None


class Sampler:
    """What `random` is in an env with other spaces than the plain ones."""

    def __init__(self, space: gym.Space[Any]) -> None:
        self._space = copy.deepcopy(space)

    def seed_episode(self, seed: int) -> None:
        (own,) = np.random.SeedSequence([seed, 1]).generate_state(1)  # not the env's stream for this seed
        self._space.seed(int(own))

    def __call__(self, observation: object) -> Any:
        return self._space.sample()


def _fitted(name: str, policy: RoomPolicy, env: EnvMaker, outer: Any) -> Any:
    """A `baselines.Policy` as it plays in that env."""
    if settings := policy.config != env.config and other_settings([describe(policy.config)], env.config):
        raise InputError(
            f"Policy {name!r} was made for another room than it plays in: {settings}. Give its name in its "
            "place, or make it with the Config that it plays in. To study this mismatch, pass "
            "lambda observation: policy.predict(observation)[0]."
        )
    if env.env_id is None:
        return policy
    if policy._name == "hindsight":
        raise InputError(
            f"Policy {name!r} is told the bare env's episode, and cannot play through wrappers. Leave out "
            "with_wrappers."
        )
    if policy._name == "random":
        plain = observation_space(env.config), action_space(env.config)
        return (
            policy if (outer.observation_space, outer.action_space) == plain else Sampler(outer.action_space)
        )
    if env.env_id in READY_IDS:
        raise InputError(
            f"Policy {name!r} reads the plain env's observation, and cannot play through {env.env_id}. Leave "
            "out with_wrappers, or name your own wrappers, as in with_wrappers('chase', Mine)."
        )
    acting = copy.copy(policy)
    vars(acting)["env_id"] = env.env_id
    return acting


def _reads_only_its_arguments(policy: object) -> bool:
    """Whether that is known. Any other policy may look at the user's env."""
    if isinstance(policy, RoomPolicy | Sampler) and is_ours(type(policy)):
        return True
    return has_librarys_predict(policy) or getattr(policy, "batched", False) is True


def _is_as_new(env: EnvMaker) -> bool:
    """Whether the given env does nothing that a new one of its id would not."""
    layers = [layer for layer in layers_of(env.given) if not is_passive(layer)]
    names = [name_of_layer(layer) for layer in layers]
    if env.has_given_wrappers and env.env_id in READY_IDS:
        del names[-2:]
    return set(names) <= {"OrderEnforcing", "PatchedTimeLimit", "TimeLimit"}


def _episodes_per_job(policy: object, env: EnvMaker, layers: list[Any]) -> int | None:
    """A model plays one at a time, since a batch would round its sums otherwise than the user's loop."""
    is_seeded = hasattr(policy, "seed_episode")
    takes_batches = getattr(policy, "batched", False) is True and not is_seeded
    starts_anew = takes_batches or is_seeded or isinstance(policy, RoomPolicy) or has_librarys_predict(policy)
    forgets = all(is_neutral(layer) or name_of_layer(layer) in _FORGETFUL for layer in layers)
    if env.given is not None or not (starts_anew and forgets):
        return None
    return BATCH if takes_batches and env.is_bare else 1
