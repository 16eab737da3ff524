"""Scripted play that shows the size of a room's rewards, and how far ahead a learner must look."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.action import action_size, control_count, move_entries, tuning_seconds
from pass_gym._envs.aiming import aimed_actions, aimed_at_nearest, dealt_ranks
from pass_gym._envs.draws import RandomKeys
from pass_gym._envs.observation import decode
from pass_gym._envs.simulate import rule_controls
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._envs.vector import AutoAntennaVectorEnv, PassVectorEnv
from pass_gym._evaluation.identity import has_users_code
from pass_gym._evaluation.play import own_generators
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of

# Scripted play that shows what a room pays. No search runs in it, so it is quick and has no near ties.

FIRST_SEED = 2**32
_CHANCES_TO_MOVE = 0, 0.1, 0.3, 0.6


def dealt_out(config: Config, observations: Array) -> Array:
    """Return the y of each waveguide's user, (W, N), if users get equal shares in the order of y."""
    return np.sort(decode(config, observations).users[..., Y])[:, dealt_ranks(config)]


def _play(
    config: Config,
    worlds: int,
    blocks: int,
    moves_for: Callable[[Array, Array], Array],
    controls_for: Callable[[Array], Array],
) -> Array:
    """The rewards, (blocks, worlds). The antennas gather at the nearest user.

    `moves_for` gets the observations and the waveguides, and `controls_for` the controls of the task's rule.
    """
    envs = PassVectorEnv(worlds, config, max_episode_steps=-1)
    observations = envs.reset(seed=FIRST_SEED)[0]
    rewards = []
    for block in range(blocks):
        waveguides = envs.placement.waveguides
        moves = moves_for(observations, waveguides)
        entries = move_entries(config, moves, tuning_seconds(config))
        actions = aimed_at_nearest(config, observations, entries, waveguides + moves)
        if control_count(config):
            random_keys = RandomKeys(np.arange(worlds, dtype=np.uint64), block)
            actions = np.c_[actions, controls_for(rule_controls(config, observations, actions, random_keys))]
        observations, reward, *_ = envs.step(actions)
        rewards.append(reward)
    return np.array(rewards)


def calm_rewards(config: Config, worlds: int, blocks: int) -> Array:
    """Half of the worlds rest, and the others move at random now and then. The rule chooses the controls."""
    rng = np.random.default_rng(0)

    def moves_for(observations: Array, waveguides: Array) -> Array:
        moving = np.arange(worlds) % 2 * (rng.random(worlds) < 0.2)
        shares = moving[:, None] * rng.uniform(-0.3, 0.3, waveguides.shape)
        return shares * config.block_duration * config.waveguide_speed

    return _play(config, worlds, blocks, moves_for, lambda of_rule: of_rule)


def exploring_rewards(config: Config, worlds: int, blocks: int) -> Array:
    """Some worlds rest, and the others head for the users more or less often.

    A third of them follow the rule, a third keep random controls, and a third draw new ones in every block.
    """
    rng = np.random.default_rng(0)
    chances = np.resize(_CHANCES_TO_MOVE, worlds)

    def random_controls() -> Array:
        """They often lie at an end of their range."""
        return rng.uniform(-1.25, 1.25, (worlds, control_count(config))).clip(-1, 1)

    def moves_for(observations: Array, waveguides: Array) -> Array:
        moving = rng.random(worlds) < chances
        targets = dealt_out(config, observations) + 0.1 * config.height * rng.uniform(-1, 1, waveguides.shape)
        return moving[:, None] * (targets - waveguides)

    kept = random_controls()
    thirds = np.arange(worlds)[:, None] % 3
    return _play(
        config,
        worlds,
        blocks,
        moves_for,
        lambda of_rule: np.choose(thirds, [of_rule, kept, random_controls()]),
    )


# The size of a room's rewards, so that one set of hyperparameters fits every room and objective.

