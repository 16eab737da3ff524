"""What an action would earn, as far as an observation tells."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import Argument, InputError, checked_batches, choice
from pass_gym._envs.action import action_argument, action_size
from pass_gym._envs.draws import RandomKeys
from pass_gym._envs.observation import Scene, decode
from pass_gym._envs.rows import Blocks, Walk, columns_of, play_physics
from pass_gym._envs.task_calls import Reports, TaskCalls
from pass_gym._envs.walking import walked
from pass_gym._physics.placement import Placement, check_spacings, placement_arguments, users_argument
from pass_gym._physics.rates import Seed, generator_from
from pass_gym._physics.scatterers import GAIN_IMAG, GAIN_REAL, scatterer_arguments, unpack_scatterers
from pass_gym._settings.config import Config, checked_config, scatterer_count, shadow_shape, walks_on
from pass_gym._settings.entries import entries_of

_calls_for = functools.lru_cache(maxsize=16)(lambda config, task: TaskCalls(config))


@dataclass(frozen=True, eq=False)
class After:
    """What `simulate` returns. Every array starts with the batch's axes."""

    reward: Any
    metrics: dict[str, Any]
    """The task's, by name."""
    scene: Scene
    """This is the scene with the new placement and state, and the users where they were."""
    action: Array
    """Clipped, and with the rule's controls if it had none."""


def _state_arguments(config: Config, state: object) -> dict[str, Argument]:
    entries = entries_of(config).state
    if not isinstance(state, Mapping):
        raise InputError(f"scene.state must be a dict of names and arrays, not {state!r:.60}.")
    if config.task is not None:
        for name in state:
            choice(f"state of the task {type(config.task).__name__}", name, entries.places)
    if lacking := [name for name, entry in entries.entries.items() if entry.observed and name not in state]:
        raise InputError(
            f"scene.state lacks {lacking[0]!r}. Read the scene with the config that has the task."
        )
    return {
        name: (f"scene.state[{name!r}]", state[name], place.shape, "as its Entry says")
        for name, place in entries.places.items()
        if name in state
    }


def _begin(
    config: Config, scene: Scene, actions: ArrayLike, random_keys: RandomKeys
) -> tuple[tuple[int, ...], Blocks, Array]:
    """The batch's shape, and its blocks and actions along one axis. The keys are of one world, or of each."""
    known = _state_arguments(config, scene.state)
    paths = scatterer_arguments(config, scene.scatterers)
    if not paths and scatterer_count(config):
        raise InputError("This config has multipath, and the scene no scatterers. Read it with this config.")
    batch, (moves, *parts) = checked_batches(
        action_argument(config, actions),
        *placement_arguments(config, scene.placement, "scene.placement"),
        users_argument(config, scene.users, "scene.users"),
        users_argument(config, scene.velocities, "scene.velocities"),
        *paths,
        *known.values(),
    )
    columns = columns_of(config)
    entries = entries_of(config).state
    count = math.prod(batch)
    rows = np.empty((count, columns.size))
    rows[:, columns.at["flaws"]] = 0
    keys = random_keys.keys
    numbers = random_keys.blocks
    if len(known) < len(entries.places):
        rows[:, columns.at["state"]] = _calls_for(config, id(config.task)).start(keys, numbers)
    shaped = rows.reshape(*batch, columns.size)
    targets = [columns.get(shaped, name) for name in ("waveguides", "antennas", "users", "velocities")]
    if paths:
        packed = columns.get(shaped, "scatterers")
        targets += packed[..., :GAIN_REAL], packed[..., GAIN_REAL], packed[..., GAIN_IMAG]
    state = entries.split(columns.get(shaped, "state"))
    targets += [state[name] for name in known]
    for target, part in zip(targets, parts, strict=True):
        target[...] = part
    whole = np.empty((count, moves.shape[-1]))
    whole.reshape(*batch, moves.shape[-1])[...] = moves
    if len(keys) != count:
        keys = keys.repeat(count)
        numbers = numbers.repeat(count)
    return batch, Blocks(rows, keys, numbers), whole


