"""Checks a policy against the arena, and decides through which wrappers it plays there."""

import dataclasses
import warnings
from typing import Any

import gymnasium as gym

from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._evaluation.playing.actors import check_policy, is_random
from pass_gym._evaluation.playing.arena import Arena, on_id
from pass_gym._evaluation.playing.env_copies import EnvCopy
from pass_gym._evaluation.playing.mismatches import (
    check_our_parts,
    check_setup,
    check_spaces,
    made_for,
    owner_of,
    refuse_other_settings,
    warn_of_other_settings,
)
from pass_gym._evaluation.playing.wrapped import Wrapped
from pass_gym._sb3.models import SavedModel, check_fit, has_sb3s_predict, network_of
from pass_gym._sb3.normalization import statistics_for
from pass_gym._sb3.setups import layers_of, setup_of_model


def is_built_on_ours(policy: Any) -> bool:
    """Whether it is a `baselines.Policy`, which reads the plain env's observation whatever the arena."""
    kinds = type(owner_of(policy)).__mro__
    return any(kind.__name__ == "Policy" and kind.__module__.startswith("pass_gym.") for kind in kinds)


def _warn_of_unused_statistics(env: Any) -> None:
    for layer in layers_of(env):
        is_learning = isinstance(layer, gym.wrappers.NormalizeObservation) and layer.update_running_mean
        if is_learning and layer.obs_rms.count < 2:
            warnings.warn(
                "The env's NormalizeObservation has gathered no statistics yet, and gathers none here. Pass "
                "the env that the policy was trained in, or give this one that env's obs_rms.",
                stacklevel=6,
            )


def _through(name: str, alone: Wrapped, arena: Arena) -> Wrapped:
    """A policy that names no wrappers of its own gets those of the id or the env."""
    assert arena.setup is not None
    check_setup(name, alone._trained_in, arena.setup)
    check_spaces(name, alone.policy, arena)
    if arena.env is None:
        return dataclasses.replace(alone, env_id=arena.setup.env_id)
    _warn_of_unused_statistics(arena.env)
    bare = arena.env.unwrapped
    options = {"render_mode": "rgb_array"} if bare.render_mode == "rgb_array" else {}  # a wrapper may look
    if effort := (bare._coming or bare._worlds).effort:
        options["search_effort"] = effort
    return dataclasses.replace(
        alone,
        wrappers=(EnvCopy(arena.env, arena.steps),),
        env_id=AUTO_ANTENNA_ID if effort else ENV_ID,
        _options=tuple(options.items()),
        _has_users_wrappers=arena.setup.has_users_wrappers,
    )


def playable(name: str, policy: Any, arena: Arena) -> Any:
    """The policy as `compare` plays it: checked, and with the statistics that it was trained under."""
    config = arena.config
    if isinstance(policy, SavedModel) and arena.setup is None:
        arena = on_id(policy.env_id, config)
    if isinstance(policy, Wrapped):
        own = policy._made_for
        entered = policy
        if arena.setup is not None and not policy.wrappers and policy.env_id is None:
            entered = _through(name, policy, arena)
    else:
        check_policy(name, policy)
        own = made_for(policy)
        entered = _entered(name, policy, arena)
    deciding = policy.policy if isinstance(policy, Wrapped) else policy
    if is_built_on_ours(deciding):
        refuse_other_settings(name, owner_of(deciding).config, config)
    warn_of_other_settings(name, own, config)
    return entered


def _entered(name: str, policy: Any, arena: Arena) -> Any:
    is_model = has_sb3s_predict(policy)
    if is_random(policy) and arena.setup is not None:
        return _through(name, Wrapped(policy, (), None, None), arena)
    if is_built_on_ours(policy) or (arena.setup is None and not is_model):
        return policy
    trained_in = setup_of_model(owner_of(policy))
    if arena.setup is None:
        check_our_parts(f"The model {name}", trained_in, None)
        check_fit(name, policy, arena.config)
    statistics = statistics_for(policy, None) if is_model else None
    alone = Wrapped(network_of(policy), (), None, statistics, _trained_in=trained_in)
    if arena.setup is not None:
        return _through(name, alone, arena)
    return alone.policy if statistics is None else alone