_PROBES = 128
_TASK_PROBES = 32
_TASK_BLOCKS = 40
_MOST_SPREADS_GAINED = 10
_LEAST_SHARE_OF_LOSS = 0.03
_FLAT_SHARE_OF_GAIN, _FLAT_SHARE_OF_LOSS = 3e-3, 1e-7
_ROUNDING = 1e-13


def reward_scale(config: Config, aimed: bool = False) -> tuple[float, float]:
    """The reward's mean and spread at rest, the same in every run. Both are in the objective's own unit.

    At rest the reward may be constant, or nearly so. The spread is therefore widened until it also covers
    what moving can gain and lose, as told by a second step that takes the waveguides to the users.
    Our search places the antennas; with `aimed`, `aimed_at_nearest` does.
    """
    if has_users_code(config):  # which may have changed since the last call
        return _scale(config, aimed)
    return _cached_scale(config, aimed)


def _scale(config: Config, aimed: bool) -> tuple[float, float]:
    # A user's function may draw from the global generators, and a run must not notice that.
    with own_generators(0):
        return _measured(config, aimed) if config.task is None else _of_task(config)


_cached_scale = functools.lru_cache(maxsize=8)(_scale)


def _of_task(config: Config) -> tuple[float, float]:
    """A task's reward may build up over many blocks, and be flat until a waveguide moves.

    It may also be all but flat until the waveguides reach the users, or the controls leave the rule. Then the
    spread is that of such play. A mere penalty for bad controls must not dwarf what calm play can tell apart.
    """
    calm = calm_rewards(config, _TASK_PROBES, _TASK_BLOCKS)
    exploring = exploring_rewards(config, _TASK_PROBES, _TASK_BLOCKS)
    gain = exploring.max() - calm.mean()
    loss = calm.mean() - exploring.min()
    spread = _spread_of(calm)
    if spread < max(_FLAT_SHARE_OF_GAIN * gain, _FLAT_SHARE_OF_LOSS * loss):
        spread = _spread_of(exploring)
    return float(calm.mean()), spread or 1.0


def _spread_of(rewards: Array) -> float:
    """Return the rewards' spread, or 0 if it is only rounding.

    NumPy gives many copies of −0.1 a spread of 1e-17.
    """
    spread = float(rewards.std())
    return spread if spread > _ROUNDING * np.abs(rewards).max() else 0.0


def _measured(config: Config, aimed: bool) -> tuple[float, float]:
    if config.waveguide_speed:  # so that one block is enough to get there
        speed = min(config.size_y / config.block_duration, 1e9)  # the most that a config allows
        config = dataclasses.replace(config, waveguide_speed=speed)
    envs = PassVectorEnv(_PROBES, config) if aimed else AutoAntennaVectorEnv(_PROBES, config, search_effort=1)

    def step(observations: Array, waveguides: Array) -> tuple[Any, ...]:
        return envs.step(aimed_at_nearest(config, observations, actions, waveguides) if aimed else actions)

    actions = np.zeros((_PROBES, action_size(config, antennas=False)))
    observations, at_rest, *_ = step(envs.reset(seed=FIRST_SEED)[0], envs.placement.waveguides)

    seen = decode(config, observations)
    targets = dealt_out(config, observations)
    actions[:, 0] = 1
    actions[:, 1:] = (targets - seen.placement.waveguides) / config.size_y
    infos = step(observations, targets)[4]
    # A block that is spent on moving earns 0, or twice a negative objective, less the energy.
    moving = 2 * np.minimum(infos["rate"], 0)
    reached = np.r_[infos["rate"], moving - config.energy_weight * infos["energy"], moving]

    mean = at_rest.mean()
    gain = reached.max() - mean
    loss = mean - reached.min()
    spread = max(at_rest.std(), gain / _MOST_SPREADS_GAINED, _LEAST_SHARE_OF_LOSS * loss)
    return float(mean), float(spread) or 1.0


# How far ahead a learner must look in a task with state.
#
# A short horizon learns best, as it keeps the luck of later blocks out. But it rejects a choice that costs
# now and pays slowly. So episodes are played twice, with another choice in one block. The horizon grows until
# it prefers the choices that earn more over the whole episode.