def _walk(config: Config, rows: Array, share: float) -> Walk:
    """Return the walk of users who go on at the observed velocities, until that share of the transmission is
    over.
    """
    columns = columns_of(config)
    users = columns.get(rows, "users")
    velocities = columns.get(rows, "velocities")

    def walk(delays: Array) -> Array:
        seconds = delays + share * (config.block_duration - delays)
        return walked(config, users, velocities, seconds[:, None, None])

    return walk


def simulate(config: Config, scene: Scene, actions: ArrayLike, rng: Seed = None) -> After:
    """What the plain env would pay if the users were where they are seen, with or without a task.

    The scene and the actions may have leading batch axes, which broadcast. The result has `reward`,
    `metrics`, `action` and the next `scene`, so calls can be chained. It knows no clutter, and takes the
    hardware as exact: `antenna_error` and `index_error` are the env's own draws.

    Args:
        config: The room, and the task.
        scene: From `read_observation`, or from an earlier call. State that it lacks, because it is not
            observed, is taken from the task's `start`.
        actions: If they lack the task's controls, its `rule` supplies them.
        rng: A generator or a seed for the draws of a task or a `path_model`, and for the instant of
            `continuous_walking`, until which users keep their velocities. All candidates get the same
            draws, which are never the env's. By default they differ from call to call.
    """
    if not isinstance(scene, Scene):
        raise InputError(f"scene must come from pass_gym.read_observation, and not be {scene!r:.60}.")
    draws = checked_config(config).task is not None or config.path_model is not None or walks_on(config)
    key = generator_from(rng).bit_generator.random_raw() if draws else 0
    batch, blocks, whole = _begin(config, scene, actions, RandomKeys(np.array([key], np.uint64), 0))
    check_spacings(config, scene.placement)
    columns = columns_of(config)
    part = functools.partial(columns.get, blocks.rows.reshape(*batch, columns.size))

    # The motors, the channel and the link.
    users = part("users")
    walk = None
    if walks_on(config):
        users = users.copy()  # the rows get those of the instant
        walk = _walk(config, blocks.rows, np.random.default_rng(key).random())
    play_physics(config, blocks, whole, walk)
    reward = part("reward")
    metrics = {}
    state = {}

    # The task.
    if config.task is not None:
        task = _calls_for(config, id(config.task))
        if whole.shape[1] < action_size(config) + task.controls.size:
            whole = np.concatenate([whole, task.rule(blocks)], axis=1)
        task.set_controls(blocks, whole)
        outcomes = task.outcomes_in(task.step(blocks))
        reward = outcomes.rewards.reshape(batch)
        for column, name in enumerate((task.reports or Reports()).metrics):
            metrics[name] = outcomes.metrics[:, column].reshape(batch)[()]
        state = task.state.split(outcomes.state.reshape(*batch, task.state.size))

    placement = Placement(part("waveguides"), part("antennas"))
    rested = np.broadcast_to(scene.rest_times, users.shape[:-1])
    paths = unpack_scatterers(part("scatterers"))
    shadows = np.zeros(batch + shadow_shape(config)) if config.clutter else None
    after = Scene(users, part("velocities"), rested, placement, paths, state, shadows)
    return After(reward.copy()[()], metrics, after, whole.reshape(*batch, whole.shape[1]))


def _expected(config: Config, scene: Scene, actions: Array, random_keys: RandomKeys) -> Blocks:
    """The blocks that W actions of the plain env are expected to lead to."""
    _, blocks, whole = _begin(config, scene, actions, random_keys)
    walk = _walk(config, blocks.rows, 0.5) if walks_on(config) else None
    play_physics(config, blocks, whole, walk)
    return blocks


def rule_controls(config: Config, observations: Array, actions: Array, random_keys: RandomKeys) -> Array:
    """The task's controls for the blocks that are expected."""
    blocks = _expected(config, decode(config, observations), actions, random_keys)
    return _calls_for(config, id(config.task)).rule(blocks)


def expected_block(config: Config, scene: Scene, actions: Array, random_keys: RandomKeys) -> list[Array]:
    """The `channel`, `rates` and `seconds` of the blocks that are expected."""
    rows = _expected(config, scene, actions, random_keys).rows
    return [columns_of(config).get(rows, name) for name in ("channel", "rates", "seconds")]
