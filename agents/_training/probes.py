"""Scripted play that shows what a room pays. No search runs in it, so it is quick and has no near ties."""

from collections.abc import Callable

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.action import control_count, move_entries, tuning_seconds
from pass_gym._envs.gathering import aimed_at_nearest
from pass_gym._envs.luck import Luck
from pass_gym._envs.observation import decode
from pass_gym._envs.simulate import rule_controls
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._settings.config import Config
from pass_gym.baselines._policies.plain import dealt_ranks

FIRST_SEED = 2**32
_CHANCES_TO_MOVE = 0, 0.1, 0.3, 0.6


def dealt_out(config: Config, observations: Array) -> Array:
    """(W, N): the y of each waveguide's user, if the users get equal shares of them in the order of y."""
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
            luck = Luck(np.arange(worlds, dtype=np.uint64), block)
            actions = np.c_[actions, controls_for(rule_controls(config, observations, actions, luck))]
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