_LONGER_DISCOUNTS = 0.99, 0.997
_TRIALS = 32  # of each kind of choice
_MOST_CONTROLS = 15  # entries that are tried by themselves; further ones are tried together
_LATEST_TRIAL = 32  # blocks
_MOST_REGRET = 0.4  # as a share of what the trials could gain
_NEGLIGIBLE_GAIN = 1e-9


def _kinds_of_choice(config: Config) -> Array:
    """Mark the entries of an action that each kind of choice changes, (kinds, size).

    The first kind is the antennas.
    """
    controls = entries_of(config).controls.places.values()
    first_control = action_size(config)
    kinds = np.zeros((1 + min(len(controls), _MOST_CONTROLS), first_control + control_count(config)), bool)
    kinds[0, action_size(config, antennas=False) : first_control] = True
    for index, place in enumerate(controls):
        kinds[1 + index % _MOST_CONTROLS, first_control:][place.columns] = True
    return kinds


def _rewards(config: Config, changed: Array, when: Array) -> Array:
    """Play an episode, and return its rewards, (blocks, W).

    The waveguides rest, and the antennas and the task's rule serve the nearest users.

    But in the block `when`, each world's `changed` entries of the action are drawn at random.
    """
    worlds = len(when)
    envs = PassVectorEnv(worlds, config, max_episode_steps=-1)
    observations, _ = envs.reset(seed=FIRST_SEED)
    waveguides = envs.placement.waveguides
    resting = move_entries(config, np.zeros_like(waveguides), tuning_seconds(config))
    rng = np.random.default_rng(0)
    spots = rng.uniform(-1, 1, waveguides.shape)
    controls = rng.uniform(-1, 1, (worlds, control_count(config)))
    rewards = []
    for block in range(EPISODE_STEPS):
        actions = aimed_at_nearest(config, observations, resting, waveguides)
        if control_count(config):
            random_keys = RandomKeys(np.arange(worlds, dtype=np.uint64), block)
            actions = np.c_[actions, rule_controls(config, observations, actions, random_keys)]
        if block < _LATEST_TRIAL:
            others = aimed_actions(config, observations, np.c_[resting, spots, controls])
            actions = np.where(changed & (when == block)[:, None], others, actions)
        observations, reward, *_ = envs.step(actions)
        rewards.append(reward)
    return np.array(rewards)


def trial_gains(config: Config) -> Array:
    """Return what another choice in one block changes in each block's reward, (blocks, kinds, trials)."""
    kinds = _kinds_of_choice(config)
    changed = kinds.repeat(_TRIALS, axis=0)
    when = np.arange(len(changed)) % _LATEST_TRIAL
    usual = _rewards(config, np.zeros_like(changed), when)
    gains = _rewards(config, changed, when) - usual
    gains[np.abs(gains) < _NEGLIGIBLE_GAIN * np.abs(usual)] = 0
    return gains.reshape(EPISODE_STEPS, len(kinds), _TRIALS)


def regrets(gains: Array, discount: float) -> Array:
    """Return, for each kind of choice, the share of the trials' worth on which that discount takes the wrong
    side.
    """
    totals = gains.sum(axis=0)
    discounted = np.tensordot(discount ** np.arange(len(gains)), gains, 1)
    lost = np.abs(totals) * (totals * discounted < 0)
    return lost.sum(axis=1) / (np.abs(totals).sum(axis=1) + 1e-300)


def discount_for(config: Config, usual: float) -> float:
    """The usual one, unless the task has a payoff that is too slow for it."""
    if not entries_of(config).state.size or usual >= _LONGER_DISCOUNTS[-1]:
        return usual
    with own_generators(0):
        gains = trial_gains(config)
    discounts = [usual, *(longer for longer in _LONGER_DISCOUNTS if longer > usual)]
    return next((one for one in discounts if regrets(gains, one).max() <= _MOST_REGRET), discounts[-1])
